"""The gateway's state and its outputs: everything that it can put on a log or tell a sender."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

from msgspec import to_builtins

from rueda_bus.machine import NEVER, Outbox, StateError, Stream
from rueda_gateway.decoding import Remains
from rueda_gateway.link import Link
from rueda_gateway.register import Filed, Register, Seat
from rueda_market.venue import Venue
from rueda_schemas import log, topics
from rueda_schemas.base import Command, Reason, Refusal, Role
from rueda_schemas.events import Report
from rueda_schemas.market_data import Definition, TradingDay
from rueda_schemas.reference import Day, Interruption
from rueda_schemas.supervision import Act, Participants


class Refused(Exception):
    """The desk rejects a command. It is raised before anything has changed."""

    def __init__(self, reason: Reason, text: str) -> None:
        self.refusal = Refusal(reason, text)


class Office:
    def __init__(self, venue: Venue, register: Register, outbox: Outbox, links: Sequence[Link] = ()) -> None:
        self.venue = venue
        self.register = register
        self.outbox = outbox
        self.links = links
        # The secret behind the venue's keys for tenders. Whoever runs the gateway sets it, and it reaches no log.
        self.secret: bytes | None = None
        self.now = NEVER.replace(year=1900)
        # Whether the register has changed since it was last stored.
        self.changed = False
        # A test venue's clock can be moved: the shell sets `movable_clock`, and obeys `clock_target`.
        self.movable_clock = False
        self.clock_target: datetime | None = None
        # Why Kafka would not create a new member's topics, by its name. The shell fills it.
        self.without_topics: dict[str, str] = {}
        self.routes: dict[str, Stream] = {}
        self.update_routes()

    @property
    def day(self) -> Day:
        if self.register.day is None:
            raise StateError("no day has begun")
        return self.register.day

    @property
    def today(self) -> date:
        return self.day.date

    def update_routes(self) -> None:
        self.routes.clear()
        for symbol, filed in self.register.issues.items():
            if not filed.removed:
                self.routes[symbol] = self.outbox.stream(topics.ORDERS, filed.partition)

    def matcher_logs(self) -> list[Stream]:
        return [self.outbox.stream(topics.ORDERS, partition) for partition in range(self.register.partitions)]

    def all_logs(self) -> list[Stream]:
        """Every service's input, each of which needs the clock and the start of each day."""
        return self.matcher_logs() + [self.outbox.stream(link.log) for link in self.links]

    def hearers(self, kind: type[log.Entry]) -> list[Stream]:
        """The logs of the linked services that asked for a kind of the matchers' entries."""
        return [self.outbox.stream(link.log) for link in self.links if kind in link.hears]

    def write(self, logs: list[Stream], entry: log.Entry) -> None:
        self.outbox.pending += [(stream, entry) for stream in logs]

    def emit(self, topic: str, kind: Any, /, **fields: Any) -> None:
        self.outbox.emit(self.outbox.stream(topic, topics.GATEWAY_PARTITION), kind, self.now, **fields)

    def roles_of(self, sender: str, officer: bool) -> tuple[Role, ...]:
        if not officer:
            return ("member",) if sender in self.register.seats else ()
        roles = self.venue.officers.get(sender, ())
        return (*roles, "delegate") if roles and sender in self.register.delegates else roles

    def send_listing(self, filed: Filed) -> None:
        interruptions: list[Interruption] = list(self.register.stops)
        if filed.is_suspended(self.today):
            interruptions.insert(0, "suspension")
        if filed.inactive:
            interruptions.insert(0, "inactive")
        listing = log.Listing(self.now, filed.instrument, filed.standing(self.today), tuple(interruptions))
        self.write([self.outbox.stream(topics.ORDERS, filed.partition), *self.hearers(log.Listing)], listing)

    def send_definition(self, filed: Filed) -> None:
        fields = {"instrument": filed.instrument, "standing": filed.standing(self.today), "partition": filed.partition}
        self.emit(topics.REFERENCE_DATA, Definition, date=self.today, **fields)

    def send_issue(self, filed: Filed) -> None:
        self.update_routes()
        self.send_listing(filed)
        self.send_definition(filed)

    def send_reference_data(self) -> None:
        self.emit(topics.REFERENCE_DATA, TradingDay, day=self.day)
        for filed in self.current_issues():
            self.send_definition(filed)

    def send_admission(self, seat: Seat) -> None:
        barred = self.register.bar_on(seat)
        self.write(
            self.matcher_logs() + self.hearers(log.Admission),
            log.Admission(self.now, seat.member, barred, removed=barred is not None),
        )

    def send_participants(self) -> None:
        roles = {name: list(self.roles_of(name, officer=True)) for name in self.venue.officers}
        self.emit(topics.SUPERVISION, Participants, members=self.register.members(), officers=roles)

    def current_issues(self) -> list[Filed]:
        return [filed for filed in self.register.issues.values() if not filed.removed]

    def answer(self, sender: str, about: Remains, outcome: Refusal | str | None, offset: int | None = None) -> None:
        refused = isinstance(outcome, Refusal)
        self.emit(
            topics.reports_of(sender),
            Report,
            id=about.id,
            order=about.id if about.type in ("new", "cross") else about.order,
            status="rejected" if refused else "accepted",
            filled=0,
            leaves=0,
            reason=outcome.reason if isinstance(outcome, Refusal) else None,
            text=outcome.text if isinstance(outcome, Refusal) else outcome,
            symbol=about.symbol,
            command=about.type,
            offset=offset,
        )

    def conclude(self, sender: str, command: Command, outcome: Refusal | str | None, on_record: bool = True) -> None:
        """Answers a command and records it as an act. Words as the outcome leave it pending, for that reason."""
        fields = to_builtins(command)
        self.answer(sender, Remains(command.id, fields["type"], fields.get("symbol"), fields.get("order")), outcome)
        if on_record:
            self.record(sender, fields, outcome)

    def record(self, sender: str, command: dict[str, Any], outcome: Refusal | str | None) -> None:
        result: dict[str, Any] = {"outcome": "done" if outcome is None else "pending", "text": outcome}
        if isinstance(outcome, Refusal):
            result = {"outcome": "refused", "reason": outcome.reason, "text": outcome.text}
        self.emit(topics.SUPERVISION, Act, by=sender, command=command, **result)
