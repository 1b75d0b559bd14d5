"""Acts on the whole market: suspensions, stops, hours and messages (BVM art. 4, 11, 13, 20, 21)."""

from collections.abc import Sequence
from datetime import date

from msgspec.structs import replace

from rueda_gateway.context import GatewayContext
from rueda_gateway.day_roll import hours_of
from rueda_gateway.notices import owe_notice, tell_market
from rueda_gateway.operations.instruments import instrument_record, member_record_of
from rueda_gateway.state import InstrumentRecord
from rueda_market.rejections import Rejected
from rueda_market.rulebook import OpeningHours
from rueda_market.venue import check_hours
from rueda_schemas import log, officers, topics
from rueda_schemas.market_data import Message
from rueda_schemas.reference import Interruption

# Each day on the way is played out, so a slip of the year must not keep the venue busy for hours.
MAX_CLOCK_DAYS = 400


def suspend(context: GatewayContext, by: str, command: officers.Suspend) -> str:
    """Ask to suspend some securities, or all. Nothing is suspended until a second person consents (BVM art. 13)."""
    # This refuses an unknown symbol now, and not at the consent.
    _chosen(context, command.symbols)
    context.state.awaiting_consent.append((by, command))
    return "waiting for the general manager's consent"


def consent(context: GatewayContext, by: str, command: officers.Consent) -> None:
    """Consent to another officer's request, which suspends its securities for the rest of the day."""
    waiting = context.state.awaiting_consent
    asked = next((ask for who, ask in waiting if (who, ask.id) == (command.requester, command.request)), None)
    if asked is None:
        text = f"{command.requester} has no suspension {command.request!r} waiting; for an annulment, give its symbol"
        raise Rejected("unknown_order", text)
    if command.requester == by:
        raise Rejected("not_authorised", "a consent must come from a second person")
    for record in _chosen(context, asked.symbols):
        record.suspended_until = max(record.suspended_until or context.today, context.today)
        context.send_listing(record)
    if asked.symbols is None:
        context.state.all_suspended_until = max(context.state.all_suspended_until or context.today, context.today)
    waiting.remove((command.requester, asked))
    text = f"trading in {_names(asked.symbols)} is suspended for the day: {asked.reason}"
    tell_market(context, command.requester, text)
    owe_notice(context, "suspension", text)


def extend_suspension(context: GatewayContext, by: str, command: officers.ExtendSuspension) -> None:
    """Keep suspended securities suspended through a later date, as only the board may."""
    if command.until <= context.today:
        raise Rejected("too_late", f"`until` must be after today, {context.today}")
    for record in _suspended(context, command.symbols):
        record.suspended_until = command.until
    if command.symbols is None and (context.state.all_suspended_until or date.min) >= context.today:
        context.state.all_suspended_until = command.until
    text = f"the board extends the suspension of {_names(command.symbols)} through {command.until}: {command.reason}"
    tell_market(context, by, text)
    owe_notice(context, "suspension", text)


def lift_suspension(context: GatewayContext, by: str, command: officers.LiftSuspension) -> None:
    """End the suspension of some securities, or of all."""
    for record in _suspended(context, command.symbols):
        record.suspended_until = None
        context.send_listing(record)
    if command.symbols is None:
        context.state.all_suspended_until = None
    tell_market(context, by, f"the suspension of {_names(command.symbols)} is lifted")


def stop_market(context: GatewayContext, by: str, command: officers.StopMarket) -> None:
    _stop(context, by, "market_stop", "the supervisor has stopped the market")


def resume_market(context: GatewayContext, by: str, command: officers.ResumeMarket) -> None:
    _lift(context, by, ("market_stop",), "the supervisor has resumed the market")


def stop_system(context: GatewayContext, by: str, command: officers.StopSystem) -> None:
    """Stop all trading until the system is restored, and owe the regulator a notice (BVM art. 20)."""
    text = f"the system is stopped until it is restored: {command.reason}"
    _stop(context, by, "system_stop", text)
    owe_notice(context, "system_stop", text)


def interrupt(context: GatewayContext, by: str, command: officers.Interrupt) -> None:
    """Stop all trading as a precaution, until the system is restored (BVM art. 21)."""
    _stop(context, by, "precaution", f"precautionary interruption (interrupción cautelar): {command.reason}")


def restore_system(context: GatewayContext, by: str, command: officers.RestoreSystem) -> None:
    """End a stop of the system and a precautionary interruption, whichever are in force."""
    _lift(context, by, ("system_stop", "precaution"), "the system is restored")


