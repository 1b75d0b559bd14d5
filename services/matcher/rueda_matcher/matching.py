"""What happens to an order that has passed its checks."""

from rueda_market.money import UNBOUNDED
from rueda_matcher.fills import trade, turn_away
from rueda_matcher.holds import hold
from rueda_matcher.limits import Limits
from rueda_matcher.order import Order
from rueda_matcher.sessions import start_call, update_phases
from rueda_matcher.state import Floor, Market
from rueda_schemas.events import TradeKind

DORMANT = "has not traded for days, and re-opens by a call, which an ordinary limit order starts"
_NOWHERE = -UNBOUNDED - 1


def enter(floor: Floor, market: Market, order: Order, minimum: int | None = None) -> None:
    if market.call is not None:
        market.call.add(order)
        return
    book = market.book
    ranks = book.offers.ranks if order.buying else book.bids.ranks
    if (ranks and ranks[-1] >= -order.rank) or minimum or order.price is None or order.tif in ("ioc", "fok"):
        _match(floor, market, order, order.size if order.tif == "fok" else minimum)
    else:
        book.add(order)


def after_trading(floor: Floor, market: Market, at_arrival: Limits) -> None:
    """Moves the limits, and starts a volatility auction if the price has gone too far (BYMA §VII)."""
    if market.anchor != at_arrival.anchor:
        market.follow_anchor()
        if market.phase == "continuous" and not at_arrival.is_calm(market.anchor):
            start_call(floor, market, "volatility", market.security.rules.auction_seconds)
            update_phases(floor, market.security)


def _match(floor: Floor, market: Market, order: Order, minimum: int | None) -> None:
    book, limits = market.book, market.limits
    lapse = market.security.rules.officialization_seconds
    close = market.course.close if market.phase == "closing_cross" else None
    reach = _reach(market, order) if close is None else close if order.buying else -close
    if minimum and not book.can_fill(order, minimum, reach, lapse is not None):
        turn_away(floor, market, order, "unfilled", f"less than {minimum} could trade at once")
        return

    kind: TradeKind = "continuous" if close is None else "closing_cross"
    while True:
        for resting, quantity in book.match(order, reach, lapse is not None):
            buy, sell = (order, resting) if order.buying else (resting, order)
            trade(floor, market, buy, sell, close or abs(resting.rank), quantity, kind)
        own = book.facing(order).first(-reach) if order.size else None
        if own is None:
            break
        if lapse is None or close or own.account == order.account or _is_immediate(order):
            turn_away(floor, market, order, "self_trade", f"it reached your own order {own.id!r}")
            break
        hold(floor, market, order, own, lapse)

    if order.size:
        if _is_immediate(order):
            why = f"{market.symbol} {DORMANT}" if market.security.is_dormant else "no more could trade at once"
            turn_away(floor, market, order, "unfilled", why)
        elif close is None and book.facing(order).first(-order.rank) is not None:
            _call_instead(floor, market, order)
        else:
            book.add(order)
    after_trading(floor, market, limits)


def _is_immediate(order: Order) -> bool:
    return order.price is None or order.tif in ("ioc", "fok")


def _reach(market: Market, order: Order) -> int:
    """The furthest rank at which an order may match without a call: its own, or the inside of the collar."""
    if market.special:
        return order.rank
    limits = market.limits
    ranks = market.book.facing(order).ranks
    if market.security.is_dormant or (ranks and not limits.inside_low <= abs(ranks[-1]) <= limits.inside_high):
        return _NOWHERE
    return min(order.rank, limits.inside_high if order.buying else -limits.inside_low)


def _call_instead(floor: Floor, market: Market, order: Order) -> None:
    """The next match would be at or beyond the collar (BVM art. 16), or would wake a dormant security (BYMA §VII)."""
    security, rules = market.security, market.security.rules
    market.follow_anchor()
    if security.is_dormant:
        call = start_call(floor, market, "reopening", rules.reopening_seconds or rules.auction_seconds)
    else:
        call = start_call(floor, market, "collar", rules.auction_seconds)
    if call.crosses_own(order.owner, order.account, order.buying, order.rank):
        turn_away(floor, market, order, "self_trade", "in the auction it would cross an order of the same account")
    else:
        call.add(order)
    update_phases(floor, security)
