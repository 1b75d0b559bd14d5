"""The end of a call: one price, and every trade that it allows."""

from rueda_matcher.call import Balance, Call
from rueda_matcher.fills import trade, withdraw
from rueda_matcher.state import Floor, Market
from rueda_schemas.events import TradeKind


def _nearest_reference(market: Market, tied: list[int]) -> int:
    return min(tied, key=lambda price: (abs(price - market.anchor), -price))


def _average(market: Market, tied: list[int]) -> int:
    # A price that predates a change of tick could round outside the tie, where the volume is less.
    return min(max(market.security.ticks.nearest(sum(tied), len(tied)), tied[0]), tied[-1])


_LAST_STEPS = {"nearest_reference": _nearest_reference, "average": _average}


def equilibrium(market: Market) -> Balance | None:
    if market.call is None:
        return None
    last_step = _LAST_STEPS[market.security.rules.tie_break]
    return market.call.equilibrium(market.anchor, lambda tied: last_step(market, tied))


def uncross(floor: Floor, market: Market, kind: TradeKind = "auction") -> None:
    if market.call is not None:
        _trade_at_equilibrium(floor, market, market.call, kind)
        abandon_call(floor, market)
    # Market orders fill first, so they can leave two limit orders crossed beyond their own limit.
    # A book can also come out of an interruption crossed, its call having been abandoned.
    if market.book.is_crossed():
        call = Call(market.book, "reopening", market.anchor)
        market.set_call(call)
        _trade_at_equilibrium(floor, market, call, "auction")
        market.set_call(None)
    market.follow_anchor()


def abandon_call(floor: Floor, market: Market) -> None:
    if market.call is not None:
        for order in list(market.call.unpriced):
            withdraw(floor, market, order, "cancelled", None, "unfilled", "a market order does not outlive its call")
        market.set_call(None)


def _trade_at_equilibrium(floor: Floor, market: Market, call: Call, kind: TradeKind) -> None:
    balance = equilibrium(market)
    if balance is not None:
        for buy, sell, quantity in call.pairs(balance.price):
            call.reduce(buy, quantity)
            call.reduce(sell, quantity)
            trade(floor, market, buy, sell, balance.price, quantity, kind)
