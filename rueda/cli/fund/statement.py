"""An operator's statement (estado de cuenta), and the whole fund at a glance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from rich.console import Group, RenderableType

from rueda.cli.terminal import figure, new_table, plain
from rueda.records.fund.history import latest_positions
from rueda_schemas.guarantees import (
    FundCall,
    FundDefault,
    FundEntry,
    FundEvent,
    FundPosition,
    FundRecalculation,
    FundRequirement,
    FundStanding,
    FundStandstill,
    FundUse,
    MarginCorrection,
)

_ZERO = Decimal("0.00")


class Line(NamedTuple):
    """An entry or a notice, with the two guarantees as they stood after it."""

    date: date
    entry: int | None
    detail: str
    amount: Decimal | None
    trust: Decimal
    contribution: Decimal


def lines(events: Sequence[FundEvent], first: date | None = None, last: date | None = None) -> list[Line]:
    """Takes one operator's events. Its balances are added up from the entries, not copied from a position."""
    held = _opening_balances(events)
    found = []
    for event in events:
        if isinstance(event, FundEntry):
            guarantee, amount = _movement(event)
            held[guarantee] += amount
            reference = f" ({event.reference})" if event.reference else ""
            detail = f"{event.cause.capitalize()}: {event.debit} to {event.credit}{reference}"
            found.append(Line(event.at.date(), event.entry, detail, amount, **held))
        elif notice := describe(event):
            found.append(Line(event.at.date(), None, notice, None, **held))
    before = [line for line in found if first and line.date < first]
    forward = [before[-1]._replace(date=first, entry=None, detail="Brought forward", amount=None)] if before else []  # type: ignore[arg-type]
    return forward + [line for line in found[len(before) :] if line.date <= (last or date.max)]


def _movement(entry: FundEntry) -> tuple[str, Decimal]:
    """The guarantee that an entry changes, and by how much."""
    if entry.cause in ("payment", "debit"):
        return entry.credit.partition(":")[0], entry.amount
    return entry.debit.partition(":")[0], -entry.amount


def _opening_balances(events: Sequence[FundEvent]) -> dict[str, Decimal]:
    """They are zero, unless a restore left out the first entries. The first position shows what those added up to."""
    moved = {"trust": _ZERO, "contribution": _ZERO}
    for event in events:
        if isinstance(event, FundPosition):
            return {"trust": event.trust - moved["trust"], "contribution": event.contribution - moved["contribution"]}
        if isinstance(event, FundEntry):
            guarantee, amount = _movement(event)
            moved[guarantee] += amount
    return dict.fromkeys(moved, _ZERO)


def describe(event: FundEvent) -> str | None:
    """A notice in words."""
    match event:
        case FundRequirement():
            averages = f"averages {event.margin_average:,} and CEL {event.cel_average:,}"
            gaps = f"; business days with no balance: {event.days_without_balance}" * bool(event.days_without_balance)
            return f"Requirement for {event.month}: {event.requirement:,} ({averages}{gaps})"
        case FundCall():
            return f"{event.kind.capitalize()} of {event.amount:,} due by {event.deadline}"
        case FundUse():
            return f"{event.amount:,} used for default {event.default_id}; standstill through {event.standstill_until}"
        case FundStanding():
            return f"Status: {_status(event.status)}"
        case MarginCorrection():
            return f"{event.kind} {event.currency} margin of {event.date} corrected: {event.was:,} to {event.balance:,}"
    return None


def statement(operator: str, entries: Sequence[Line], position: FundPosition) -> Group:
    headers = ("Date", ">Entry", "<Detail", ">Amount", ">Trust", ">Contribution")
    table = new_table(f"Guarantees of {operator}, in US dollars", headers)
    for line in entries:
        money = map(figure, (line.amount, line.trust, line.contribution))
        table.add_row(str(line.date), str(line.entry or ""), line.detail, *money)
    return Group(table, *map(plain, _standing(position)))


def overview(events: Sequence[FundEvent]) -> Group:
    positions = latest_positions(events).values()
    headers = ("Operator", "Status", ">Trust", ">Contribution", ">Requirement", ">Called", "Due by")
    table = new_table("The guarantee fund, in US dollars", headers)
    for each in positions:
        called = sum((call.amount for call in each.calls), _ZERO) or None
        money = map(figure, (each.trust, each.contribution, each.requirement, called))
        status = "resigning" if each.resigning and each.status == "authorised" else _status(each.status)
        table.add_row(each.operator, status, *money, str(min((call.deadline for call in each.calls), default="")))
    totals = (sum((getattr(each, name) for each in positions), _ZERO) for name in ("trust", "contribution"))
    table.add_row("Total", "", *map(figure, totals), style="bold")
    parts: list[RenderableType] = [table]

    if defaults := [event for event in events if isinstance(event, FundDefault)]:
        table = new_table("Defaults", ("Date", "Default", "Operator", ">Loss", ">Its own", ">Others", ">Uncovered"))
        for one in defaults:
            split = (one.loss, one.from_trust + one.from_contribution, sum(one.shares.values(), _ZERO), one.uncovered)
            table.add_row(str(one.at.date()), one.default_id, one.operator, *map(figure, split))
        parts.append(table)
    latest = {type(event): event for event in events}
    if isinstance(standstill := latest.get(FundStandstill), FundStandstill) and standstill.until:
        parts.append(f"Standstill through {standstill.until}.")
    if isinstance(run := latest.get(FundRecalculation), FundRecalculation):
        parts.append(plain(f"Recalculation for {run.month}: {run.outcome}; {run.text}."))
    return Group(*parts)


def _standing(position: FundPosition) -> Iterator[str]:
    required = "not worked out yet" if position.requirement is None else figure(position.requirement)
    yield f"Status now: {_status(position.status)}{', with its resignation offered' * position.resigning}."
    yield f"Trust: {position.trust:,}; required: {position.trust_required:,}."
    yield f"Contribution: {position.contribution:,}; required: {required}; excess: {position.excess:,}."
    for part in position.restored:
        yield f"  {part.amount:,} of it is restored, and covers only defaults after D{part.after_default}."
    for call in position.calls:
        yield f"To pay by {call.deadline}: {call.amount:,} ({call.kind}), or it is debited from the clearing account."
    if position.to_restore:
        yield f"To be called when the standstill ends: {position.to_restore:,}."
    if position.bound_until:
        yield f"Nothing can be withdrawn until after {position.bound_until}."


def _status(status: str) -> str:
    return "not yet authorised" if status == "applicant" else status.replace("_", " ")
