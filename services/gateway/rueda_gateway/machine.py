"""The gateway's logic: it validates, stamps and routes. Time and the day's seed are given to it."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from msgspec import json
from msgspec.structs import replace

from rueda_bus.gateway_cursor import CURSOR_FORMAT, GatewayCursor
from rueda_bus.machine import Outbox, Stream
from rueda_gateway import day_end, day_roll, operations, outages
from rueda_gateway.context import GatewayContext
from rueda_gateway.roles import refusal_for
from rueda_gateway.routes import ROUTES
from rueda_gateway.state import FORMAT, GatewayState
from rueda_market.commands import Malformed, decode, partial_command
from rueda_market.venue import Venue
from rueda_schemas import log, topics
from rueda_schemas.answers import Answer
from rueda_schemas.base import Command, Event, Refusal
from rueda_schemas.day_end import PartitionCount
from rueda_schemas.events import ClosingPrice
from rueda_schemas.officers import Annul, Consent
from rueda_schemas.orders import Amend, Cancel, CancelAll, Cross, New
from rueda_schemas.supervision import Alert

ORDER_COMMANDS = frozenset((New, Cancel, Amend, Cross))
# The commands that are refused as `too_late` once they have waited too long. A cancel never is.
_PERISHABLE: tuple[type[Command], ...] = (New, Amend, Cross, *(kind for route in ROUTES for kind in route.perishable))
_ROUTE_OF = {kind: route for route in ROUTES for kind in route.roles}
# The smallest step of venue time.
INSTANT = timedelta(microseconds=1)


def _relay_close(context: GatewayContext, close: ClosingPrice) -> None:
    """Pass a closing price to its symbol's matcher, and to the services that ask for closes."""
    home = context.log_of(context.state.issues[close.symbol])
    context.write([home, *context.logs_taking(log.Close)], log.Close(context.now, close))


def _relay_answer(context: GatewayContext, answer: Answer) -> None:
    """Publish an event for a service that has no partition of its own in the senders' reports and `supervision`."""
    if answer.to not in (None, *context.state.seats, *context.venue.officers):
        # A stranger has no topic, and a write that can never succeed would stop the gateway.
        context.emit(topics.SUPERVISION, Alert, text=f"a service answered {answer.to!r}, who is no member or officer")
        return
    topic = topics.reports_of(answer.to) if answer.to else topics.SUPERVISION
    stream = context.outbox.stream(topic, topics.GATEWAY_PARTITION)
    context.outbox.pending.append((stream, replace(answer.enclosed, seq=stream.next_seq(), at=context.now)))


# The events that the gateway carries from one service to another.
RELAYS: dict[type[Event], Callable[[GatewayContext, Any], None]] = {
    ClosingPrice: _relay_close,
    Answer: _relay_answer,
    PartitionCount: day_end.take_count,
    Alert: lambda context, alert: context.emit(topics.SUPERVISION, Alert, text=alert.text),
    **{kind: relay for route in ROUTES for kind, relay in route.relayed_events.items()},
}


