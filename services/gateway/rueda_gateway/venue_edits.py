"""Taking in edits of the venue file. An edit changes the keys that were edited, and undoes no officer's decision."""

from contextlib import suppress
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import asdict, replace

from rueda_base.errors import InputError
from rueda_gateway.context import GatewayContext
from rueda_gateway.state import InstrumentRecord, MemberRecord
from rueda_schemas.reference import Issue, Member

Entry = TypeVar("Entry", bound=Struct)


def file_issue(context: GatewayContext, issue: Issue) -> InstrumentRecord:
    """Add an issue to the state, or replace it there, and return its record.

    A symbol keeps its first partition for good, even if it is removed and added again.
    """
    state = context.state
    instrument = context.venue.instrument(issue)
    record = state.issues.get(issue.symbol)
    is_new = record is None or record.removed
    if record is None:
        partition = state.emptiest_partition() if issue.partition is None else issue.partition
        record = state.issues[issue.symbol] = InstrumentRecord(issue, instrument, partition)
    if is_new:
        record.suspended_until = state.all_suspended_until or record.suspended_until
    record.issue, record.instrument, record.removed = issue, instrument, False
    return record


def follow_hours(context: GatewayContext) -> None:
    """Apply an edit of the file's hours to the lasting hours in force. Changes set for later dates stay."""
    state, hours, today = context.state, context.venue.hours, context.now.date()
    if state.hours_in_file not in (None, hours):
        edited = replace(state.hours_on(today, state.hours_in_file, lasting=True), **_edits(state.hours_in_file, hours))
        state.lasting_hours = {day: later for day, later in state.lasting_hours.items() if day > today}
        if edited != hours and edited.open < edited.close:
            state.lasting_hours[today] = edited
    state.hours_in_file = hours


def follow_members(context: GatewayContext) -> None:
    """Add, edit and drop members as the file has changed. One that an officer removed stays removed."""
    records, members = context.state.seats, context.venue.members
    for name, member in members.items():
        record = records.setdefault(name, MemberRecord(member, in_file=member))
        record.member = replace(record.member, **_member_edits(context, record, member))
        record.in_file = member
        if record.dropped:
            record.removed = record.dropped = False
    for name, record in records.items():
        if record.in_file and name not in members and not record.removed:
            record.removed = record.dropped = True


def follow_issues(context: GatewayContext) -> list[InstrumentRecord]:
    """Add, edit and drop issues as the file has changed, and return those that have just left it."""
    records, issues = context.state.issues, context.venue.issues
    for symbol, issue in issues.items():
        record = records.get(symbol) or file_issue(context, issue)
        if record.dropped or (record.in_file != issue and not record.removed):
            _edit_issue(context, record, issue)
        record.in_file, record.dropped = issue, False
    dropped = []
    for symbol, record in records.items():
        if record.in_file and symbol not in issues and not record.removed:
            record.removed = record.dropped = True
            dropped.append(record)
        # An issue added by a supervisor keeps its last rules if its class has left the rulebook.
        with suppress(InputError):
            record.instrument = context.venue.instrument(record.issue)
    return dropped


def _edit_issue(context: GatewayContext, record: InstrumentRecord, issue: Issue) -> None:
    """Apply the keys that were edited in the file's entry, `issue`, to the issue as it stands."""
    current = record.issue
    edits = _edits(record.in_file, issue)
    filed_delisting = record.in_file.delisted_from if record.in_file else None
    # A delisting that an officer decided outlasts any edit.
    if current.delisted_from not in (None, filed_delisting):
        edits["delisted_from"] = current.delisted_from
    try:
        file_issue(context, replace(current, **edits))
    except InputError:
        # A supervisor's changes no longer fit the entry, as a collar on a class that has none.
        file_issue(context, replace(issue, delisted_from=edits.get("delisted_from", current.delisted_from)))


def _member_edits(context: GatewayContext, record: MemberRecord, member: Member) -> dict[str, Any]:
    """Return the edits to apply to a member.

    A limit that a supervisor set gives way to an edit of the member's own entry, and not to one of the general limit.
    """
    edits, decided = _edits(record.in_file, member), _edits(record.in_file, record.member)
    general = asdict(context.venue.limits)
    return {key: value for key, value in edits.items() if key not in decided or value != general.get(key)}


def _edits(before: Entry | None, after: Entry) -> dict[str, Any]:
    """Return the fields of `after` whose values differ from those of `before`."""
    old = asdict(before) if before else {}
    return {key: value for key, value in asdict(after).items() if value != old.get(key)}