def set_hours(context: GatewayContext, by: str, command: officers.SetHours) -> None:
    """Change the hours for one day or from a day on, with the notice that the rulebook asks for (BVM art. 4).

    A change for today reaches the matchers at once. A session that has opened keeps its opening time.
    """
    venue, state, today = context.venue, context.state, context.today
    hours = OpeningHours(open=command.open, close=command.close)
    check_hours(hours, venue.rulebook)
    kind = "hours_lasting" if command.lasting else "hours_once"
    rule = venue.rulebook.notices.get(kind)
    earliest = venue.calendar.add_business_days(today, rule.business_days_ahead if rule else 0)
    effective = command.effective or earliest
    if effective < earliest:
        raise Rejected("too_late", f"with the notice that is due, this change can take effect on {earliest} at best")
    if effective.year > today.year + 1:
        raise Rejected("malformed", f"{effective} is too far ahead; hours can be set up to the end of next year")
    if not command.lasting and not venue.calendar.is_trading_day(effective):
        raise Rejected("market_closed", f"{effective} is not a trading day")
    running = context.day.hours if effective == today else None
    if running and context.now >= running.close:
        raise Rejected("too_late", "today's session has closed")
    if running and venue.at(today, hours.close) < context.now:
        raise Rejected("too_late", f"{hours.close:%H:%M} has passed; close at {context.now:%H:%M} or later")

    hours_by_date = state.lasting_hours if command.lasting else state.one_off_hours
    hours_by_date[effective] = hours
    if running:
        changed = hours_of(context, today)
        if context.now >= running.open:
            changed.open = running.open
        state.day = replace(context.day, hours=changed)
        context.write(context.matcher_logs(), log.HoursChange(context.now, changed))
        context.send_reference_data()
    text = f"the hours are {hours.open:%H:%M} to {hours.close:%H:%M} {'from' if command.lasting else 'on'} {effective}"
    tell_market(context, by, text)
    owe_notice(context, kind, text, effective)


def delegate(context: GatewayContext, by: str, command: officers.Delegate) -> None:
    """Make an officer the general manager's delegate, or revoke that."""
    state = context.state
    if command.officer not in context.venue.officers:
        raise Rejected("malformed", f"there is no officer {command.officer!r}; add one under [officers]")
    if command.revoke and command.officer not in state.delegates:
        raise Rejected("malformed", f"{command.officer} was not made a delegate by a command")
    state.delegates = [name for name in state.delegates if name != command.officer]
    if not command.revoke:
        state.delegates.append(command.officer)
    context.send_participants()


def send_message(context: GatewayContext, by: str, command: officers.SendMessage) -> None:
    """Send a message to the whole market, or to one member (BVM art. 11c-e)."""
    if command.to is None:
        tell_market(context, by, command.text)
    else:
        member = member_record_of(context, command.to).member
        context.emit(topics.reports_of(member.name), Message, text=command.text, by=by)


def advance_clock(context: GatewayContext, by: str, command: officers.AdvanceClock) -> None:
    """Ask a test venue's clock to jump. Whoever runs the gateway makes the jump, after this is answered."""
    if not context.movable_clock:
        raise Rejected("unsupported", "only a venue started with --clock or --speed can have its clock moved")
    if command.to < context.now:
        raise Rejected("too_late", f"time cannot go back; it is {context.now.isoformat(timespec='seconds')}")
    if (command.to - context.now).days >= MAX_CLOCK_DAYS:
        raise Rejected("malformed", f"the clock moves less than {MAX_CLOCK_DAYS} days at a time")
    context.clock_target = context.state.clock_moved_to = command.to


def _chosen(context: GatewayContext, symbols: Sequence[str] | None) -> list[InstrumentRecord]:
    """Return the records of `symbols`, or of every issue for None. Refuse an unknown symbol."""
    return context.current_issues() if symbols is None else [instrument_record(context, symbol) for symbol in symbols]


def _suspended(context: GatewayContext, symbols: Sequence[str] | None) -> list[InstrumentRecord]:
    """Return the chosen issues that are suspended. Refuse if none is, or if one that was named is not."""
    chosen = _chosen(context, symbols)
    suspended = [record for record in chosen if record.is_suspended(context.today)]
    if not suspended or (symbols and suspended != chosen):
        text = "name only symbols that are suspended" if symbols else "none is suspended"
        raise Rejected("not_allowed_in_phase", text)
    return suspended


def _names(symbols: Sequence[str] | None) -> str:
    return ", ".join(symbols) if symbols else "all securities"


def _stop(context: GatewayContext, by: str, stop: Interruption, text: str) -> None:
    """Put a stop of the whole market in force, and announce it with `text`."""
    if stop in context.state.stops:
        raise Rejected("not_allowed_in_phase", "that is already in force")
    context.set_stops([*context.state.stops, stop])
    tell_market(context, by, text)


def _lift(context: GatewayContext, by: str, lifted: tuple[Interruption, ...], text: str) -> None:
    """End those of the `lifted` stops that are in force, and announce it with `text`."""
    left = [stop for stop in context.state.stops if stop not in lifted]
    if left == context.state.stops:
        raise Rejected("not_allowed_in_phase", f"no {' or '.join(lifted)} is in force")
    context.set_stops(left)
    tell_market(context, by, text)
