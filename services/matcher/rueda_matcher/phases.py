"""The phase of a book, and what each phase allows. Cancels are allowed in all."""

from typing import Literal

from rueda_market.rejections import Rejected
from rueda_matcher.state import BookState
from rueda_schemas.base import PHASE_TITLES, Phase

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
    """BYMA §VII. It holds in a book that is in a call of its own too."""
    standard = book.security.standard
    return book is not standard and standard.auction is not None and standard.auction.cause != "closing"


def require_open(book: BookState) -> None:
    if book.phase == "closed":
        raise Rejected("market_closed", f"{book.symbol} T+{book.term} is closed{_why_closed(book)}")
    if book.phase in ("halted", "suspended"):
        raise Rejected("halted", f"{book.symbol} is {book.phase}; only cancels are accepted until it resumes")


def require_allowed(book: BookState, entry: Entry) -> None:
    in_force = "suspended_by_auction" if book.phase == "auction" and waits_for_standard_term(book) else book.phase
    allowed = ALLOWED[in_force]
    if entry not in allowed:
        accepted = ", ".join(["cancels", *(_ENTRY_NAMES[kind] for kind in allowed)])
        phase = f"{in_force} ({PHASE_TITLES[in_force]})"
        raise Rejected("not_allowed_in_phase", f"{_ENTRY_NAMES[entry]} are not accepted in {phase}; only {accepted}")


def _why_closed(book: BookState) -> str:
    session = book.session
    if book.security.standing != "listed":
        return ": it is not listed"
    if (terms := book.security.open_terms) and book.term not in terms:
        return f" today, since it would not end on a settlement day; the shortest open term is {terms[0]}"
    if session.stage == "before_open" and session.stage_ends:
        return f" until {session.stage_ends:%H:%M}"
    return " for the day" if session.stage == "ended" else " today"
