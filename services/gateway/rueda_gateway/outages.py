"""A gap in the gateway's service (BVM art. 20), and the start of a venue that was restored from a copy."""

from datetime import datetime, timedelta

from rueda_gateway.context import GatewayContext
from rueda_gateway.day_end import last_close
from rueda_gateway.day_roll import hours_of
from rueda_gateway.notices import owe_notice, tell_market
from rueda_schemas import log, topics
from rueda_schemas.day_end import LogRestored
from rueda_schemas.supervision import Alert

_WHEN = "%Y-%m-%d %H:%M:%S"


def begin(context: GatewayContext, until: datetime) -> None:
    """Halt the market from the last stamp, if any of the gap from there `until` now lies within trading hours."""
    if context.state.outage_from is None and _touches_trading(context, until):
        context.state.outage_from = context.now
        context.changed = True
        context.set_stops([*context.state.stops, "outage"])


def end(context: GatewayContext) -> None:
    """Lift the outage's halt, tell the market and the officers, and owe the regulator a notice."""
    state = context.state
    text = f"the system was out of service from {state.outage_from:{_WHEN}} to {context.now:{_WHEN}}"
    state.outage_from = None
    context.changed = True
    context.set_stops([stop for stop in state.stops if stop != "outage"])
    _announce(context, f"{text}; open books resume through a call")
    owe_notice(context, "system_stop", text)


def announce_restore(context: GatewayContext) -> None:
    """Tell everyone that the log was restored. The gateway's time is that of the last record that was kept."""
    state = context.state
    context.send_trade_numbers()
    # The fund's topics are never pruned, so only a restore can leave its readers without its positions.
    context.write([context.outbox.stream(topics.MARGINS)], log.Restate(context.now))
    context.emit(topics.DAY_END, LogRestored, kept_until=context.now, restore_id=state.restore_id)
    when = f"{context.now:{_WHEN}}"
    _announce(context, f"the venue was restored from a copy; orders, cancels and trades after {when} are gone")
    state.restore_id = None
    context.changed = True


def _announce(context: GatewayContext, text: str) -> None:
    context.emit(topics.SUPERVISION, Alert, text=text)
    tell_market(context, by="gateway", text=text)


def _touches_trading(context: GatewayContext, until: datetime) -> bool:
    """Return whether any day's session overlaps the time from the last stamp to `until`."""
    later = (context.today + timedelta(n) for n in range(1, (until.date() - context.today).days + 1))
    days = [context.day.hours, *(hours_of(context, day) for day in later if context.venue.calendar.is_trading_day(day))]
    return any(hours and hours.open < until and context.now < last_close(context, hours) for hours in days)
