"""Starting and ending calls, and telling the market of each change of phase."""

from datetime import datetime, timedelta
from hashlib import blake2b

from rueda_matcher.auction import Auction
from rueda_matcher.holds import cancel_holds
from rueda_matcher.market_data import mark_depth_dirty
from rueda_matcher.phases import phase_of
from rueda_matcher.state import BookState, PartitionState, Security, Timer
from rueda_matcher.uncross import equilibrium, uncross
from rueda_schemas.base import PHASE_TITLES
from rueda_schemas.events import CallCause, ClosingTerms, Session


def start_auction(state: PartitionState, book: BookState, cause: CallCause, seconds: int | None) -> Auction:
    """Start a call, or give the running one a new cause and end.

    It lasts `seconds` and a random draw or, with None, until something else ends it. The caller announces it, with
    `update_phases`.
    """
    cancel_holds(state, book)
    auction = book.auction or Auction(book.order_book, cause, book.control_price)
    auction.cause = cause
    auction.extensions = 0
    auction.until = auction.ends = None
    book.set_auction(auction)
    if seconds is not None:
        _set_end(state, book, auction, seconds)
    return auction


def on_auction_due(state: PartitionState, book: BookState) -> None:
    """Uncross a call whose time is up, or extend a volatility auction whose price is still too far (BYMA §VII)."""
    auction, rules = book.auction, book.security.rules
    if auction is None or auction.ends is None or auction.ends > state.now:
        return
    if auction.cause == "volatility" and auction.extensions < rules.extensions:
        balance = equilibrium(book)
        if balance is not None and not book.limits.is_calm(balance.price):
            auction.extensions += 1
            _set_end(state, book, auction, rules.extension_seconds)
            announce(state, book)
            return
    uncross(state, book)
    update_phases(state, book.security)


def random_end(state: PartitionState, book: BookState) -> timedelta:
    """Draw the time by which a call outlasts its announced end (BYMA §IV).

    Nobody can predict it without the day's seed, a replay draws the same, and no other book's calls affect it.
    """
    book.session.draws += 1
    key = f"{state.seed}|{state.day.date}|{book.symbol}|{book.term}|{book.session.draws}"
    draw = int.from_bytes(blake2b(key.encode(), digest_size=8).digest())
    return timedelta(milliseconds=draw % (book.security.rules.random_end_seconds * 1000 + 1))


def update_phases(state: PartitionState, security: Security, closings: dict[int, ClosingTerms] | None = None) -> None:
    """Bring each book's phase into line with its state, and announce those that changed.

    `closings` has, by term, the closing terms of the books whose trading has just ended.
    """
    for book in security.books.values():
        phase = phase_of(book)
        closing = closings.get(book.term) if closings else None
        if phase == book.phase and closing is None:
            continue
        if phase == "continuous":
            uncross(state, book)
        else:
            cancel_holds(state, book)
        book.phase = phase
        announce(state, book, closing)
        mark_depth_dirty(state, book)


def announce(state: PartitionState, book: BookState, closing: ClosingTerms | None = None) -> None:
    """Publish a book's phase on `session-state`."""
    cause, until = _outlook(state, book)
    state.outbox.emit(
        state.sessions,
        Session,
        state.now,
        symbol=book.symbol,
        term=book.term,
        phase=book.phase,
        title=PHASE_TITLES[book.phase],
        date=state.day.date,
        trade_seq=state.trades.seq,
        cause=cause,
        until=until,
        closing=closing,
    )


def _outlook(state: PartitionState, book: BookState) -> tuple[str | None, datetime | None]:
    """Return the cause of a book's phase and its public end, which never includes a random draw still to run."""
    security = book.security
    if book.phase in ("halted", "suspended"):
        cause = security.interruptions[0] if security.interruptions else "halt"
        return cause, None
    if book.phase == "closing_auction":
        return "closing", state.hours.close
    auction = security.standard.auction if book.phase == "suspended_by_auction" else book.auction
    return (auction.cause, auction.until) if auction else (None, book.session.stage_ends)


def _set_end(state: PartitionState, book: BookState, auction: Auction, seconds: int) -> None:
    """Set a call's announced end and its true one, with a timer for the true one."""
    auction.until = state.now + timedelta(seconds=seconds)
    auction.ends = auction.until + random_end(state, book)
    state.wake(auction.ends, Timer.AUCTION, book)
