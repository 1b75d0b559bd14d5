"""The desk's hold on the whole market: suspensions, stops, hours and messages (BVM art. 4, 11, 13, 20, 21)."""

from collections.abc import Sequence
from datetime import date

from msgspec.structs import replace

from rueda_gateway.days import hours_of
from rueda_gateway.desk_issues import filed_as, seat_of
from rueda_gateway.notices import owe_notice, tell_market
from rueda_gateway.office import Office, Refused
from rueda_gateway.register import Filed
from rueda_market.rulebook import OpeningHours
from rueda_market.venue import check_hours
from rueda_schemas import log, officers, topics
from rueda_schemas.market_data import Message
from rueda_schemas.reference import Interruption

# Each day on the way is played out, so a slip of the year must not keep the venue busy for hours.
MAX_CLOCK_DAYS = 400


def suspend(office: Office, by: str, command: officers.Suspend) -> str:
    _chosen(office, command.symbols)
    office.register.awaiting_consent.append((by, command))
    return "waiting for the general manager's consent"


def consent(office: Office, by: str, command: officers.Consent) -> None:
    waiting = office.register.awaiting_consent
    asked = next((c for who, c in waiting if (who, c.id) == (command.requester, command.request)), None)
    if asked is None:
        text = f"{command.requester} has no suspension {command.request!r} waiting; for an annulment, give its symbol"
        raise Refused("unknown_order", text)
    if command.requester == by:
        raise Refused("not_authorised", "a consent must come from a second person")
    for filed in _chosen(office, asked.symbols):
        filed.suspended_until = max(filed.suspended_until or office.today, office.today)
        office.send_listing(filed)
    if asked.symbols is None:
        office.register.all_suspended_until = max(office.register.all_suspended_until or office.today, office.today)
    waiting.remove((command.requester, asked))
    text = f"trading in {_names(asked.symbols)} is suspended for the day: {asked.reason}"
    tell_market(office, command.requester, text)
    owe_notice(office, "suspension", text)


def extend_suspension(office: Office, by: str, command: officers.ExtendSuspension) -> None:
    if command.until <= office.today:
        raise Refused("too_late", f"`until` must be after today, {office.today}")
    for filed in _suspended(office, command.symbols):
        filed.suspended_until = command.until
    if command.symbols is None and (office.register.all_suspended_until or date.min) >= office.today:
        office.register.all_suspended_until = command.until
    text = f"the board extends the suspension of {_names(command.symbols)} through {command.until}: {command.reason}"
    tell_market(office, by, text)
    owe_notice(office, "suspension", text)


def lift_suspension(office: Office, by: str, command: officers.LiftSuspension) -> None:
    for filed in _suspended(office, command.symbols):
        filed.suspended_until = None
        office.send_listing(filed)
    if command.symbols is None:
        office.register.all_suspended_until = None
    tell_market(office, by, f"the suspension of {_names(command.symbols)} is lifted")


def stop_market(office: Office, by: str, command: officers.StopMarket) -> None:
    _stop(office, by, "market_stop", "the supervisor has stopped the market")


def resume_market(office: Office, by: str, command: officers.ResumeMarket) -> None:
    _lift(office, by, ("market_stop",), "the supervisor has resumed the market")


def stop_system(office: Office, by: str, command: officers.StopSystem) -> None:
    text = f"the system is stopped until it is restored: {command.reason}"
    _stop(office, by, "system_stop", text)
    owe_notice(office, "system_stop", text)


def interrupt(office: Office, by: str, command: officers.Interrupt) -> None:
    _stop(office, by, "precaution", f"precautionary interruption (interrupción cautelar): {command.reason}")


def restore_system(office: Office, by: str, command: officers.RestoreSystem) -> None:
    _lift(office, by, ("system_stop", "precaution"), "the system is restored")


