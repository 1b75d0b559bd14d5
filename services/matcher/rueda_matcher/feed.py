"""Depth for the public feed.

A change to a quiet book goes out at once, and further changes at the end of the interval. The interval is in venue
time, so the feed is the same however commands were batched.
"""

from datetime import timedelta
from decimal import Decimal

from rueda_market.money import UNBOUNDED, from_units
from rueda_matcher.book import Ladder
from rueda_matcher.order import Order
from rueda_matcher.state import Floor, Market, Timer
from rueda_matcher.uncross import equilibrium
from rueda_schemas.market_data import Depth, Indicative, Level

_MILLISECOND = timedelta(milliseconds=1)


def touch(floor: Floor, market: Market) -> None:
    """Call it when a command or timer is done with a market, never in the middle."""
    if market.depth_due is not None:
        return
    if market.quiet_until is None or floor.now >= market.quiet_until:
        publish(floor, market)
    else:
        market.depth_due = market.quiet_until
        floor.wake(market.quiet_until, Timer.DEPTH, market)


def publish(floor: Floor, market: Market) -> None:
    rules = market.security.rules
    market.depth_due = None
    market.quiet_until = floor.now + _MILLISECOND * rules.depth_interval_ms
    floor.pending.append((floor.feed, depth_of(floor, market, floor.feed.next_seq(), rules.depth_levels)))


def depth_of(floor: Floor, market: Market, seq: int, levels: int) -> Depth:
    security, course, tape = market.security, market.course, market.tape
    limits = security.standard.limits if market.special else market.limits
    collared = limits.collar_high != UNBOUNDED or limits.collar_low != 0
    reference = limits.anchor
    if collared:
        reference = tape.reference if tape and tape.reference else course.previous_close
    low, high = limits.collar_low, limits.collar_high
    if not security.free_opening:
        low, high = max(low, limits.band_low), min(high, limits.band_high)
    return Depth(
        seq,
        floor.now,
        market.symbol,
        market.term,
        market.phase,
        _levels(market.book.bids, levels),
        _levels(market.book.offers, levels),
        from_units(reference),
        from_units(course.previous_close),
        tape.statistics() if tape else None,
        from_units(limits.anchor) if collared else None,
        _bound(low),
        _bound(high),
        _indicative(market) if market.call else None,
        None if course.close is None else from_units(course.close),
    )


def _levels(ladder: Ladder[Order], count: int) -> list[Level]:
    queues = ladder.queues
    return [
        Level(from_units(abs(rank)), (queue := queues[rank]).size, len(queue.orders))
        for rank in ladder.ranks[: -count - 1 : -1]
    ]


def _bound(price: int) -> Decimal | None:
    return from_units(price) if 0 < price < UNBOUNDED else None


def _indicative(market: Market) -> Indicative:
    balance = equilibrium(market)
    if balance is None:
        return Indicative(None, 0, 0, None)
    surplus = balance.surplus
    return Indicative(
        from_units(balance.price), balance.volume, abs(surplus), "buy" if surplus > 0 else "sell" if surplus else None
    )
