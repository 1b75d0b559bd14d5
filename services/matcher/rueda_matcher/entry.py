"""A member's commands on orders: new, amend, cancel and cross."""

from decimal import Decimal

from rueda_market.money import UNBOUNDED, from_units
from rueda_matcher import checks
from rueda_matcher.checks import as_before
from rueda_matcher.feed import touch
from rueda_matcher.fills import trade, withdraw
from rueda_matcher.listings import open_special_market, special_market
from rueda_matcher.matching import DORMANT, after_trading, enter
from rueda_matcher.order import Order, Trader
from rueda_matcher.phases import require_allowed, require_open
from rueda_matcher.reports import report
from rueda_matcher.state import Floor, Market, Refused, Security
from rueda_schemas.base import TimeInForce
from rueda_schemas.orders import Amend, Cancel, Cross, New


def new(floor: Floor, security: Security, trader: Trader, command: New) -> None:
    order_id, quantity, tif, minimum = command.id, command.quantity, command.tif, command.min_quantity
    if order_id in trader.orders:
        raise Refused("duplicate_id", f"order {order_id!r} is still live; give the new one another id")
    market = security.standard if command.term is None else _market(floor, security, command.term)
    buying = command.side == "buy"
    price: Decimal | None
    if plain := tif == "day" and minimum is None and as_before(market, trader, quantity, command.price):
        units, price = plain
    else:
        _check_kind(floor, market, command)
        units, price = _check_terms(market, trader, command.account, buying, quantity, command.price, tif, minimum)
        if market.special and market.tape is None:
            open_special_market(floor, market)
    rank = units if buying else -units
    # fmt: off
    trader.orders[order_id] = order = Order(
        buying, rank, quantity, trader, command.account,
        order_id, market.term, command.side, price, quantity, quantity, tif, command.expires, 0, False,
    )
    # fmt: on
    report(floor, market, order, "accepted", order_id)
    if not (plain and market.book.add(order, True)):
        _place(floor, market, order, minimum)
    elif market.depth_due is None:
        touch(floor, market)


def amend(floor: Floor, security: Security, trader: Trader, command: Amend) -> None:
    order = trader.orders.get(command.order)
    if order is None or order.withdrawn:
        raise _unknown(security, command.order)
    market = security.markets[order.term]
    if market.phase != "continuous":
        require_open(market)
        require_allowed(market, "cpx" if order.tif == "cpx" else "limit")
    if order.size != order.leaves:
        raise Refused("not_allowed_in_phase", "part of the order is held in an oficialización; amend it afterwards")
    if order.price is None and command.price is not None:
        raise Refused("unsupported", "a market order has no price; cancel it and enter a limit order")
    quantity = order.quantity if command.quantity is None else command.quantity
    if quantity <= order.filled:
        raise Refused("bad_quantity", f"the new total, {quantity}, must exceed the {order.filled} already filled")
    price = order.price if command.price is None else command.price

    if quantity <= order.quantity and price == order.price:
        checks.check_quantity(security, quantity)
        if market.phase == "closing_cross":
            checks.at_close(market, price)
        place = market.place_of(order)
        place.reduce(order, order.quantity - quantity)
        order.quantity, order.leaves = quantity, order.size
        report(floor, market, order, "amended", command.id)
        if place is not market.parked:
            touch(floor, market)
        return

    plain = order.tif == "day" and as_before(market, trader, quantity, price)
    units, price = plain or _check_terms(market, trader, order.account, order.buying, quantity, price, order.tif, None)
    market.place_of(order).reduce(order, order.size)
    order.rank, order.price, order.quantity = units if order.buying else -units, price, quantity
    order.size = order.leaves = quantity - order.filled
    report(floor, market, order, "amended", command.id)
    if not (plain and market.book.add(order, True)):
        _place(floor, market, order, None)
    elif market.depth_due is None:
        touch(floor, market)


def cancel(floor: Floor, security: Security, trader: Trader, command: Cancel) -> None:
    order = trader.orders.get(command.order)
    if order is None or order.withdrawn:
        raise _unknown(security, command.order)
    market = security.markets[order.term]
    unseen = order.tif == "cpx" and order in market.parked
    withdraw(floor, market, order, "cancelled", command.id)
    if market.depth_due is None and not unseen:
        touch(floor, market)


