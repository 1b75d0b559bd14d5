"""The start of a day: the venue file, the calendar and the officers' decisions, resolved onto the logs."""

from datetime import date

from rueda_base import RELEASE
from rueda_base.errors import StateError
from rueda_gateway import balances, venue_edits
from rueda_gateway.context import GatewayContext
from rueda_gateway.routes import ROUTES
from rueda_gateway.state import InstrumentRecord, MemberRecord
from rueda_market.fund.rules import fund_rules
from rueda_market.products import PRODUCTS
from rueda_schemas import log, topics
from rueda_schemas.reference import Day, Hours
from rueda_schemas.supervision import Alert


def start_day(context: GatewayContext, today: date, seed: str) -> None:
    """Begin `today` at midnight: take in the venue file's edits, and put on the logs all that the day depends on.

    The order of the entries is part of the log, and services rely on it.
    """
    state, venue = context.state, context.venue
    context.now = venue.at(today)
    context.changed = True
    state.partitions = venue.partitions
    state.used_ids.clear()
    state.awaiting_consent.clear()
    state.one_off_hours = {day: hours for day, hours in state.one_off_hours.items() if day >= today}
    venue_edits.follow_hours(context)

    is_first_of_year = state.day is None or state.day.date.year != today.year
    state.day = _resolve_day(context, today)
    start = log.DayStart(context.now, log.LOG_FORMAT, state.day, seed, log.REVISION, RELEASE)
    start.icebergs = context.venue.rulebook.conventions.icebergs
    context.write(context.all_logs(), start)
    context.send_trade_numbers()
    venue_edits.follow_members(context)
    dropped = venue_edits.follow_issues(context)
    for route in ROUTES:
        for entry in route.start_day(context):
            context.write([context.outbox.stream(route.log)], entry)
    context.ask_for_restatement()
    for member_record in state.seats.values():
        context.send_admission(member_record)
    balances.follow_file(context, is_new_day=True)
    for record in [*context.current_issues(), *dropped]:
        context.send_listing(record)
    _mark_day_on_emptied_partitions(context, dropped)
    context.update_routes()
    context.send_reference_data()
    context.send_participants()
    if is_first_of_year and (warning := venue.calendar.warning_for(today.year)):
        context.emit(topics.SUPERVISION, Alert, text=warning)


def resume_day(context: GatewayContext) -> list[str]:
    """Take in the members, issues and balances that the venue file has gained since the gateway last ran.

    Return the names of the other things that were edited, which apply only from the next day.
    """
    state, venue = context.state, context.venue
    if context.day.rulebook != venue.rulebook.name:
        raise StateError(f"this log runs under {context.day.rulebook}, not {venue.rulebook.name}; use another --data")
    if venue.partitions < state.partitions:
        raise StateError(f"this log has {state.partitions} partitions, and they cannot be reduced")

    if state.restated != context.today:
        # An earlier release began this day.
        state.unannounced_before = context.log_cut_at
        context.ask_for_restatement()
        _mark_day_on_emptied_partitions(context, [])
        context.send_reference_data()
    newcomers = [MemberRecord(new, in_file=new) for name, new in venue.members.items() if name not in state.seats]
    for member_record in newcomers:
        state.seats[member_record.member.name] = member_record
        context.send_admission(member_record)
    if newcomers:
        context.changed = True
        context.send_participants()
    for symbol, issue in venue.issues.items():
        if symbol not in state.issues and (issue.partition or 0) < state.partitions:
            context.changed = True
            record = venue_edits.file_issue(context, issue)
            record.in_file = issue
            context.send_issue(record)
    balances.follow_file(context, is_new_day=False)

    # Every other edit waits for the next day.
    waiting = [name for name, record in state.seats.items() if _is_edited(record, venue.members.get(name))]
    for symbol, record in state.issues.items():
        entry = venue.issues.get(symbol)
        # An entry that is unchanged may still have other rules, if its class was edited.
        if _is_edited(record, entry) or (record.issue == entry and record.instrument != venue.instrument(record.issue)):
            waiting.append(symbol)
    if state.hours_in_file != venue.hours:
        waiting.append("the hours")
    if state.guarantees_required != fund_rules(venue).required:
        waiting.append("whether guarantees are required")
    if state.partitions != venue.partitions:
        waiting.append("the partitions")
    return waiting


def _mark_day_on_emptied_partitions(context: GatewayContext, dropped: list[InstrumentRecord]) -> None:
    """Announce a removed issue on each partition that has no other, since closing learns of a day only from a book."""
    in_use = {record.partition for record in [*context.current_issues(), *dropped]}
    removed = {record.partition: record for record in context.state.issues.values() if record.removed}
    for partition, record in removed.items():
        if partition not in in_use:
            listing = log.Listing(context.now, record.instrument, "removed", marks_day=True)
            context.write([context.log_of(record)], listing)


def _is_edited(record: MemberRecord | InstrumentRecord, entry: object) -> bool:
    """Return whether the venue file's `entry` for a record, or its absence, is news to the gateway."""
    if entry is None:
        return record.in_file is not None and not record.removed
    return record.dropped or record.in_file != entry


def hours_of(context: GatewayContext, day: date) -> Hours:
    """Return a day's hours as instants. The calendar's early close applies unless an officer set that very day's."""
    hours = context.state.hours_on(day, context.venue.hours)
    early = None if day in context.state.one_off_hours else context.venue.calendar.early_close(day)
    close = early if early and hours.open < early < hours.close else hours.close
    return Hours(context.venue.at(day, hours.open), context.venue.at(day, close))


def _resolve_day(context: GatewayContext, today: date) -> Day:
    rulebook, calendar = context.venue.rulebook, context.venue.calendar
    if not calendar.is_trading_day(today):
        return Day(today, rulebook.name, None, ())
    terms = (PRODUCTS[rules.product].longest_settlement_term(rules) for rules in rulebook.classes.values())
    longest = max(terms, default=0)
    dates = tuple(calendar.settlement_date(today, term) for term in range(longest + 1))
    return Day(today, rulebook.name, hours_of(context, today), dates)
