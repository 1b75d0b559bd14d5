"""A book's timetable, from its opening to the expiry of its orders.

Each book goes through these stages in a day. `_end_of` says when a stage ends, and `_NEXT_STEP` what happens then.

  idle -> before_open -> trading -> closing_call -> publication -> cross -> ended

A book that cannot open today stays idle. It skips the closing call and the cross where its rules have none, and passes
unannounced through a stage of no length.

The stage follows the timetable. The phase, which members see, also depends on calls and interruptions: the opening
auction, a volatility auction and a halt all happen within the stage `trading`. So the steps here change the stage, and
`update_phases` then works out each book's phase and announces those that changed.

The matcher does not work out closing prices. When trading ends it announces the `ClosingTerms`, the closing service
publishes the price, and the gateway puts that on the matcher's log. The closing cross waits for it.
"""

from collections.abc import Callable
from datetime import datetime, timedelta

from rueda_market.money import from_units
from rueda_matcher import corporate_actions
from rueda_matcher.fills import withdraw
from rueda_matcher.holds import cancel_holds
from rueda_matcher.market_data import mark_depth_dirty
from rueda_matcher.matching import enter
from rueda_matcher.phase_changes import random_end, start_auction, update_phases
from rueda_matcher.state import BookState, PartitionState, Security, Stage, Timer
from rueda_matcher.uncross import abandon_auction, uncross
from rueda_schemas.events import ClosingTerms
from rueda_schemas.supervision import Alert

# For the call after an outage, under a rulebook that has no calls.
_CALL_SECONDS = 120


def set_stage(state: PartitionState, book: BookState, stage: Stage) -> None:
    """Put a book in a stage, and set a timer for the stage's end."""
    book.session.stage = stage
    book.session.stage_ends = ends = _end_of(state, book, stage)
    if ends is not None:
        state.wake(ends, Timer.STAGE, book)


def on_stage_due(state: PartitionState, security: Security) -> None:
    """Move each of a symbol's books past the stages that have ended.

    All are moved before any is announced, so that none shows a phase of no length.
    """
    if any(book.session.stage == "before_open" for book in security.books.values()) and state.now >= state.hours.open:
        corporate_actions.carry_out(state, security)
    closings = {}
    for book in security.books.values():
        session = book.session
        had_ended = session.trading_ended
        while session.stage_ends is not None and session.stage_ends <= state.now:
            _NEXT_STEP[session.stage](state, book)
        just_ended = session.trading_ended and not had_ended
        if just_ended and (terms := closing_terms(state, book)):
            closings[book.term] = terms
    update_phases(state, security, closings)
    release_parked(state, security.standard)


def on_interruption_change(state: PartitionState, security: Security, was_interrupted: bool) -> None:
    """Freeze a security's calls when it is interrupted, and start a re-opening call when it resumes (BYMA §VII).

    A call that was frozen starts anew. A standard book that was in no call gets one if the rulebook has re-opening
    calls, and always after an outage, so that members can cancel first.
    """
    trading = [book for book in security.books.values() if book.session.stage == "trading"]
    for book in trading:
        if was_interrupted and not security.is_interrupted:
            _resume(state, book)
        elif security.is_interrupted and not was_interrupted and book.auction:
            book.auction.until = book.auction.ends = None
    if not security.is_interrupted:
        security.had_outage = False
    update_phases(state, security)
    release_parked(state, security.standard)


def put_back_close(state: PartitionState, book: BookState, old_close: datetime) -> None:
    """Turn a closing auction that a later close has overtaken into an unscheduled call, which ends at its own time."""
    session, auction = book.session, book.auction
    is_overtaken = session.stage == "closing_call" and _trading_ends(state, book) > state.now
    if is_overtaken and auction and session.stage_ends:
        session.stage = "trading"
        auction.cause = "reopening"
        if not book.security.is_interrupted:
            auction.until, auction.ends = old_close, session.stage_ends
            state.wake(auction.ends, Timer.AUCTION, book)


def release_parked(state: PartitionState, book: BookState) -> None:
    """Let the `cpx` orders into the closing cross, in order of arrival, once it has begun (BYMA §VII).

    An order whose price does not reach the close expires.
    """
    close = book.session.close
    if book.phase != "closing_cross" or close is None or not book.parked:
        return
    for order in list(book.parked):
        if order.rank >= (close if order.buying else -close):
            del book.parked[order]
            enter(state, book, order)
        else:
            withdraw(state, book, order, "expired", text=f"its price does not reach the close, {from_units(close)}")
    mark_depth_dirty(state, book)


