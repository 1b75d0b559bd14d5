"""The guarantee fund on a terminal: an operator's statement, the whole fund at a glance, and a stress test."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING

from rich.console import Group, RenderableType

from rueda.cli.terminal import figure, new_table, plain
from rueda.records.fund.history import latest_positions
from rueda.records.fund.statement import Line, status_in_words
from rueda_schemas.guarantees import FundDefault, FundEvent, FundPosition, FundRecalculation, FundStandstill

if TYPE_CHECKING:
    from rueda.records.fund.stress import Loss, Payer


def statement(lines: Sequence[Line], position: FundPosition) -> Group:
    """Lay out an operator's statement, with how it stands now below it."""
    headers = ("Date", ">Entry", "<Detail", ">Amount", ">Trust", ">Contribution")
    table = new_table(f"Guarantees of {position.operator}, in US dollars", headers)
    for line in lines:
        money = map(figure, (line.amount, line.trust, line.contribution))
        table.add_row(str(line.date), str(line.entry or ""), line.detail, *money)
    return Group(table, *map(plain, _standing(position)))


def overview(events: Sequence[FundEvent]) -> Group:
    """Lay out every operator's position, the defaults, any standstill, and the latest recalculation."""
    positions = latest_positions(events).values()
    headers = ("Operator", "Status", ">Trust", ">Contribution", ">Requirement", ">Called", "Due by")
    table = new_table("The guarantee fund, in US dollars", headers)
    for position in positions:
        status = "resigning" if position.resigning and position.status == "authorised" else position.status
        called = _total(call.amount for call in position.calls) or None
        money = map(figure, (position.trust, position.contribution, position.requirement, called))
        due_by = min((call.deadline for call in position.calls), default="")
        table.add_row(position.operator, status_in_words(status), *money, str(due_by))
    trusts = _total(position.trust for position in positions)
    contributions = _total(position.contribution for position in positions)
    table.add_row("Total", "", figure(trusts), figure(contributions), style="bold")
    parts: list[RenderableType] = [table]

    if defaults := [event for event in events if isinstance(event, FundDefault)]:
        table = new_table("Defaults", ("Date", "Default", "Operator", ">Loss", ">Its own", ">Others", ">Uncovered"))
        for default in defaults:
            its_own = default.from_trust + default.from_contribution
            split = (default.loss, its_own, _total(default.shares.values()), default.uncovered)
            table.add_row(str(default.at.date()), default.default_id, default.operator, *map(figure, split))
        parts.append(table)
    latest = {type(event): event for event in events}
    if isinstance(standstill := latest.get(FundStandstill), FundStandstill) and standstill.until:
        parts.append(f"Standstill through {standstill.until}.")
    if isinstance(run := latest.get(FundRecalculation), FundRecalculation):
        parts.append(plain(f"Recalculation for {run.month}: {run.outcome}; {run.text}."))
    return Group(*parts)


def stress_test(losses: Sequence["Loss"], payers: Sequence["Payer"]) -> Group:
    """Lay out how each loss would be covered, and what each other operator would pay."""
    headers = ("Defaulter", ">Loss", ">Its trust", ">Its contribution", ">The others", ">Uncovered")
    cover = new_table("If these defaulted together, in US dollars", headers)
    for loss in losses:
        split = (loss.loss, loss.from_trust, loss.from_contribution, _total(loss.shares.values()), loss.uncovered)
        cover.add_row(loss.operator, *map(figure, split))
    shares = new_table("The others' shares", ("Operator", ">Contribution", ">Pays", ">Left", ">To restore"))
    for payer in payers:
        shares.add_row(payer.operator, *map(figure, (payer.contribution, payer.pays, payer.left, payer.to_restore)))
    return Group(cover, shares if payers else "No other operator would pay.", "Nothing was changed.")


def _standing(position: FundPosition) -> Iterator[str]:
    """Yield the sentences that say what an operator holds and owes now."""
    required = "not worked out yet" if position.requirement is None else figure(position.requirement)
    resigning = ", with its resignation offered" if position.resigning else ""
    yield f"Status now: {status_in_words(position.status)}{resigning}."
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


def _total(amounts: Iterable[Decimal]) -> Decimal:
    """Add up dollars, so that even a total of none is written with its cents."""
    return sum(amounts, Decimal("0.00"))
