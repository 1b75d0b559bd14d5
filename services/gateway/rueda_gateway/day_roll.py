"""The start of a day: the venue file, the calendar and the officers' decisions, resolved onto the logs."""

from contextlib import suppress
from datetime import date

from rueda_base import RELEASE
from rueda_base.errors import InputError, StateError
from rueda_gateway.context import GatewayContext
from rueda_gateway.routes import ROUTES
from rueda_gateway.state import InstrumentRecord, MemberRecord
from rueda_market.fund.rules import fund_rules
from rueda_schemas import log
from rueda_schemas.reference import Day, Hours, Issue


def start_day(context: GatewayContext, today: date, seed: str) -> None:
    state, venue = context.state, context.venue
    context.now, context.changed = venue.at(today), True
    state.partitions = venue.partitions
    state.used_ids.clear()
    state.awaiting_consent.clear()
    state.one_off_hours = {day: hours for day, hours in state.one_off_hours.items() if day >= today}
    if state.hours_in_file != venue.hours:
        state.hours_in_file = venue.hours
        state.lasting_hours = {day: hours for day, hours in state.lasting_hours.items() if day > today}

    state.day = _resolve_day(context, today)
    context.write(context.all_logs(), log.DayStart(context.now, log.LOG_FORMAT, state.day, seed, log.REVISION, RELEASE))
    dropped = _follow_file(context)
    for route in ROUTES:
        for entry in route.start_day(context):
            context.write([context.outbox.stream(route.log)], entry)
    for member_record in state.seats.values():
        context.send_admission(member_record)
    for record in [*context.current_issues(), *dropped]:
        context.send_listing(record)
    context.update_routes()
    context.send_reference_data()
    context.send_participants()


def resume_day(context: GatewayContext) -> list[str]:
    """Takes in what the venue file has gained since the gateway last ran. Says which changes wait for the next day."""
    state, venue = context.state, context.venue
    if context.day.rulebook != venue.rulebook.name:
        raise StateError(f"this log runs under {context.day.rulebook}, not {venue.rulebook.name}; use another --data")
    if venue.partitions < state.partitions:
        raise StateError(f"this log has {state.partitions} partitions, and they cannot be reduced")

    newcomers = [MemberRecord(member, member) for name, member in venue.members.items() if name not in state.seats]
    for member_record in newcomers:
        state.seats[member_record.member.name] = member_record
        context.send_admission(member_record)
    if newcomers:
        context.changed = True
        context.send_participants()
    for symbol, issue in venue.issues.items():
        if symbol not in state.issues and (issue.partition or 0) < state.partitions:
            context.changed = True
            record = file_issue(context, issue)
            record.in_file = issue
            context.send_issue(record)

    waiting = [name for name, member_record in state.seats.items() if member_record.in_file != venue.members.get(name)]
    for symbol, record in state.issues.items():
        edited = record.in_file != venue.issues.get(symbol)
        if edited or (record.issue == record.in_file and record.instrument != venue.instrument(record.issue)):
            waiting.append(symbol)
    waiting += ["the hours"] * (state.hours_in_file != venue.hours)
    waiting += ["whether guarantees are required"] * (state.guarantees_required != fund_rules(venue).required)
    return waiting + ["the partitions"] * (state.partitions != venue.partitions)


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


def hours_of(context: GatewayContext, day: date) -> Hours:
    hours = context.state.hours_on(day, context.venue.hours)
    return Hours(context.venue.at(day, hours.open), context.venue.at(day, hours.close))


def _resolve_day(context: GatewayContext, today: date) -> Day:
    rulebook, calendar = context.venue.rulebook, context.venue.calendar
    if not calendar.is_trading_day(today):
        return Day(today, rulebook.name, None, ())
    longest = max(max(r.standard_term, r.max_special_term or 0, *r.other_terms) for r in rulebook.classes.values())
    dates = tuple(calendar.settlement_date(today, term) for term in range(longest + 1))
    return Day(today, rulebook.name, hours_of(context, today), dates)


def _follow_file(context: GatewayContext) -> list[InstrumentRecord]:
    """An entry that was edited in the file replaces what officers had made of it. Gives the issues that it dropped."""
    state, venue = context.state, context.venue
    for name, member in venue.members.items():
        if name not in state.seats or state.seats[name].in_file != member:
            state.seats[name] = MemberRecord(member, member)
    for name, member_record in state.seats.items():
        if member_record.in_file and name not in venue.members:
            member_record.in_file, member_record.removed = None, True

    for symbol, issue in venue.issues.items():
        if symbol not in state.issues or state.issues[symbol].in_file != issue:
            file_issue(context, issue).in_file = issue
    dropped = []
    for symbol, record in state.issues.items():
        if record.in_file and symbol not in venue.issues:
            record.in_file, record.removed = None, True
            dropped.append(record)
        # An issue added by a supervisor keeps its last rules if its class has left the rulebook.
        with suppress(InputError):
            record.instrument = venue.instrument(record.issue)
    return dropped
