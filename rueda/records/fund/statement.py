"""An operator's statement (estado de cuenta): its entries and notices, with its running balances."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from rueda_schemas import guarantees

_ZERO = Decimal("0.00")


class Line(NamedTuple):
    """An entry or a notice, with the two guarantees as they stood after it."""

    date: date
    entry: int | None
    detail: str
    amount: Decimal | None
    trust: Decimal
    contribution: Decimal


def events_of(operator: str, events: Sequence[guarantees.FundEvent]) -> list[guarantees.FundEvent]:
    """Pick out the events that are about one operator."""
    return [event for event in events if isinstance(event, guarantees.OperatorEvent) and event.operator == operator]


def lines(events: Sequence[guarantees.FundEvent], first: date | None = None, last: date | None = None) -> list[Line]:
    """Make the statement of one operator's events. What came before `first` is brought forward in one line.

    The balances are added up from the entries and not copied from a position, so that each can be checked by the other.
    """
    held = _opening_balances(events)
    found = []
    for event in events:
        if isinstance(event, guarantees.FundEntry):
            guarantee, amount = _movement(event)
            held[guarantee] += amount
            reference = f" ({event.reference})" if event.reference else ""
            detail = f"{event.cause.capitalize()}: {event.debit} to {event.credit}{reference}"
            found.append(Line(event.at.date(), event.entry, detail, amount, **held))
        elif notice := _notice_in_words(event):
            found.append(Line(event.at.date(), None, notice, None, **held))
    earlier = [line for line in found if first and line.date < first]
    within = [line for line in found[len(earlier) :] if line.date <= (last or date.max)]
    if first and earlier:
        return [Line(first, None, "Brought forward", None, earlier[-1].trust, earlier[-1].contribution), *within]
    return within


def _movement(entry: guarantees.FundEntry) -> tuple[str, Decimal]:
    """Return the guarantee that an entry changes, and by how much. Its account is named like `trust:M1`."""
    if entry.cause in ("payment", "debit"):
        return entry.credit.partition(":")[0], entry.amount
    return entry.debit.partition(":")[0], -entry.amount


def _opening_balances(events: Sequence[guarantees.FundEvent]) -> dict[str, Decimal]:
    """Return what the two guarantees held before these events.

    That is nothing, unless a restore left out the first entries. The first position shows what those added up to.
    """
    moved = {"trust": _ZERO, "contribution": _ZERO}
    for event in events:
        if isinstance(event, guarantees.FundPosition):
            return {"trust": event.trust - moved["trust"], "contribution": event.contribution - moved["contribution"]}
        if isinstance(event, guarantees.FundEntry):
            guarantee, amount = _movement(event)
            moved[guarantee] += amount
    return dict.fromkeys(moved, _ZERO)


def _notice_in_words(event: guarantees.FundEvent) -> str | None:
    """Put a notice in words, or return None for an event that a statement leaves out."""
    match event:
        case guarantees.FundRequirement():
            averages = f"averages {event.margin_average:,} and CEL {event.cel_average:,}"
            if event.days_without_balance:
                averages += f"; business days with no balance: {event.days_without_balance}"
            return f"Requirement for {event.month}: {event.requirement:,} ({averages})"
        case guarantees.FundCall():
            return f"{event.kind.capitalize()} of {event.amount:,} due by {event.deadline}"
        case guarantees.FundUse():
            return f"{event.amount:,} used for default {event.default_id}; standstill through {event.standstill_until}"
        case guarantees.FundStanding():
            return f"Status: {status_in_words(event.status)}"
        case guarantees.MarginCorrection():
            return f"{event.kind} {event.currency} margin of {event.date} corrected: {event.was:,} to {event.balance:,}"
    return None


def status_in_words(status: str) -> str:
    """Put an operator's status as a person reads it."""
    return "not yet authorised" if status == "applicant" else status.replace("_", " ")
