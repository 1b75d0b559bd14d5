"""What happens to an order that has passed its checks.

During a call the order joins the call, and nothing trades. Otherwise an ordinary order that does not cross the other
side rests at once, which is the common case and the quick one. Any other order goes through `_match`:

1. Its reach is worked out: its own limit, cut back to the inside of the collar. In the closing cross it is the close.
2. A `fok` order, or one with a minimum, is cancelled whole unless enough lies within that reach.
3. It trades by price and time. On meeting its own member's order it is cancelled as a self-trade, or the quantity is
   held for an oficialización and the rest goes on.
4. What is left is cancelled if the order cannot rest. If it still crosses the book, the collar or a dormant security
   stopped it, and a call starts. Otherwise it rests.
5. Only then do the price limits follow the trades, which can start a volatility auction.

Prices are compared as ranks, which `book.py` explains. Every order runs this code, so it avoids calls where it can.
"""

from rueda_market.money import UNBOUNDED
from rueda_matcher.fills import cancel_remainder, trade
from rueda_matcher.holds import hold
from rueda_matcher.order import Order
from rueda_matcher.phase_changes import start_auction, update_phases
from rueda_matcher.price_limits import Limits
from rueda_matcher.state import BookState, PartitionState
from rueda_schemas.events import TradeKind

DORMANT = "has not traded for days, and re-opens by a call, which an ordinary limit order starts"
# A reach at which no order can match.
_NOWHERE = -UNBOUNDED - 1


def enter(state: PartitionState, book: BookState, order: Order, minimum: int | None = None) -> None:
    """Let an order into its book, to trade or to rest.

    With `minimum`, it is cancelled unless that much trades at once.
    """
    if book.auction is not None:
        book.auction.add(order)
        return
    order_book = book.order_book
    facing = order_book.offers.ranks if order.buying else order_book.bids.ranks
    # The order crosses the book, has a minimum, or cannot rest. The last two tests are `_is_immediate`, inline.
    if (facing and facing[-1] >= -order.rank) or minimum or order.price is None or order.tif in ("ioc", "fok"):
        _match(state, book, order, order.size if order.tif == "fok" else minimum)
    else:
        order_book.add(order)


def after_trading(state: PartitionState, book: BookState, at_arrival: Limits) -> None:
    """Move the price limits, and start a volatility auction if the price has gone too far (BYMA §VII).

    How far is measured against `at_arrival`, the limits from before the order traded.
    """
    if book.control_price != at_arrival.control_price:
        book.follow_control_price()
        if book.phase == "continuous" and not at_arrival.is_calm(book.control_price):
            start_auction(state, book, "volatility", book.security.rules.auction_seconds)
            update_phases(state, book.security)


def _match(state: PartitionState, book: BookState, order: Order, minimum: int | None) -> None:
    """Trade an incoming order against the book, and then cancel or rest what is left of it."""
    order_book, limits = book.order_book, book.limits
    lapse = book.security.rules.officialization_seconds
    # Where there is oficialización, matching stops at the member's own order in any of its accounts.
    any_account = lapse is not None
    close = book.session.close if book.phase == "closing_cross" else None
    reach = _reach(book, order, close)
    if minimum and not order_book.can_fill(order, minimum, reach, any_account):
        cancel_remainder(state, book, order, "unfilled", f"less than {minimum} could trade at once")
        return

    kind: TradeKind = "continuous" if close is None else "closing_cross"
    while True:
        for resting, quantity in order_book.match(order, reach, any_account):
            buy, sell = (order, resting) if order.buying else (resting, order)
            trade(state, book, buy, sell, close or abs(resting.rank), quantity, kind)
        # If anything is still within reach, it was the member's own order that stopped the matching.
        own_order = order_book.facing(order).first(-reach) if order.size else None
        if own_order is None:
            break
        if lapse is None or close or own_order.account == order.account or _is_immediate(order):
            cancel_remainder(state, book, order, "self_trade", f"it reached your own order {own_order.id!r}")
            break
        hold(state, book, order, own_order, lapse)

    if order.size:
        if _is_immediate(order):
            why = f"{book.symbol} {DORMANT}" if book.security.is_dormant else "no more could trade at once"
            cancel_remainder(state, book, order, "unfilled", why)
        elif close is None and order_book.facing(order).first(-order.rank) is not None:
            _auction_instead(state, book, order)
        else:
            order_book.add(order)
    after_trading(state, book, limits)


def _is_immediate(order: Order) -> bool:
    """Return whether the order can never rest, being a market, `ioc` or `fok` order."""
    return order.price is None or order.tif in ("ioc", "fok")


def _reach(book: BookState, order: Order, close: int | None) -> int:
    """Return the furthest rank at which an order may match without a call: its own, or the inside of the collar.

    In the closing cross, and only then, `close` is given and is the reach.
    """
    if close is not None:
        return close if order.buying else -close
    if book.special:
        return order.rank
    limits = book.limits
    ranks = book.order_book.facing(order).ranks
    if book.security.is_dormant or (ranks and not limits.inside_low <= abs(ranks[-1]) <= limits.inside_high):
        return _NOWHERE
    return min(order.rank, limits.inside_high if order.buying else -limits.inside_low)


def _auction_instead(state: PartitionState, book: BookState, order: Order) -> None:
    """Start a call in place of the order's next match, and put the rest of the order in it.

    That match would be at or beyond the collar (BVM art. 16), or would wake a dormant security (BYMA §VII).
    """
    security, rules = book.security, book.security.rules
    book.follow_control_price()
    if security.is_dormant:
        auction = start_auction(state, book, "reopening", rules.reopening_seconds or rules.auction_seconds)
    else:
        auction = start_auction(state, book, "collar", rules.auction_seconds)
    if auction.crosses_own(order.owner, order.account, order.buying, order.rank):
        cancel_remainder(state, book, order, "self_trade", "in the auction it would cross an order of the same account")
    else:
        auction.add(order)
    update_phases(state, security)
