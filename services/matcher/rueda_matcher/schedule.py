"""A market's timetable, from its opening to the expiry of its orders. A session of no length is passed over."""

from collections.abc import Callable
from datetime import datetime, timedelta

from rueda_market.money import from_units
from rueda_matcher.feed import touch
from rueda_matcher.fills import withdraw
from rueda_matcher.holds import cancel_holds
from rueda_matcher.matching import enter
from rueda_matcher.sessions import random_end, start_call, update_phases
from rueda_matcher.state import Floor, Market, Security, Stage, Timer
from rueda_matcher.uncross import abandon_call, uncross
from rueda_schemas.events import ClosingTerms
from rueda_schemas.supervision import Alert


def set_stage(floor: Floor, market: Market, stage: Stage) -> None:
    market.course.stage = stage
    market.course.stage_ends = ends = _end_of(floor, market, stage)
    if ends is not None:
        floor.wake(ends, Timer.STAGE, market)


def on_stage_due(floor: Floor, security: Security) -> None:
    """Moves all of a symbol's markets before announcing any, so that none passes through a phase of no length."""
    closings = {}
    for market in security.markets.values():
        course = market.course
        had_ended = course.trading_ended
        while course.stage_ends is not None and course.stage_ends <= floor.now:
            _NEXT_STEP[course.stage](floor, market)
        if course.trading_ended and not had_ended and (terms := closing_terms(market)):
            closings[market.term] = terms
    update_phases(floor, security, closings)
    release_parked(floor, security.standard)


def on_interruption_change(floor: Floor, security: Security, was_interrupted: bool) -> None:
    """An interruption freezes a call. Trading resumes through a re-opening call, if the rulebook has one."""
    rules = security.rules
    if security.is_interrupted != was_interrupted:
        for market in security.markets.values():
            if market.course.stage != "trading":
                continue
            if security.is_interrupted:
                if market.call:
                    market.call.until = market.call.ends = None
            elif market.call and market.call.cause == "supervisor" and not rules.reopening_seconds:
                continue
            elif market.call or (market.is_standard and rules.reopening_seconds):
                start_call(floor, market, "reopening", rules.reopening_seconds or rules.auction_seconds)
    update_phases(floor, security)
    release_parked(floor, security.standard)


def release_parked(floor: Floor, market: Market) -> None:
    """Lets the `cpx` orders into the closing cross, once it has begun."""
    close = market.course.close
    if market.phase != "closing_cross" or close is None or not market.parked:
        return
    for order in list(market.parked):
        if order.rank >= (close if order.buying else -close):
            del market.parked[order]
            enter(floor, market, order)
        else:
            withdraw(floor, market, order, "expired", text=f"its price does not reach the close, {from_units(close)}")
    touch(floor, market)


def end_trading(floor: Floor, market: Market) -> None:
    cancel_holds(floor, market)
    if market.security.is_interrupted or market.security.standing != "listed":
        abandon_call(floor, market)
    else:
        uncross(floor, market, "closing_auction" if market.course.stage == "closing_call" else "auction")
    market.course.trading_ended = True
    set_stage(floor, market, "publication")


def end_day(floor: Floor, market: Market) -> None:
    set_stage(floor, market, "ended")
    for order in market.orders():
        if order.expires is None or order.expires <= floor.day.date:
            withdraw(floor, market, order, "expired")


def closing_terms(market: Market) -> ClosingTerms | None:
    """A special book forms no price, and so has no close."""
    rules, tape, course = market.security.rules, market.tape, market.course
    if market.special or tape is None:
        return None
    return ClosingTerms(
        method=rules.closing_method,
        last_trade=f"{tape.prefix}{tape.count}" if tape.count else None,
        previous_close=from_units(course.previous_close) if course.previous_date is None else None,
        ticks=rules.ticks,
        settlement_date=tape.settlement_date,
        window_seconds=rules.vwap_seconds,
        min_amount=rules.reference_min_amount,
    )


def set_base(market: Market, price: int) -> None:
    course = market.course
    course.base, course.base_is_close = price, False
    course.base_after = market.tape.count if market.tape else 0
    market.recompute_anchor()


def _open(floor: Floor, market: Market) -> None:
    course, rules = market.course, market.security.rules
    if course.next_opening_price is not None:
        set_base(market, course.next_opening_price)
        course.next_opening_price = None
    elif rules.needs_opening_price and market.is_standard:
        text = f"no opening price was loaded; the static price is the previous close, {from_units(course.base)}"
        floor.outbox.emit(floor.supervision, Alert, floor.now, symbol=market.symbol, text=text)
    set_stage(floor, market, "trading")
    if rules.opening_auction_seconds and market.is_standard:
        start_call(floor, market, "opening", None if market.security.is_interrupted else rules.opening_auction_seconds)
    elif market.is_standard and market.book.is_crossed():
        # Yesterday's call was interrupted, and its orders may not trade without another.
        start_call(floor, market, "reopening", None if market.security.is_interrupted else rules.auction_seconds)


def _leave_continuous(floor: Floor, market: Market) -> None:
    if market.security.rules.closing_auction_seconds and not market.special:
        start_call(floor, market, "closing", None)
        set_stage(floor, market, "closing_call")
    else:
        end_trading(floor, market)


def _leave_publication(floor: Floor, market: Market) -> None:
    if market.security.rules.closing_cross_seconds and market.is_standard:
        set_stage(floor, market, "cross")
    else:
        end_day(floor, market)


_NEXT_STEP: dict[Stage, Callable[[Floor, Market], None]] = {
    "before_open": _open,
    "trading": _leave_continuous,
    "closing_call": end_trading,
    "publication": _leave_publication,
    "cross": end_day,
}


def _end_of(floor: Floor, market: Market, stage: Stage) -> datetime | None:
    rules = market.security.rules
    match stage:
        case "before_open":
            return floor.hours.open
        case "trading":
            return floor.hours.close - timedelta(seconds=rules.closing_auction_seconds)
        case "closing_call":
            return floor.hours.close + random_end(floor, market)
        case "publication":
            return floor.now + timedelta(seconds=rules.publication_seconds)
        case "cross":
            return floor.now + timedelta(seconds=rules.closing_cross_seconds)
    return None
