"""The phase of a book, and what each phase allows. Cancels are allowed in all."""

from typing import Literal

from rueda_market.rejections import Rejected
from rueda_matcher.state import BookState
from rueda_schemas.base import PHASE_TITLES, Phase

# The kinds of entry that phases tell apart. `restricted` is an `ioc` or `fok` order, or one with a minimum.
Entry = Literal["limit", "market", "restricted", "cpx", "cross"]

ALLOWED: dict[Phase, tuple[Entry, ...]] = {
    "closed": (),
    "opening_auction": ("limit", "market", "cpx"),
    "continuous": ("limit", "market", "restricted", "cpx", "cross"),
    "auction": ("limit", "market", "cpx"),
    "suspended_by_auction": ("limit",),
    "closing_auction": ("limit", "market", "cpx"),
    "publication": ("cpx",),
    "closing_cross": ("limit", "restricted", "cpx"),
    "halted": (),
    "suspended": (),
}

_ENTRY_NAMES: dict[Entry, str] = {
    "limit": "limit orders",
    "market": "market orders",
    "restricted": "ioc, fok and min_quantity orders",
    "cpx": "cpx orders",
    "cross": "crosses",
}


def phase_of(book: BookState) -> Phase:
    """Work out a book's phase from its stage, its call and its security's interruptions."""
    security, stage = book.security, book.session.stage
    if stage in ("idle", "before_open", "ended"):
        return "closed"
    if security.is_interrupted:
        return "suspended" if {"suspension", "inactive"} & set(security.interruptions) else "halted"
    if stage == "closing_call":
        return "closing_auction"
    if stage == "publication" or (stage == "cross" and book.session.close is None):
        return "publication"
    if stage == "cross":
        return "closing_cross"
    if book.auction is not None:
        return "opening_auction" if book.auction.cause == "opening" else "auction"
    return "suspended_by_auction" if waits_for_standard_term(book) else "continuous"


def waits_for_standard_term(book: BookState) -> bool:
    """Return whether the book is suspended because its symbol's standard term is in a call (BYMA §VII).

    The closing auction does not count. A book that is in a call of its own is suspended too.
    """
    standard = book.security.standard
    return book is not standard and standard.auction is not None and standard.auction.cause != "closing"


def require_open(book: BookState) -> None:
    """Reject a command if the book is closed, halted or suspended."""
    if book.phase == "closed":
        raise Rejected("market_closed", f"{book.symbol} T+{book.term} is closed{_why_closed(book)}")
    if book.phase in ("halted", "suspended"):
        raise Rejected("halted", f"{book.symbol} is {book.phase}; only cancels are accepted until it resumes")


def require_allowed(book: BookState, entry: Entry) -> None:
    """Reject a kind of entry that the book's phase does not allow, and say which kinds it does."""
    in_force = "suspended_by_auction" if book.phase == "auction" and waits_for_standard_term(book) else book.phase
    allowed = ALLOWED[in_force]
    if entry not in allowed:
        accepted = ", ".join(["cancels", *(_ENTRY_NAMES[kind] for kind in allowed)])
        phase = f"{in_force} ({PHASE_TITLES[in_force]})"
        raise Rejected("not_allowed_in_phase", f"{_ENTRY_NAMES[entry]} are not accepted in {phase}; only {accepted}")


def _why_closed(book: BookState) -> str:
    """Return the words that follow "is closed" in a rejection."""
    session = book.session
    if book.security.standing != "listed":
        return ": it is not listed"
    if (terms := book.security.open_terms) and book.term not in terms:
        return f" today, since it would not end on a settlement day; the shortest open term is {terms[0]}"
    if session.stage == "before_open" and session.stage_ends:
        return f" until {session.stage_ends:%H:%M}"
    return " for the day" if session.stage == "ended" else " today"
