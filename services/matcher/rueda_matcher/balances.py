"""A running total of each checked account's fills, so that a reader needs one day's reports and no earlier ones."""

from rueda_market.accounts.totals import merged, positions_of, postings_of
from rueda_matcher.state import PartitionState
from rueda_schemas import topics
from rueda_schemas.balances import Balance
from rueda_schemas.log import Funding


def announce(state: PartitionState, entry: Funding) -> None:
    """Repeat a balance on this partition of its member's reports, with what the fills here have posted since."""
    accounts = state.balances.setdefault(entry.member, {})
    number, moved = accounts.pop(entry.account, (0, ()))
    moved = merged(moved, state.day.date) if number == entry.number else ()
    if entry.given is not None:
        accounts[entry.account] = entry.number, moved
    stream = state.outbox.stream(topics.reports_of(entry.member), state.own_partition)
    fields = {"account": entry.account, "number": entry.number, "id": entry.id, "given": entry.given}
    state.outbox.emit(stream, Balance, state.now, moved=moved, **fields)


def count_last_report(state: PartitionState, member: str) -> None:
    """Post the fill or annulment that was just reported to a member, if its account is checked."""
    _, report = state.pending[-1]
    accounts = state.balances.get(member, {})
    if report.account in accounts:
        number, moved = accounts[report.account]
        accounts[report.account] = number, merged([*moved, *positions_of(postings_of(report))])
