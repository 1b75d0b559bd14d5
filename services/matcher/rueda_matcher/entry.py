"""A member's commands on orders: new, amend, cancel and cross."""

from decimal import Decimal
from functools import partial
from typing import Any

from rueda_market.admission import check_member
from rueda_market.money import UNBOUNDED, from_units
from rueda_market.rejections import Rejected
from rueda_matcher import checks
from rueda_matcher.checks import cached_checks
from rueda_matcher.fills import trade, withdraw
from rueda_matcher.market_data import mark_depth_dirty
from rueda_matcher.matching import DORMANT, after_trading, enter
from rueda_matcher.order import History, Order, SenderState
from rueda_matcher.phases import require_allowed, require_open
from rueda_matcher.reference_data import open_special_book, special_book
from rueda_matcher.reports import report
from rueda_matcher.state import BookState, PartitionState, Security
from rueda_schemas.base import TimeInForce
from rueda_schemas.orders import Amend, Cancel, Cross, New


def new(state: PartitionState, security: Security, sender: SenderState, command: New) -> None:
    """Check a new order, accept it, and then match it or let it rest."""
    order_id, quantity, tif, minimum = command.id, command.quantity, command.tif, command.min_quantity
    if order_id in sender.orders:
        raise Rejected("duplicate_id", f"order {order_id!r} is still live; give the new one another id")
    book = security.standard if command.term is None else _book_of(state, security, command.term)
    if sender.resting_limit is not None and len(sender.orders) >= sender.resting_limit:
        checks.check_cannot_rest(book, sender, command)
    buying = command.side == "buy"
    price: Decimal | None
    is_usual = tif == "day" and minimum is None and command.display_quantity is None
    plain = cached_checks(book, sender, quantity, command.price) if is_usual else None
    if plain:
        units, price = plain
    else:
        _check_kind(state, book, command)
        units, price = _check_terms(book, sender, command.account, buying, quantity, command.price, tif, minimum)
        if book.special and book.tape is None:
            open_special_book(state, book)
    rank = units if buying else -units
    # This runs for every order, so it is built by position, which is quicker than by keyword.
    # fmt: off
    sender.orders[order_id] = order = Order(
        buying, rank, quantity, sender, command.account,
        order_id, book.term, command.side, price, quantity, quantity, tif, command.expires, 0, False,
    )
    # fmt: on
    if not plain:
        order.peak = command.display_quantity or 0
    report(state, book, order, "accepted", order_id)
    if command.expires is not None or command.trader is not None:
        _note_details(state, order, command)
    # A plain order that crosses nothing goes straight into the book. Any other takes the long way.
    is_resting = plain and book.order_book.add(order, True)
    if not is_resting:
        _place(state, book, order, minimum)
    elif book.depth_due is None:
        mark_depth_dirty(state, book)


def amend(state: PartitionState, security: Security, sender: SenderState, command: Amend) -> None:
    """Change an order's quantity or price. It keeps its place in the queue only if its quantity alone goes down."""
    order = sender.orders.get(command.order)
    if order is None or order.withdrawn:
        raise _unknown(security, command.order)
    book = security.books[order.term]
    if book.phase != "continuous":
        require_open(book)
        require_allowed(book, "cpx" if order.tif == "cpx" else "limit")
    if order.size != order.leaves:
        raise Rejected("not_allowed_in_phase", "part of the order is held in an oficialización; amend it afterwards")
    if order.price is None and command.price is not None:
        raise Rejected("unsupported", "a market order has no price; cancel it and enter a limit order")
    quantity = order.quantity if command.quantity is None else command.quantity
    if quantity <= order.filled:
        raise Rejected("bad_quantity", f"the new total, {quantity}, must exceed the {order.filled} already filled")
    price = order.price if command.price is None else command.price

    if quantity <= order.quantity and price == order.price:
        checks.check_quantity(security, quantity)
        if book.phase == "closing_cross":
            checks.at_close(book, price)
        place = book.place_of(order)
        place.reduce(order, order.quantity - quantity)
        order.quantity = quantity
        order.leaves = order.size
        _confirm_amendment(state, book, order, command)
        if place is not book.parked:
            mark_depth_dirty(state, book)
        return

    plain = cached_checks(book, sender, quantity, price) if order.tif == "day" else None
    units, price = plain or _check_terms(book, sender, order.account, order.buying, quantity, price, order.tif, None)
    book.place_of(order).reduce(order, order.size)
    order.rank = units if order.buying else -units
    order.price = price
    order.quantity = quantity
    order.size = order.leaves = quantity - order.filled
    _confirm_amendment(state, book, order, command)
    is_resting = plain and book.order_book.add(order, True)
    if not is_resting:
        _place(state, book, order, None)
    elif book.depth_due is None:
        mark_depth_dirty(state, book)


