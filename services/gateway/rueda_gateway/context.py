"""The gateway's state and its outputs: everything that it can put on a log or tell a sender."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any, Protocol

from msgspec import to_builtins

from rueda_base.errors import StateError
from rueda_bus.machine import NEVER, Outbox, Stream
from rueda_gateway.state import GatewayState, InstrumentRecord, MemberRecord
from rueda_market.commands import PartialCommand
from rueda_market.products import product_of
from rueda_market.venue import Venue
from rueda_schemas import log, topics
from rueda_schemas.base import Command, Refusal, Role
from rueda_schemas.events import Report
from rueda_schemas.log import Entry
from rueda_schemas.market_data import Definition, TradingDay
from rueda_schemas.reference import Day, Interruption
from rueda_schemas.supervision import Act, Participants


class ServiceLog(Protocol):
    """What the context needs of a `Route`."""

    @property
    def log(self) -> str: ...

    @property
    def entries(self) -> tuple[type[Entry], ...]: ...


class GatewayContext:
    def __init__(
        self, venue: Venue, state: GatewayState, outbox: Outbox, service_routes: Sequence[ServiceLog] = ()
    ) -> None:
        self.venue = venue
        self.state = state
        self.outbox = outbox
        self.service_routes = service_routes
        # The secret behind the venue's keys for tenders. Whoever runs the gateway sets it, and it reaches no log.
        self.secret: bytes | None = None
        self.now = NEVER.replace(year=1900)
        # Whether the state has changed since it was last stored.
        self.changed = False
        # A test venue's clock can be moved: the worker sets `movable_clock`, and obeys `clock_target`.
        self.movable_clock = False
        self.clock_target: datetime | None = None
        # Why Kafka would not create a new member's topics, by its name. The worker fills it.
        self.without_topics: dict[str, str] = {}
        # The first day of a log that has lost its start. The worker sets it on the upgrade to Rueda 0.3.0.
        self.log_cut_at: date | None = None
        self.routes: dict[str, Stream] = {}
        self.update_routes()

    @property
    def day(self) -> Day:
        if self.state.day is None:
            raise StateError("no day has begun")
        return self.state.day

    @property
    def today(self) -> date:
        return self.day.date

    def update_routes(self) -> None:
        self.routes.clear()
        for symbol, record in self.state.issues.items():
            if not record.removed:
                self.routes[symbol] = self.outbox.stream(topics.ORDERS, record.partition)

    def matcher_logs(self) -> list[Stream]:
        return [self.outbox.stream(topics.ORDERS, partition) for partition in range(self.state.partitions)]

    def all_logs(self) -> list[Stream]:
        """Every service's input, each of which needs the clock and the start of each day."""
        return self.matcher_logs() + [self.outbox.stream(route.log) for route in self.service_routes]

    def trade_logs(self) -> list[Stream]:
        """The inputs of the services that make trades."""
        return self.matcher_logs() + self.logs_taking(log.CountTrades)

    def logs_taking(self, kind: type[log.Entry]) -> list[Stream]:
        """The logs of the routed services that asked for a kind of the matchers' entries."""
        return [self.outbox.stream(route.log) for route in self.service_routes if kind in route.entries]

    def write(self, logs: list[Stream], entry: log.Entry) -> None:
        self.outbox.pending += [(stream, entry) for stream in logs]

    def emit(self, topic: str, kind: Any, /, **fields: Any) -> None:
        self.outbox.emit(self.outbox.stream(topic, topics.GATEWAY_PARTITION), kind, self.now, **fields)

    def roles_of(self, sender: str, officer: bool) -> tuple[Role, ...]:
        if not officer:
            return ("member",) if sender in self.state.seats else ()
        roles = self.venue.officers.get(sender, ())
        return (*roles, "delegate") if roles and sender in self.state.delegates else roles

    def send_listing(self, record: InstrumentRecord) -> None:
        interruptions: list[Interruption] = list(self.state.stops)
        if record.is_suspended(self.today):
            interruptions.insert(0, "suspension")
        if record.inactive:
            interruptions.insert(0, "inactive")
        listing = log.Listing(
            self.now, record.instrument, record.standing(self.today), tuple(interruptions), self.open_terms(record)
        )
        self.write([self.outbox.stream(topics.ORDERS, record.partition), *self.logs_taking(log.Listing)], listing)

    def open_terms(self, record: InstrumentRecord) -> tuple[int, ...]:
        """Return the terms of an issue that are announced as open today."""
        return product_of(record.instrument).open_terms(self.today, self.venue.calendar.is_settlement_day)

    def has_open_standard_book(self, record: InstrumentRecord) -> bool:
        product = product_of(record.instrument)
        is_listed = record.standing(self.today) == "listed"
        return is_listed and product.is_open(self.day, product.rules.standard_term, self.open_terms(record))

    def set_stops(self, stops: list[Interruption]) -> None:
        self.state.stops = stops
        for record in self.current_issues():
            self.send_listing(record)

    def send_trade_numbers(self) -> None:
        if self.today <= self.state.trade_base_until:
            self.write(self.trade_logs(), log.TradeNumbers(self.now, self.state.trade_base))

    def ask_for_restatement(self) -> None:
        """Has the services announce again what they carry over from earlier days."""
        self.state.restated, self.changed = self.today, True
        self.write(self.matcher_logs() + self.logs_taking(log.Restate), log.Restate(self.now))

    def send_definition(self, record: InstrumentRecord) -> None:
        fields = {
            "instrument": record.instrument,
            "standing": record.standing(self.today),
            "partition": record.partition,
            "open_terms": self.open_terms(record),
        }
        self.emit(topics.REFERENCE_DATA, Definition, date=self.today, **fields)

    def send_issue(self, record: InstrumentRecord) -> None:
        self.update_routes()
        self.send_listing(record)
        self.send_definition(record)

    def send_reference_data(self) -> None:
        announced = {"restated": self.state.restated == self.today, "unannounced_before": self.state.unannounced_before}
        self.emit(topics.REFERENCE_DATA, TradingDay, day=self.day, **announced)
        for record in self.current_issues():
            self.send_definition(record)

    def send_admission(self, member_record: MemberRecord) -> None:
        barred = self.state.bar_on(member_record)
        limits = self.venue.limits_of(member_record.member.name)
        admission = log.Admission(
            self.now,
            member_record.member,
            barred,
            removed=barred is not None,
            resting_orders_per_symbol=limits.resting_orders_per_symbol,
        )
        self.write(self.matcher_logs() + self.logs_taking(log.Admission), admission)

    def send_participants(self) -> None:
        roles = {name: list(self.roles_of(name, officer=True)) for name in self.venue.officers}
        state = self.state
        due = list(state.notices.values()) if len(state.notices) == len(state.notices_open) else None
        self.emit(topics.SUPERVISION, Participants, members=state.members(), officers=roles, notices_due=due)

    def current_issues(self) -> list[InstrumentRecord]:
        return [record for record in self.state.issues.values() if not record.removed]

    def answer(
        self, sender: str, about: PartialCommand, outcome: Refusal | str | None, offset: int | None = None
    ) -> None:
        rejected = isinstance(outcome, Refusal)
        self.emit(
            topics.reports_of(sender),
            Report,
            id=about.id,
            order=about.id if about.type in ("new", "cross") else about.order,
            status="rejected" if rejected else "accepted",
            filled=0,
            leaves=0,
            reason=outcome.reason if isinstance(outcome, Refusal) else None,
            text=outcome.text if isinstance(outcome, Refusal) else outcome,
            symbol=about.symbol,
            command=about.type,
            offset=offset,
        )

    def answer_and_record(
        self, sender: str, command: Command, outcome: Refusal | str | None, on_record: bool = True
    ) -> None:
        """Answers a command and records it as an act. Words as the outcome leave it pending, for that reason."""
        fields = to_builtins(command)
        self.answer(
            sender, PartialCommand(command.id, fields["type"], fields.get("symbol"), fields.get("order")), outcome
        )
        if on_record:
            self.record(sender, fields, outcome)

    def record(self, sender: str, command: dict[str, Any], outcome: Refusal | str | None) -> None:
        """BVM art. 10."""
        result: dict[str, Any] = {"outcome": "done" if outcome is None else "pending", "text": outcome}
        if isinstance(outcome, Refusal):
            result = {"outcome": "refused", "reason": outcome.reason, "text": outcome.text}
        self.emit(topics.SUPERVISION, Act, by=sender, command=command, **result)
