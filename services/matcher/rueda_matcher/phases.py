"""The phase of a market, and what each phase allows. Cancels are allowed in all."""

from typing import Literal

from rueda_matcher.state import Market, Refused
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


def phase_of(market: Market) -> Phase:
    security, stage = market.security, market.course.stage
    if stage in ("idle", "before_open", "ended"):
        return "closed"
    if security.is_interrupted:
        return "suspended" if {"suspension", "inactive"} & set(security.interruptions) else "halted"
    if stage == "closing_call":
        return "closing_auction"
    if stage == "publication" or (stage == "cross" and market.course.close is None):
        return "publication"
    if stage == "cross":
        return "closing_cross"
    if market.call is not None:
        return "opening_auction" if market.call.cause == "opening" else "auction"
    return "suspended_by_auction" if waits_for_standard_term(market) else "continuous"


def waits_for_standard_term(market: Market) -> bool:
    """BYMA §VII. It holds in a book that is in a call of its own too."""
    standard = market.security.standard
    return market is not standard and standard.call is not None and standard.call.cause != "closing"


def require_open(market: Market) -> None:
    if market.phase == "closed":
        raise Refused("market_closed", f"{market.symbol} T+{market.term} is closed{_why_closed(market)}")
    if market.phase in ("halted", "suspended"):
        raise Refused("halted", f"{market.symbol} is {market.phase}; only cancels are accepted until it resumes")


def require_allowed(market: Market, entry: Entry) -> None:
    in_force = "suspended_by_auction" if market.phase == "auction" and waits_for_standard_term(market) else market.phase
    allowed = ALLOWED[in_force]
    if entry not in allowed:
        accepted = ", ".join(["cancels", *(_ENTRY_NAMES[kind] for kind in allowed)])
        phase = f"{in_force} ({PHASE_TITLES[in_force]})"
        raise Refused("not_allowed_in_phase", f"{_ENTRY_NAMES[entry]} are not accepted in {phase}; only {accepted}")


def _why_closed(market: Market) -> str:
    course = market.course
    if market.security.standing != "listed":
        return ": it is not listed"
    if course.stage == "before_open" and course.stage_ends:
        return f" until {course.stage_ends:%H:%M}"
    return " for the day" if course.stage == "ended" else " today"