def cancel(state: PartitionState, security: Security, sender: SenderState, command: Cancel) -> None:
    order = sender.orders.get(command.order)
    if order is None or order.withdrawn:
        raise _unknown(security, command.order)
    book = security.books[order.term]
    # An order that waits for the closing cross is not in the published depth.
    unseen = order.tif == "cpx" and order in book.parked
    withdraw(state, book, order, "cancelled", command.id)
    if book.depth_due is None and not unseen:
        mark_depth_dirty(state, book)


def cross(state: PartitionState, security: Security, sender: SenderState, command: Cross) -> None:
    """Trade two accounts of one member with each other, at a price strictly inside the spread (BYMA §VIII)."""
    if command.id in sender.orders:
        raise Rejected("duplicate_id", f"order {command.id!r} is still live; give the cross another id")
    book = security.standard if command.term is None else _book_of(state, security, command.term)
    if not security.rules.crosses or book.special:
        raise Rejected("unsupported", "this book takes no crosses; enter a buy and a sell order")
    require_open(book)
    require_allowed(book, "cross")
    if security.is_dormant:
        raise Rejected("not_allowed_in_phase", f"{security.symbol} {DORMANT}")
    if command.buy_account == command.sell_account:
        raise Rejected("self_trade", "a cross is between two different accounts")
    quantity = command.quantity
    checks.check_quantity(security, quantity)
    units, price = checks.on_tick(security, command.price)
    checks.check_band(book, buying=True, units=units)
    checks.check_band(book, buying=False, units=units)
    checks.check_collar(book, units)
    if sender.restrictions is not None:
        check_member(sender.restrictions, security.product, quantity, units)
    if best := book.order_book.bids.first(units) or book.order_book.offers.first(-units):
        where = "above the best bid" if best.buying else "below the best offer"
        raise Rejected("outside_spread", f"a cross at {from_units(units)} must be strictly {where}, {best.price}")

    # Neither side ever rests, so neither has a size in the book.
    either = partial(Order, size=0, owner=sender, id=command.id, term=book.term, tif="day", expires=None)
    terms: dict[str, Any] = {"price": price, "quantity": quantity, "leaves": quantity}
    buy = either(buying=True, side="buy", rank=units, account=command.buy_account, **terms)
    sell = either(buying=False, side="sell", rank=-units, account=command.sell_account, **terms)
    report(state, book, buy, "accepted", command.id)
    at_arrival = book.limits
    trade(state, book, buy, sell, units, quantity, "cross")
    after_trading(state, book, at_arrival)
    mark_depth_dirty(state, book)


def _note_details(state: PartitionState, order: Order, command: New) -> None:
    """Add to the report just made what only some orders have, and start the history of one that outlasts the day."""
    accepted = state.pending[-1][1]
    accepted.trader = command.trader
    if command.expires is not None and state.revision.keeps_history:
        accepted.expires = command.expires
        order.history = History(trader=command.trader)


def _confirm_amendment(state: PartitionState, book: BookState, order: Order, command: Amend) -> None:
    report(state, book, order, "amended", command.id)
    if order.history is not None:
        order.history.add_amendment(command.id)


def _book_of(state: PartitionState, security: Security, term: int) -> BookState:
    return security.books.get(term) or special_book(state, security, term)


