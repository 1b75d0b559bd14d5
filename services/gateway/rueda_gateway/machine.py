"""The gateway's logic: it validates, stamps and routes. Time and the day's seed are given to it."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from msgspec import Struct, json

from rueda_bus.machine import Numbering, Outbox, read_state
from rueda_gateway import days, desk
from rueda_gateway.decoding import Malformed, decode, remains_of
from rueda_gateway.links import LINKS
from rueda_gateway.office import Office
from rueda_gateway.register import FORMAT, Register
from rueda_gateway.roles import refusal_for
from rueda_market.venue import Venue
from rueda_schemas import log, topics
from rueda_schemas.base import Command, Event, Refusal
from rueda_schemas.events import ClosingPrice
from rueda_schemas.officers import Annul, Consent
from rueda_schemas.orders import Amend, Cancel, CancelAll, Cross, New
from rueda_schemas.supervision import Alert

_ORDER_COMMANDS = frozenset((New, Cancel, Amend, Cross))
_PERISHABLE: tuple[type[Command], ...] = (New, Amend, Cross, *(kind for link in LINKS for kind in link.perishable))
_LINK_OF = {kind: link for link in LINKS for kind in link.roles}
_INSTANT = timedelta(microseconds=1)


def _relay_close(office: Office, close: ClosingPrice) -> None:
    home = office.outbox.stream(topics.ORDERS, office.register.issues[close.symbol].partition)
    office.write([home, *office.hearers(log.Close)], log.Close(office.now, close))


# The events that the gateway carries from one service to another.
NEWS: dict[type[Event], Callable[[Office, Any], None]] = {
    ClosingPrice: _relay_close,
    Alert: lambda office, alert: office.emit(topics.SUPERVISION, Alert, text=alert.text),
    **{kind: relay for link in LINKS for kind, relay in link.news.items()},
}


class Memo(Struct):
    """The part of the gateway's state that changes with every batch."""

    format: int
    now: datetime
    numbering: Numbering
    test_clock: bool = False


class Gateway:
    def __init__(
        self, venue: Venue, new_seed: Callable[[], str], state: bytes | None = None, memo: bytes | None = None
    ) -> None:
        register = read_state("the gateway's state", state, Register, FORMAT) if state else Register()
        last = read_state("the gateway's position", memo, Memo, FORMAT) if memo else None
        self.outbox = Outbox(last.numbering if last else None)
        self.office = Office(venue, register, self.outbox, LINKS)
        for link in LINKS:
            link.settings(venue)
        self._new_seed = new_seed
        # The last instant of the running day, if one has begun.
        self.day_ends: datetime | None = None
        if last is not None:
            self.office.movable_clock = last.test_clock
            self.office.now = venue.local(last.now)
            self._note_day_end()

    def dump(self) -> bytes:
        return json.encode(self.office.register)

    def memo(self) -> bytes:
        return json.encode(Memo(FORMAT, self.office.now, self.outbox.numbering(), self.office.movable_clock))

    def set_time(self, now: datetime) -> None:
        """Takes `now`, in venue time, as the stamp of what follows. Every day on the way is started and ended."""
        while self.day_ends is None or now > self.day_ends:
            if self.day_ends is None:
                today = now.date()
            else:
                today = self.office.today + timedelta(days=1)
                self.office.now = self.day_ends
                self.tick()
            days.start_day(self.office, today, self._new_seed())
            self._note_day_end()
        if now > self.office.now:
            self.office.now = now

    def tick(self, linked: bool = True) -> None:
        """Tells the matchers the time, and with `linked` the other services too."""
        office = self.office
        office.write(office.all_logs() if linked else office.matcher_logs(), log.Clock(office.now))

    def relay(self, event: Event) -> None:
        if carry := NEWS.get(type(event)):
            carry(self.office, event)

    def receive(self, sender: str, officer: bool, offset: int, value: bytes | None, late: bool = False) -> None:
        """Takes one record from a sender's topic. `late` means that it waited there beyond the limit."""
        try:
            command = decode(value)
        except Malformed as error:
            remains, refusal = remains_of(value), Refusal("malformed", str(error))
            self.office.answer(sender, remains, refusal, offset)
            if officer:
                self.office.record(sender, {"type": remains.type, "id": remains.id, "offset": offset}, refusal)
        else:
            self.submit(sender, officer, offset, command, late)

    def submit(self, sender: str, officer: bool, offset: int, command: Command, late: bool = False) -> None:
        office = self.office
        is_order = type(command) in _ORDER_COMMANDS
        symbol = getattr(command, "symbol", None)
        stream = office.routes.get(symbol)  # type: ignore[arg-type]
        if is_order and stream and not officer and not late and sender in office.register.seats:
            self.outbox.pending.append((stream, log.Submission(office.now, sender, offset, command)))
            return

        refusal = refusal_for(command, sender, office.roles_of(sender, officer))
        if refusal is None and late and isinstance(command, _PERISHABLE):
            seconds = office.venue.limits_of(sender).command_age_seconds
            refusal = Refusal("too_late", f"it waited more than {seconds} s on its topic; send it anew with another id")
        if isinstance(command, CancelAll) and command.of_member not in (None, *office.register.seats):
            refusal = refusal or Refusal("malformed", f"there is no member {command.of_member!r}")

        if isinstance(command, Annul | Consent) and (filed := office.register.issues.get(command.symbol or "")):
            # The trades of an issue that was removed can be annulled until they settle.
            stream = self.outbox.stream(topics.ORDERS, filed.partition)

        if link := _LINK_OF.get(type(command)):
            for entry in link.prepare(office, log.Submission(office.now, sender, offset, command, officer, refusal)):
                office.write([self.outbox.stream(link.log)], entry)
        elif desk.is_for_desk(command):
            desk.act(office, sender, officer, command, refusal)
        elif stream is not None or symbol is None:
            if officer:
                refusal = desk.use_id(office, sender, command) or refusal
            # Refusals go by the matcher too, since it alone knows whether a member's id is a repeat.
            for copy, each in enumerate([stream] if stream else office.matcher_logs()):
                office.write([each], log.Submission(office.now, sender, offset, command, officer, refusal, copy > 0))
            if refusal is None:
                others = [self.outbox.stream(link.log) for link in LINKS if type(command) in link.overhears]
                office.write(others, log.Submission(office.now, sender, offset, command, officer, silent=True))
        else:
            office.conclude(sender, command, self._unknown(symbol), on_record=officer or not is_order)

    def _unknown(self, symbol: str) -> Refusal:
        routes = self.office.routes
        hint = f"see the topic {topics.REFERENCE_DATA}"
        if symbol.upper() in routes:
            hint = f"did you mean {symbol.upper()!r}?"
        elif 0 < len(routes) <= 12:
            hint = f"the symbols are {', '.join(routes)}"
        return Refusal("unknown_symbol", f"there is no symbol {symbol!r}; {hint}")

    def _note_day_end(self) -> None:
        self.day_ends = self.office.venue.at(self.office.today + timedelta(days=1)) - _INSTANT
