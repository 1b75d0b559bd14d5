"""The start of a day: the venue file, the calendar and the desk's decisions, resolved onto the logs."""

from contextlib import suppress
from datetime import date

from rueda_bus.machine import StateError
from rueda_gateway.office import Office
from rueda_gateway.register import Filed, Seat
from rueda_market.errors import InputError
from rueda_market.fund_rules import fund_rules
from rueda_schemas import log
from rueda_schemas.reference import Day, Hours, Issue


def start_day(office: Office, today: date, seed: str) -> None:
    register, venue = office.register, office.venue
    office.now, office.changed = venue.at(today), True
    register.partitions = venue.partitions
    register.used_ids.clear()
    register.awaiting_consent.clear()
    register.one_off_hours = {day: hours for day, hours in register.one_off_hours.items() if day >= today}
    if register.hours_in_file != venue.hours:
        register.hours_in_file = venue.hours
        register.lasting_hours = {day: hours for day, hours in register.lasting_hours.items() if day > today}

    register.day = _resolve_day(office, today)
    office.write(office.all_logs(), log.DayStart(office.now, log.LOG_FORMAT, register.day, seed))
    dropped = _follow_file(office)
    for link in office.links:
        for entry in link.start_day(office):
            office.write([office.outbox.stream(link.log)], entry)
    for seat in register.seats.values():
        office.send_admission(seat)
    for filed in [*office.current_issues(), *dropped]:
        office.send_listing(filed)
    office.update_routes()
    office.send_reference_data()
    office.send_participants()


def resume_day(office: Office) -> list[str]:
    """Takes in what the venue file has gained since the gateway last ran. Says which changes wait for the next day."""
    register, venue = office.register, office.venue
    if office.day.rulebook != venue.rulebook.name:
        raise StateError(f"this log runs under {office.day.rulebook}, not {venue.rulebook.name}; use another --data")
    if venue.partitions < register.partitions:
        raise StateError(f"this log has {register.partitions} partitions, and they cannot be reduced")

    newcomers = [Seat(member, member) for name, member in venue.members.items() if name not in register.seats]
    for seat in newcomers:
        register.seats[seat.member.name] = seat
        office.send_admission(seat)
    if newcomers:
        office.changed = True
        office.send_participants()
    for symbol, issue in venue.issues.items():
        if symbol not in register.issues and (issue.partition or 0) < register.partitions:
            office.changed = True
            filed = file_issue(office, issue)
            filed.in_file = issue
            office.send_issue(filed)

    waiting = [name for name, seat in register.seats.items() if seat.in_file != venue.members.get(name)]
    for symbol, filed in register.issues.items():
        edited = filed.in_file != venue.issues.get(symbol)
        if edited or (filed.issue == filed.in_file and filed.instrument != venue.instrument(filed.issue)):
            waiting.append(symbol)
    waiting += ["the hours"] * (register.hours_in_file != venue.hours)
    waiting += ["whether guarantees are required"] * (register.guarantees_required != fund_rules(venue).required)
    return waiting + ["the partitions"] * (register.partitions != venue.partitions)


def file_issue(office: Office, issue: Issue) -> Filed:
    """A symbol keeps its first partition for good, even if it is removed and added again."""
    register = office.register
    instrument = office.venue.instrument(issue)
    filed = register.issues.get(issue.symbol)
    is_new = filed is None or filed.removed
    if filed is None:
        partition = register.emptiest_partition() if issue.partition is None else issue.partition
        filed = register.issues[issue.symbol] = Filed(issue, instrument, partition)
    if is_new:
        filed.suspended_until = register.all_suspended_until or filed.suspended_until
    filed.issue, filed.instrument, filed.removed = issue, instrument, False
    return filed


def hours_of(office: Office, day: date) -> Hours:
    hours = office.register.hours_on(day, office.venue.hours)
    return Hours(office.venue.at(day, hours.open), office.venue.at(day, hours.close))


def _resolve_day(office: Office, today: date) -> Day:
    rulebook, calendar = office.venue.rulebook, office.venue.calendar
    if not calendar.is_trading_day(today):
        return Day(today, rulebook.name, None, ())
    longest = max(max(r.standard_term, r.max_special_term or 0, *r.other_terms) for r in rulebook.classes.values())
    dates = tuple(calendar.settlement_date(today, term) for term in range(longest + 1))
    return Day(today, rulebook.name, hours_of(office, today), dates)


def _follow_file(office: Office) -> list[Filed]:
    """An entry that was edited in the file replaces what the desk had made of it. Gives the issues that it dropped."""
    register, venue = office.register, office.venue
    for name, member in venue.members.items():
        if name not in register.seats or register.seats[name].in_file != member:
            register.seats[name] = Seat(member, member)
    for name, seat in register.seats.items():
        if seat.in_file and name not in venue.members:
            seat.in_file, seat.removed = None, True

    for symbol, issue in venue.issues.items():
        if symbol not in register.issues or register.issues[symbol].in_file != issue:
            file_issue(office, issue).in_file = issue
    dropped = []
    for symbol, filed in register.issues.items():
        if filed.in_file and symbol not in venue.issues:
            filed.in_file, filed.removed = None, True
            dropped.append(filed)
        # An issue added by the desk keeps its last rules if its class has left the rulebook.
        with suppress(InputError):
            filed.instrument = venue.instrument(filed.issue)
    return dropped