def _unknown(security: Security, order_id: str) -> Rejected:
    return Rejected("unknown_order", f"you have no live order {order_id!r} in {security.symbol}")


def _place(state: PartitionState, book: BookState, order: Order, minimum: int | None) -> None:
    """Match an order and rest what is left of it, or park it until the closing cross."""
    if order.tif == "cpx" and book.phase != "closing_cross":
        book.parked.add(order)
        return
    enter(state, book, order, minimum)
    if book.depth_due is None:
        mark_depth_dirty(state, book)


def _check_kind(state: PartitionState, book: BookState, command: New) -> None:
    """Refuse a kind of order that this book does not take, or does not take in its present phase (BVM art. 5)."""
    rules, minimum = book.security.rules, command.min_quantity
    require_open(book)
    if command.price is None:
        if not rules.market_orders or book.special:
            raise Rejected("unsupported", "this book takes no market orders; give a price")
        if command.tif in ("gtd", "cpx"):
            raise Rejected("unsupported", f"a market order does not rest, so it cannot be {command.tif}")
    if command.tif == "cpx":
        if not (rules.closing_cross_seconds and book.is_standard):
            raise Rejected("unsupported", f"{book.symbol} T+{book.term} has no closing cross")
        if minimum is not None:
            raise Rejected("unsupported", "a cpx order cannot have a min_quantity")
        require_allowed(book, "cpx")
    elif minimum is not None or command.tif in ("ioc", "fok"):
        require_allowed(book, "restricted")
    else:
        # In the closing cross a market order is refused for its price, which tells the sender more.
        require_allowed(book, "market" if command.price is None and book.phase != "closing_cross" else "limit")
    if command.display_quantity is not None:
        _check_iceberg(state, book, command, command.display_quantity)
    if minimum is not None and not 0 < minimum <= command.quantity:
        raise Rejected("bad_quantity", f"min_quantity must be from 1 to the order's quantity, {command.quantity}")
    if command.expires is not None and command.expires < state.day.date:
        raise Rejected("too_late", f"expires {command.expires} is before today, {state.day.date}")


def _check_iceberg(state: PartitionState, book: BookState, command: New, shown: int) -> None:
    lot = book.security.instrument.lot
    # An oficialización announces the quantity that it holds.
    if not state.revision.takes_icebergs(state) or book.security.rules.officialization_seconds:
        raise Rejected("unsupported", "this rulebook has no iceberg orders; leave out display_quantity")
    if command.price is None or command.tif not in ("day", "gtd"):
        raise Rejected("unsupported", "only a day or gtd limit order can have a display_quantity")
    if not 0 < shown <= command.quantity or shown % lot:
        raise Rejected("bad_quantity", f"display_quantity must be in lots of {lot}, up to {command.quantity}")


def _check_terms(
    book: BookState,
    sender: SenderState,
    account: str,
    buying: bool,
    quantity: int,
    price: Decimal | None,
    tif: TimeInForce,
    minimum: int | None,
) -> tuple[int, Decimal | None]:
    """Check the quantity and price of an order that enters the book, new or amended (BYMA §III, annex).

    Return its price in millionths, and as it is shown. A market order has the furthest price that it may reach, and
    shows none.
    """
    security, limits = book.security, book.limits
    checks.check_quantity(security, quantity)
    if book.phase == "closing_cross":
        units, price = checks.at_close(book, price)
    elif price is None:
        units = limits.market_high if buying else limits.market_low
    else:
        units, price = checks.on_tick(security, price)
        if units > limits.band_high or units < limits.band_low:
            checks.check_band(book, buying, units)
    rank = units if buying else -units
    if book.phase != "continuous" and tif != "cpx":
        checks.check_auction_entry(book, sender, account, buying, None if price is None else rank)
    if price is not None and (book.special or minimum or tif in ("ioc", "fok")):
        checks.check_collar(book, units)
    if sender.restrictions is not None:
        # A market order is valued at the most that it could pay, or else at the reference price.
        value = units if price is not None or (buying and units != UNBOUNDED) else limits.control_price
        check_member(sender.restrictions, security.product, quantity, value)
    return units, price