def end_trading(state: PartitionState, book: BookState) -> None:
    """End a book's trading for the day, and begin the publication of its close (BYMA §VII).

    A call that is still running uncrosses, unless the security is interrupted or no longer listed.
    """
    cancel_holds(state, book)
    if book.security.is_interrupted or book.security.standing != "listed":
        abandon_auction(state, book)
    else:
        uncross(state, book, "closing_auction" if book.session.stage == "closing_call" else "auction")
    book.session.trading_ended = True
    set_stage(state, book, "publication")


def end_day(state: PartitionState, book: BookState) -> None:
    """Close a book, and expire every order but the `gtd` orders that last beyond today."""
    set_stage(state, book, "ended")
    for order in book.orders():
        if order.expires is None or order.expires <= state.day.date:
            withdraw(state, book, order, "expired")


def closing_terms(state: PartitionState, book: BookState) -> ClosingTerms | None:
    """Return what the closing service needs to work out a book's close.

    It is None for a book that did not open, and for a special book, which forms no price.
    """
    rules, tape = book.security.rules, book.tape
    if book.special or tape is None:
        return None
    previous = state.revision.close_without_trades(book)
    return ClosingTerms(
        method=rules.closing_method,
        last_trade=tape.id_of(tape.count) if tape.count else None,
        previous_close=None if previous is None else from_units(previous),
        ticks=rules.ticks,
        settlement_date=tape.settlement_date,
        window_seconds=rules.vwap_seconds,
        min_amount=rules.reference_min_amount,
    )


def set_base(book: BookState, price: int) -> None:
    """Make a price that the supervisor set the book's control price, until a later trade moves it."""
    book.session.base = price
    book.session.base_is_close = False
    book.session.base_after = book.tape.count if book.tape else 0
    book.recompute_control_price()


def _open(state: PartitionState, book: BookState) -> None:
    """Open a book, at the supervisor's price if one was loaded.

    The standard term begins with the opening auction, if the rulebook has one (BYMA §VII).
    """
    session, rules = book.session, book.security.rules
    if session.next_opening_price is not None:
        set_base(book, session.next_opening_price)
        session.next_opening_price = None
    elif rules.needs_opening_price and book.is_standard:
        text = f"no opening price was loaded; the static price is the previous close, {from_units(session.base)}"
        state.outbox.emit(state.supervision, Alert, state.now, symbol=book.symbol, text=text)
    state.revision.clear_beyond_band(state, book)
    set_stage(state, book, "trading")
    if rules.opening_auction_seconds and book.is_standard:
        start_auction(state, book, "opening", None if book.security.is_interrupted else rules.opening_auction_seconds)
    elif book.is_standard and book.order_book.is_crossed():
        # Yesterday's call was interrupted, and its orders may not trade without another.
        start_auction(state, book, "reopening", None if book.security.is_interrupted else rules.auction_seconds)


def _resume(state: PartitionState, book: BookState) -> None:
    """Start the call through which a book comes out of an interruption, if it needs one."""
    rules = book.security.rules
    if book.auction and book.auction.cause == "supervisor" and not rules.reopening_seconds:
        # The supervisor's own call goes on until the supervisor ends it.
        return
    seconds = rules.reopening_seconds or rules.auction_seconds
    if book.is_standard and book.security.had_outage:
        start_auction(state, book, "reopening", seconds or _CALL_SECONDS)
    elif book.auction or (book.is_standard and rules.reopening_seconds):
        start_auction(state, book, "reopening", seconds)


def _leave_continuous(state: PartitionState, book: BookState) -> None:
    """Start the closing auction if the book has one, or else end its trading."""
    if book.security.rules.closing_auction_seconds and not book.special:
        start_auction(state, book, "closing", seconds=None)
        set_stage(state, book, "closing_call")
    else:
        end_trading(state, book)


def _leave_publication(state: PartitionState, book: BookState) -> None:
    """Start the closing cross if the book has one, or else end its day."""
    if book.security.rules.closing_cross_seconds and book.is_standard:
        set_stage(state, book, "cross")
    else:
        end_day(state, book)


_NEXT_STEP: dict[Stage, Callable[[PartitionState, BookState], None]] = {
    "before_open": _open,
    "trading": _leave_continuous,
    "closing_call": end_trading,
    "publication": _leave_publication,
    "cross": end_day,
}


def _trading_ends(state: PartitionState, book: BookState) -> datetime:
    return state.hours.close - timedelta(seconds=book.security.rules.closing_auction_seconds)


def _end_of(state: PartitionState, book: BookState, stage: Stage) -> datetime | None:
    """Return when a stage that begins now will end, if it ever does. For the closing call this uses a random draw."""
    rules = book.security.rules
    match stage:
        case "before_open":
            return state.hours.open
        case "trading":
            return _trading_ends(state, book)
        case "closing_call":
            return state.hours.close + random_end(state, book)
        case "publication":
            return state.now + timedelta(seconds=rules.publication_seconds)
        case "cross":
            return state.now + timedelta(seconds=rules.closing_cross_seconds)
    return None