def set_hours(office: Office, by: str, command: officers.SetHours) -> None:
    venue, register, today = office.venue, office.register, office.today
    hours = OpeningHours(open=command.open, close=command.close)
    check_hours(hours, venue.rulebook)
    kind = "hours_lasting" if command.lasting else "hours_once"
    rule = venue.rulebook.notices.get(kind)
    earliest = venue.calendar.add_business_days(today, rule.business_days_ahead if rule else 0)
    effective = command.effective or earliest
    if effective < earliest:
        raise Refused("too_late", f"with the notice that is due, this change can take effect on {earliest} at best")
    if effective.year > today.year + 1:
        raise Refused("malformed", f"{effective} is too far ahead; hours can be set up to the end of next year")
    if not command.lasting and not venue.calendar.is_trading_day(effective):
        raise Refused("market_closed", f"{effective} is not a trading day")
    running = office.day.hours if effective == today else None
    if running and office.now >= running.close:
        raise Refused("too_late", "today's session has closed")
    if running and venue.at(today, hours.close) < office.now:
        raise Refused("too_late", f"{hours.close:%H:%M} has passed; close at {office.now:%H:%M} or later")

    (register.lasting_hours if command.lasting else register.one_off_hours)[effective] = hours
    if running:
        changed = hours_of(office, today)
        if office.now >= running.open:
            changed.open = running.open
        register.day = replace(office.day, hours=changed)
        office.write(office.matcher_logs(), log.HoursChange(office.now, changed))
        office.send_reference_data()
    text = f"the hours are {hours.open:%H:%M} to {hours.close:%H:%M} {'from' if command.lasting else 'on'} {effective}"
    tell_market(office, by, text)
    owe_notice(office, kind, text, effective)


def delegate(office: Office, by: str, command: officers.Delegate) -> None:
    register = office.register
    if command.officer not in office.venue.officers:
        raise Refused("malformed", f"there is no officer {command.officer!r}; add one under [officers]")
    if command.revoke and command.officer not in register.delegates:
        raise Refused("malformed", f"{command.officer} was not made a delegate by a command")
    register.delegates = [name for name in register.delegates if name != command.officer]
    if not command.revoke:
        register.delegates.append(command.officer)
    office.send_participants()


def send_message(office: Office, by: str, command: officers.SendMessage) -> None:
    if command.to is None:
        tell_market(office, by, command.text)
    else:
        office.emit(topics.reports_of(seat_of(office, command.to).member.name), Message, text=command.text, by=by)


def advance_clock(office: Office, by: str, command: officers.AdvanceClock) -> None:
    if not office.movable_clock:
        raise Refused("unsupported", "only a venue started with --clock or --speed can have its clock moved")
    if command.to < office.now:
        raise Refused("too_late", f"time cannot go back; it is {office.now.isoformat(timespec='seconds')}")
    if (command.to - office.now).days >= MAX_CLOCK_DAYS:
        raise Refused("malformed", f"the clock moves less than {MAX_CLOCK_DAYS} days at a time")
    office.clock_target = command.to


def _chosen(office: Office, symbols: Sequence[str] | None) -> list[Filed]:
    return office.current_issues() if symbols is None else [filed_as(office, symbol) for symbol in symbols]


def _suspended(office: Office, symbols: Sequence[str] | None) -> list[Filed]:
    chosen = _chosen(office, symbols)
    suspended = [filed for filed in chosen if filed.is_suspended(office.today)]
    if not suspended or (symbols and suspended != chosen):
        raise Refused(
            "not_allowed_in_phase", "name only symbols that are suspended" if symbols else "none is suspended"
        )
    return suspended


def _names(symbols: Sequence[str] | None) -> str:
    return ", ".join(symbols) if symbols else "all securities"


def _stop(office: Office, by: str, stop: Interruption, text: str) -> None:
    if stop in office.register.stops:
        raise Refused("not_allowed_in_phase", "that is already in force")
    _set_stops(office, by, [*office.register.stops, stop], text)


def _lift(office: Office, by: str, lifted: tuple[Interruption, ...], text: str) -> None:
    left = [stop for stop in office.register.stops if stop not in lifted]
    if left == office.register.stops:
        raise Refused("not_allowed_in_phase", f"no {' or '.join(lifted)} is in force")
    _set_stops(office, by, left, text)


def _set_stops(office: Office, by: str, stops: list[Interruption], text: str) -> None:
    office.register.stops = stops
    for filed in office.current_issues():
        office.send_listing(filed)
    tell_market(office, by, text)