def cross(floor: Floor, security: Security, trader: Trader, command: Cross) -> None:
    if command.id in trader.orders:
        raise Refused("duplicate_id", f"order {command.id!r} is still live; give the cross another id")
    market = security.standard if command.term is None else _market(floor, security, command.term)
    if not security.rules.crosses or market.special:
        raise Refused("unsupported", "this book takes no crosses; enter a buy and a sell order")
    require_open(market)
    require_allowed(market, "cross")
    if security.is_dormant:
        raise Refused("not_allowed_in_phase", f"{security.symbol} {DORMANT}")
    if command.buy_account == command.sell_account:
        raise Refused("self_trade", "a cross is between two different accounts")
    quantity = command.quantity
    checks.check_quantity(security, quantity)
    units, price = checks.on_tick(security, command.price)
    checks.check_band(market, True, units)
    checks.check_band(market, False, units)
    checks.check_collar(market, units)
    checks.check_member(market, trader, quantity, units)
    if best := market.book.bids.first(units) or market.book.offers.first(-units):
        where = "above the best bid" if best.buying else "below the best offer"
        raise Refused("outside_spread", f"a cross at {from_units(units)} must be strictly {where}, {best.price}")

    terms: tuple[Decimal, int, int, TimeInForce, None] = (price, quantity, quantity, "day", None)
    buy = Order(True, units, 0, trader, command.buy_account, command.id, market.term, "buy", *terms)
    sell = Order(False, -units, 0, trader, command.sell_account, command.id, market.term, "sell", *terms)
    report(floor, market, buy, "accepted", command.id)
    at_arrival = market.limits
    trade(floor, market, buy, sell, units, quantity, "cross")
    after_trading(floor, market, at_arrival)
    touch(floor, market)


def _market(floor: Floor, security: Security, term: int) -> Market:
    return security.markets.get(term) or special_market(floor, security, term)


def _unknown(security: Security, order_id: str) -> Refused:
    return Refused("unknown_order", f"you have no live order {order_id!r} in {security.symbol}")


def _place(floor: Floor, market: Market, order: Order, minimum: int | None) -> None:
    if order.tif == "cpx" and market.phase != "closing_cross":
        market.parked.add(order)
        return
    enter(floor, market, order, minimum)
    if market.depth_due is None:
        touch(floor, market)


def _check_kind(floor: Floor, market: Market, command: New) -> None:
    """Whether this kind of order exists in this book, and is allowed now."""
    rules, minimum = market.security.rules, command.min_quantity
    require_open(market)
    if command.price is None:
        if not rules.market_orders or market.special:
            raise Refused("unsupported", "this book takes no market orders; give a price")
        if command.tif in ("gtd", "cpx"):
            raise Refused("unsupported", f"a market order does not rest, so it cannot be {command.tif}")
    if command.tif == "cpx":
        if not (rules.closing_cross_seconds and market.is_standard):
            raise Refused("unsupported", f"{market.symbol} T+{market.term} has no closing cross")
        if minimum is not None:
            raise Refused("unsupported", "a cpx order cannot have a min_quantity")
        require_allowed(market, "cpx")
    elif minimum is not None or command.tif in ("ioc", "fok"):
        require_allowed(market, "restricted")
    else:
        # In the closing cross a market order is refused for its price, which tells the sender more.
        require_allowed(market, "market" if command.price is None and market.phase != "closing_cross" else "limit")
    if minimum is not None and not 0 < minimum <= command.quantity:
        raise Refused("bad_quantity", f"min_quantity must be from 1 to the order's quantity, {command.quantity}")
    if command.expires is not None and command.expires < floor.day.date:
        raise Refused("too_late", f"expires {command.expires} is before today, {floor.day.date}")


def _check_terms(
    market: Market,
    trader: Trader,
    account: str,
    buying: bool,
    quantity: int,
    price: Decimal | None,
    tif: TimeInForce,
    minimum: int | None,
) -> tuple[int, Decimal | None]:
    """The checks that a new order and a re-entering one share. Gives the price in millionths, and as it is shown."""
    security, limits = market.security, market.limits
    checks.check_quantity(security, quantity)
    if market.phase == "closing_cross":
        units, price = checks.at_close(market, price)
    elif price is None:
        units = limits.market_high if buying else limits.market_low
    else:
        units, price = checks.on_tick(security, price)
        if units > limits.band_high or units < limits.band_low:
            checks.check_band(market, buying, units)
    rank = units if buying else -units
    if market.phase != "continuous" and tif != "cpx":
        checks.check_company(market, trader, account, buying, None if price is None else rank)
    if price is not None and (market.special or minimum or tif in ("ioc", "fok")):
        checks.check_collar(market, units)
    if trader.restrictions is not None:
        # A market order is valued at the most that it could pay, or else at the reference price.
        value = units if price is not None or (buying and units != UNBOUNDED) else limits.anchor
        checks.check_member(market, trader, quantity, value)
    return units, price
