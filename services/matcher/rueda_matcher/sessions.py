"""Starting and ending calls, and telling the market of each change of phase."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from hashlib import blake2b

from rueda_matcher.call import Call
from rueda_matcher.feed import touch
from rueda_matcher.holds import cancel_holds
from rueda_matcher.phases import phase_of
from rueda_matcher.state import Floor, Market, Security, Timer
from rueda_matcher.uncross import equilibrium, uncross
from rueda_schemas.base import PHASE_TITLES
from rueda_schemas.events import CallCause, ClosingTerms, Session


def start_call(floor: Floor, market: Market, cause: CallCause, seconds: int | None) -> Call:
    """Starts a call, or gives the running one a new cause and end. Without `seconds` it has no end of its own."""
    cancel_holds(floor, market)
    call = market.call or Call(market.book, cause, market.anchor)
    call.cause, call.extensions = cause, 0
    call.until = call.ends = None
    market.set_call(call)
    if seconds is not None:
        _set_end(floor, market, call, seconds)
    return call


def on_call_due(floor: Floor, market: Market) -> None:
    call, rules = market.call, market.security.rules
    if call is None or call.ends is None or call.ends > floor.now:
        return
    if call.cause == "volatility" and call.extensions < rules.extensions:
        balance = equilibrium(market)
        if balance is not None and not market.limits.is_calm(balance.price):
            call.extensions += 1
            _set_end(floor, market, call, rules.extension_seconds)
            announce(floor, market)
            return
    uncross(floor, market)
    update_phases(floor, market.security)


def random_end(floor: Floor, market: Market) -> timedelta:
    """A draw that nobody can predict without the day's seed, and that no other book's calls affect."""
    market.course.draws += 1
    key = f"{floor.seed}|{floor.day.date}|{market.symbol}|{market.term}|{market.course.draws}"
    draw = int.from_bytes(blake2b(key.encode(), digest_size=8).digest())
    return timedelta(milliseconds=draw % (market.security.rules.random_end_seconds * 1000 + 1))


def update_phases(floor: Floor, security: Security, closings: Mapping[int, ClosingTerms] | None = None) -> None:
    """Brings each market's phase into line with its state. `closings` are those where trading has just ended."""
    for market in security.markets.values():
        phase = phase_of(market)
        closing = closings.get(market.term) if closings else None
        if phase == market.phase and closing is None:
            continue
        if phase == "continuous":
            uncross(floor, market)
        else:
            cancel_holds(floor, market)
        market.phase = phase
        announce(floor, market, closing)
        touch(floor, market)


def announce(floor: Floor, market: Market, closing: ClosingTerms | None = None) -> None:
    cause, until = _outlook(floor, market)
    floor.outbox.emit(
        floor.sessions,
        Session,
        floor.now,
        symbol=market.symbol,
        term=market.term,
        phase=market.phase,
        title=PHASE_TITLES[market.phase],
        date=floor.day.date,
        trade_seq=floor.trades.seq,
        cause=cause,
        until=until,
        closing=closing,
    )


def _outlook(floor: Floor, market: Market) -> tuple[str | None, datetime | None]:
    """The cause of the phase and its public end, which never includes a random draw still to run."""
    security = market.security
    if market.phase in ("halted", "suspended"):
        return (*security.interruptions, "halt")[0], None
    if market.phase == "closing_auction":
        return "closing", floor.hours.close
    call = security.standard.call if market.phase == "suspended_by_auction" else market.call
    return (call.cause, call.until) if call else (None, market.course.stage_ends)


def _set_end(floor: Floor, market: Market, call: Call, seconds: int) -> None:
    call.until = floor.now + timedelta(seconds=seconds)
    call.ends = call.until + random_end(floor, market)
    floor.wake(call.ends, Timer.CALL, market)
