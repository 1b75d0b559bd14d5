"""The gateway's state and its outputs: everything that it can put on a log or tell a sender."""

from collections.abc import Collection, Mapping
from datetime import date, datetime
from typing import Any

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
from rueda_schemas.market_data import Definition, TradingDay
from rueda_schemas.reference import Day, Interruption
from rueda_schemas.supervision import Act, Participants

# The log of each service other than the matcher, with the kinds of the matchers' entries that it gets too.
ServiceLogs = Mapping[str, Collection[type[log.Entry]]]
# How a command ended: None if it was done, a refusal, or words that say what it is still waiting for.
Outcome = Refusal | str | None


class GatewayContext:
    """What every part of the gateway works on: the venue file, the stored state, the time and the outbox."""

    def __init__(self, venue: Venue, state: GatewayState, outbox: Outbox, service_logs: ServiceLogs) -> None:
        self.venue = venue
        self.state = state
        self.outbox = outbox
        self.service_logs = service_logs
        # The secret behind the venue's keys for tenders. Whoever runs the gateway sets it, and it reaches no log.
        self.secret: bytes | None = None
        # Venue time, which stamps all that is written. Until it is set, it is earlier than any real time.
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
        # The matcher's log for each symbol that has not been removed.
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
        """Rebuild `routes`, after issues were added or removed."""
        self.routes = {record.issue.symbol: self.log_of(record) for record in self.current_issues()}

    def log_of(self, record: InstrumentRecord) -> Stream:
        """Return the log of the matcher that has an issue's books."""
        return self.outbox.stream(topics.ORDERS, record.partition)

    def matcher_logs(self) -> list[Stream]:
        return [self.outbox.stream(topics.ORDERS, partition) for partition in range(self.state.partitions)]

    def all_logs(self) -> list[Stream]:
        """Return every service's input log. Each needs the clock and the start of each day."""
        return self.matcher_logs() + [self.outbox.stream(topic) for topic in self.service_logs]

    def trade_logs(self) -> list[Stream]:
        """Return the input logs of the services that make trades."""
        return self.matcher_logs() + self.logs_taking(log.CountTrades)

    def logs_taking(self, kind: type[log.Entry]) -> list[Stream]:
        """Return the logs of the routed services that asked for this kind of the matchers' entries."""
        return [self.outbox.stream(topic) for topic, kinds in self.service_logs.items() if kind in kinds]

    def write(self, logs: list[Stream], entry: log.Entry) -> None:
        """Put one entry on each of the services' `logs`."""
        self.outbox.pending += [(stream, entry) for stream in logs]

    def emit(self, topic: str, kind: Any, /, **fields: Any) -> None:
        """Publish an event of this `kind`, numbered and stamped, on the gateway's own partition of `topic`."""
        self.outbox.emit(self.outbox.stream(topic, topics.GATEWAY_PARTITION), kind, self.now, **fields)

    def roles_of(self, sender: str, officer: bool) -> tuple[Role, ...]:
        """Return a sender's roles. `officer` says that the command came from a control topic."""
        if not officer:
            return ("member",) if sender in self.state.seats else ()
        roles = self.venue.officers.get(sender, ())
        return (*roles, "delegate") if roles and sender in self.state.delegates else roles

    def send_listing(self, record: InstrumentRecord) -> None:
        """Tell an issue's matcher, and the services that ask, its rules, its standing and what interrupts it."""
        interruptions: list[Interruption] = list(self.state.stops)
        if record.is_suspended(self.today):
            interruptions.insert(0, "suspension")
        if record.inactive:
            interruptions.insert(0, "inactive")
        standing, terms = record.standing(self.today), self.open_terms(record)
        listing = log.Listing(self.now, record.instrument, standing, tuple(interruptions), open_terms=terms)
        self.write([self.log_of(record), *self.logs_taking(log.Listing)], listing)

    def open_terms(self, record: InstrumentRecord) -> tuple[int, ...]:
        """Return the terms of an issue that are announced as open today."""
        return product_of(record.instrument).open_terms(self.today, self.venue.calendar.is_settlement_day)

    def has_open_standard_book(self, record: InstrumentRecord) -> bool:
        product = product_of(record.instrument)
        is_listed = record.standing(self.today) == "listed"
        return is_listed and product.is_open(self.day, product.rules.standard_term, self.open_terms(record))

    def set_stops(self, stops: list[Interruption]) -> None:
        """Replace the stops that apply to the whole market, and send every issue's listing again."""
        self.state.stops = stops
        for record in self.current_issues():
            self.send_listing(record)

    def send_trade_numbers(self) -> None:
        """Tell the services that make trades what to add to their numbers, for as long as a restore asks for it."""
        if self.today <= self.state.trade_base_until:
            self.write(self.trade_logs(), log.TradeNumbers(self.now, self.state.trade_base))

    def ask_for_restatement(self) -> None:
        """Have the services announce again what they carry over from earlier days."""
        self.state.restated = self.today
        self.changed = True
        self.write(self.matcher_logs() + self.logs_taking(log.Restate), log.Restate(self.now))

    def send_definition(self, record: InstrumentRecord) -> None:
        """Publish an issue's definition on `reference-data`."""
        today = {"date": self.today, "standing": record.standing(self.today), "open_terms": self.open_terms(record)}
        self.emit(topics.REFERENCE_DATA, Definition, instrument=record.instrument, partition=record.partition, **today)

    def send_issue(self, record: InstrumentRecord) -> None:
        """Route an issue that was added, changed or removed, and tell both the services and the public."""
        self.update_routes()
        self.send_listing(record)
        self.send_definition(record)

    def send_reference_data(self) -> None:
        """Publish the day, followed by the definition of every issue that has not been removed."""
        announced = {"restated": self.state.restated == self.today, "unannounced_before": self.state.unannounced_before}
        self.emit(topics.REFERENCE_DATA, TradingDay, day=self.day, **announced)
        for record in self.current_issues():
            self.send_definition(record)

    def send_admission(self, member_record: MemberRecord) -> None:
        """Tell the matchers, and the services that ask, a member's limits and whether it may trade."""
        member = member_record.member
        barred = self.state.bar_on(member_record)
        limit = self.venue.limits_of(member.name).resting_orders_per_symbol
        admission = log.Admission(self.now, member, barred, removed=barred is not None, resting_orders_per_symbol=limit)
        self.write(self.matcher_logs() + self.logs_taking(log.Admission), admission)

    def send_participants(self) -> None:
        """Publish the members, the officers' roles and the notices that are due, on `supervision`."""
        roles = {name: list(self.roles_of(name, officer=True)) for name in self.venue.officers}
        state = self.state
        # Release 0.1.0 kept only a notice's id, so while one of its notices is open the list cannot be given.
        due = list(state.notices.values()) if len(state.notices) == len(state.notices_open) else None
        self.emit(topics.SUPERVISION, Participants, members=state.members(), officers=roles, notices_due=due)

    def current_issues(self) -> list[InstrumentRecord]:
        """Return the issues that have not been removed, whether they are listed or not."""
        return [record for record in self.state.issues.values() if not record.removed]

    def answer(self, sender: str, about: PartialCommand, outcome: Outcome, offset: int | None = None) -> None:
        """Send the gateway's own report on a command. A command that is left pending is reported as accepted."""
        self.emit(
            topics.reports_of(sender),
            Report,
            id=about.id,
            order=about.id if about.type in ("new", "cross") else about.order,
            status="rejected" if isinstance(outcome, Refusal) else "accepted",
            filled=0,
            leaves=0,
            reason=outcome.reason if isinstance(outcome, Refusal) else None,
            text=outcome.text if isinstance(outcome, Refusal) else outcome,
            symbol=about.symbol,
            command=about.type,
            offset=offset,
        )

    def answer_and_record(self, sender: str, command: Command, outcome: Outcome, on_record: bool = True) -> None:
        """Answer a command and, if it is `on_record`, record it as an act."""
        fields = to_builtins(command)
        about = PartialCommand(command.id, fields["type"], symbol=fields.get("symbol"), order=fields.get("order"))
        self.answer(sender, about, outcome)
        if on_record:
            self.record(sender, fields, outcome)

    def record(self, sender: str, command: dict[str, Any], outcome: Outcome) -> None:
        """Put an act on record on `supervision`, whether it was done, refused or left pending (BVM art. 10)."""
        result: dict[str, Any] = {"outcome": "done" if outcome is None else "pending", "text": outcome}
        if isinstance(outcome, Refusal):
            result = {"outcome": "refused", "reason": outcome.reason, "text": outcome.text}
        self.emit(topics.SUPERVISION, Act, by=sender, command=command, **result)
