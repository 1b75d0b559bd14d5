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
    """A symbol keeps its first partition for good, even if it is removed and added again."""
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
    state, hours, today = context.state, context.venue.hours, context.now.date()
    if state.hours_in_file not in (None, hours):
        edited = replace(state.hours_on(today, state.hours_in_file, lasting=True), **_edits(state.hours_in_file, hours))
        state.lasting_hours = {day: each for day, each in state.lasting_hours.items() if day > today}
        if edited != hours and edited.open < edited.close:
            state.lasting_hours[today] = edited
    state.hours_in_file = hours


def follow_members(context: GatewayContext) -> None:
    records, members = context.state.seats, context.venue.members
    for name, member in members.items():
        record = records.setdefault(name, MemberRecord(member, member))
        record.member, record.in_file = replace(record.member, **_member_edits(context, record, member)), member
        record.removed, record.dropped = record.removed and not record.dropped, False
    for name, record in records.items():
        if record.in_file and name not in members and not record.removed:
            record.removed = record.dropped = True


def follow_issues(context: GatewayContext) -> list[InstrumentRecord]:
    """Gives the issues that have left the file."""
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
    edits, current = _edits(record.in_file, issue), record.issue
    if current.delisted_from not in (None, record.in_file and record.in_file.delisted_from):
        edits["delisted_from"] = current.delisted_from
    try:
        file_issue(context, replace(current, **edits))
    except InputError:
        # A supervisor's changes no longer fit the entry, as a collar on a class that has none.
        file_issue(context, replace(issue, delisted_from=edits.get("delisted_from", current.delisted_from)))


def _member_edits(context: GatewayContext, record: MemberRecord, member: Member) -> dict[str, Any]:
    """A limit that a supervisor set gives way to the member's own entry, and not to the general one."""
    edits, general = _edits(record.in_file, member), asdict(context.venue.limits)
    decided = _edits(record.in_file, record.member)
    return {key: value for key, value in edits.items() if key not in decided or value != general.get(key)}


def _edits(before: Entry | None, after: Entry) -> dict[str, Any]:
    old = asdict(before) if before else {}
    return {key: value for key, value in asdict(after).items() if value != old.get(key)}