class Gateway:
    """The logic that turns senders' records into entries on the services' logs. Its outputs collect in `outbox`."""

    def __init__(
        self, venue: Venue, new_seed: Callable[[], str], stored: bytes | None = None, memo: bytes | None = None
    ) -> None:
        """Start afresh, or from the `stored` state that `dump` gave and the cursor that `memo` gave."""
        state = FORMAT.read("the gateway's state", stored, GatewayState) if stored else GatewayState()
        last = CURSOR_FORMAT.read("the gateway's position", memo, GatewayCursor) if memo else None
        self.outbox = Outbox(last.numbering if last else None)
        self.context = GatewayContext(venue, state, self.outbox, {route.log: route.entries for route in ROUTES})
        for route in ROUTES:
            route.settings(venue)
        self._new_seed = new_seed
        # The last instant of the running day, if one has begun.
        self.day_ends: datetime | None = None
        if last is not None:
            self.context.movable_clock = last.test_clock
            self.context.now = venue.local(last.now)
            self._note_day_end()
            if state.restore_id is not None:
                outages.announce_restore(self.context)

    def dump(self) -> bytes:
        """Return the state, which is stored as a checkpoint whenever it changes."""
        return json.encode(self.context.state)

    def memo(self) -> bytes:
        """Return the time and the numbering, which change with every batch and are stored with every position."""
        now, test_clock = self.context.now, self.context.movable_clock
        return json.encode(GatewayCursor(CURSOR_FORMAT.number, now, self.outbox.numbering(), test_clock))

    def set_time(self, now: datetime) -> None:
        """Take `now`, in venue time, as the stamp of what follows. Every day on the way is started and ended."""
        while self.day_ends is None or now > self.day_ends:
            if self.day_ends is None:
                today = now.date()
            else:
                today = self.context.today + timedelta(days=1)
                self._move_to(self.day_ends)
                self.tick()
            day_roll.start_day(self.context, today, self._new_seed())
            self._note_day_end()
        self._move_to(now)

    @property
    def next_due(self) -> datetime:
        """Return when the gateway next has something to do by itself, or NEVER."""
        return day_end.due(self.context)

    def suffer_outage(self, until: datetime) -> None:
        """Note that nothing was served from the last stamp `until` then, and halt the market if that was long.

        Call `resume_service` once time has moved there.
        """
        if (until - self.context.now).total_seconds() > self.context.venue.outage_seconds:
            outages.begin(self.context, until)

    def resume_service(self) -> None:
        """End an outage, if one is in force."""
        if self.context.state.outage_from is not None:
            outages.end(self.context)

    def tick(self, routed: bool = True) -> None:
        """Tell the matchers the time, and with `routed` the other services too."""
        context = self.context
        context.write(context.all_logs() if routed else context.matcher_logs(), log.Clock(context.now))

    def relay(self, event: Event) -> None:
        """Carry one service's event to those who need it. A kind that is not in `RELAYS` is ignored."""
        if carry := RELAYS.get(type(event)):
            carry(self.context, event)

    def receive(self, sender: str, officer: bool, offset: int, value: bytes | None, late: bool = False) -> None:
        """Take one record from a sender's topic. `late` means that it waited there beyond the limit.

        A record that cannot be read is answered as `malformed`, and never raises.
        """
        try:
            command = decode(value)
        except Malformed as error:
            readable = partial_command(value)
            refusal = Refusal("malformed", str(error))
            self.context.answer(sender, readable, refusal, offset)
            if officer:
                self.context.record(sender, {"type": readable.type, "id": readable.id, "offset": offset}, refusal)
        else:
            self.submit(sender, officer, offset, command, late)

    def submit(self, sender: str, officer: bool, offset: int, command: Command, late: bool = False) -> None:
        """Check a command's sender and age, and send it to whoever decides it.

        That is a routed service, the gateway itself for an act on the whole venue, or else the matchers. A command on
        an unknown symbol has no matcher, so the gateway refuses it.
        """
        context = self.context
        is_order = type(command) in ORDER_COMMANDS
        symbol = getattr(command, "symbol", None)
        stream = context.routes.get(symbol)  # type: ignore[arg-type]
        # Nearly every command is a member's order on a known symbol, which needs none of the checks below.
        if is_order and stream and not officer and not late and sender in context.state.seats:
            self.outbox.pending.append((stream, log.Submission(context.now, sender, offset, command)))
            return

        refusal = refusal_for(command, sender, context.roles_of(sender, officer))
        if refusal is None and late and isinstance(command, _PERISHABLE):
            seconds = context.venue.limits_of(sender).command_age_seconds
            refusal = Refusal("too_late", f"it waited more than {seconds} s on its topic; send it anew with another id")
        if isinstance(command, CancelAll) and command.of_member not in (None, *context.state.seats):
            refusal = refusal or Refusal("malformed", f"there is no member {command.of_member!r}")

        if isinstance(command, Annul | Consent) and (record := context.state.issues.get(command.symbol or "")):
            # The trades of an issue that was removed can be annulled until they settle.
            stream = context.log_of(record)

        submission = log.Submission(context.now, sender, offset, command, officer=officer, refusal=refusal)
        if route := _ROUTE_OF.get(type(command)):
            for entry in route.prepare(context, submission):
                context.write([self.outbox.stream(route.log)], entry)
        elif operations.is_operation(command):
            operations.act(context, sender, officer, command, refusal)
        elif stream is not None or symbol is None:
            self._forward(submission, [stream] if stream else context.matcher_logs())
        else:
            context.answer_and_record(sender, command, self._unknown(symbol), on_record=officer or not is_order)

    def _forward(self, submission: log.Submission[Any], logs: list[Stream]) -> None:
        """Put a command on the matchers' logs. The first matcher answers it, and the others get a silent copy.

        Refusals go by the matcher too, since it alone knows whether a member's id is a repeat.
        """
        context, command = self.context, submission.command
        if submission.officer:
            submission.refusal = operations.use_id(context, submission.sender, command) or submission.refusal
        answering, *others = logs
        if submission.refusal is None:
            others += [self.outbox.stream(route.log) for route in ROUTES if type(command) in route.commands_copied]
        context.write([answering], submission)
        context.write(others, replace(submission, silent=True))

    def _unknown(self, symbol: str) -> Refusal:
        """Return the refusal for an unknown symbol, with the best hint that can be given."""
        routes = self.context.routes
        hint = f"see the topic {topics.REFERENCE_DATA}"
        if symbol.upper() in routes:
            hint = f"did you mean {symbol.upper()!r}?"
        elif 0 < len(routes) <= 12:
            hint = f"the symbols are {', '.join(routes)}"
        return Refusal("unknown_symbol", f"there is no symbol {symbol!r}; {hint}")

    def _move_to(self, now: datetime) -> None:
        """Move time forward within the day, and ask for the counts of trades at the moment when they fall due."""
        context = self.context
        while (due := day_end.due(context)) <= now:
            context.now = max(context.now, context.venue.local(due))
            # The first stop is the close of the hours. Only then is the last book's close worked out.
            if day_end.due(context) <= context.now:
                day_end.ask_for_counts(context)
        if now > context.now:
            context.now = now

    def _note_day_end(self) -> None:
        self.day_ends = self.context.venue.at(self.context.today + timedelta(days=1)) - INSTANT
