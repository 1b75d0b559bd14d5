"""The real services in one process, on simulated time.

The gateway and the services are the same state machines that run on Kafka. Here `_pump` does Kafka's part: it hands
each message that one of them writes to those that read its topic, until none has more to say. Time moves only in
`advance`, which stops at each timer that is due on the way.
"""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from msgspec import json

from rueda.services import SERVICES, gateway_news
from rueda_bus.machine import NEVER, Machine, Stream
from rueda_gateway.machine import Gateway
from rueda_market.commands import partial_command
from rueda_market.venue import Venue
from rueda_matcher.machine import Matcher
from rueda_schemas.base import Command, Event, Refusal
from rueda_schemas.log import Entry

_INSTANT = timedelta(microseconds=1)


class Simulator:
    """A venue with no broker. Move time with `advance`, give commands to `send`, and read the events with `take`.

    With `keep_log`, `take` gives the services' input logs too.
    """

    def __init__(self, venue: Venue, seed: str = "0", keep_log: bool = False) -> None:
        self.venue = venue
        self.gateway = Gateway(venue, lambda: seed)
        self.gateway.context.secret = seed.encode()
        self.machines: dict[tuple[str, int], Machine] = {}
        self._keep_log = keep_log
        # The machines that read each stream. None stands for the gateway.
        self._readers: dict[Stream, list[Machine | None]] = {}
        # The streams that are a service's input log.
        self._logs: set[Stream] = set()
        # The services other than the matcher that the gateway routes to. It sends them a tick only when one is due.
        self._routed: list[Machine] = []
        # The offset of each sender's latest command.
        self._offsets: dict[str, int] = {}
        self._published: list[tuple[Stream, Any]] = []
        # No timer is due and no day ends before this.
        self._horizon = NEVER

    @property
    def now(self) -> datetime:
        """Venue time."""
        return self.gateway.context.now

    @property
    def next_due(self) -> datetime:
        """The time before which no timer fires and no day ends."""
        return self._horizon

    def forget_ids(self, member: str, prefix: str) -> None:
        """Free the memory of a member's ids that begin with `prefix`, which it must never repeat."""
        for machine in self.machines.values():
            if isinstance(machine, Matcher):
                for security in machine.state.securities.values():
                    if sender := security.senders.get(member):
                        sender.used_ids = {used for used in sender.used_ids if not used.startswith(prefix)}

    def advance(self, to: datetime) -> None:
        """Move time forward, firing each timer on the way. The first call starts at that day's midnight."""
        # A time that is in the venue's zone already is not converted, which saves time on every command.
        if to.tzinfo is not self.gateway.context.now.tzinfo or self.gateway.day_ends is None:
            to = self.venue.local(to)
        if self.gateway.day_ends is None:
            self._tick(self.venue.at(to.date()))
        while self._horizon <= to:
            self._tick(self.venue.local(self._horizon))
        self.gateway.set_time(to)

    def outage(self, until: datetime) -> None:
        """Take the venue down from now until a later time, and then bring it back."""
        self.gateway.suffer_outage(self.venue.local(until))
        self._pump()
        self.advance(until)
        self.gateway.resume_service()
        self._pump()

    def send(self, sender: str, command: Command | Mapping[str, Any] | bytes, officer: bool | None = None) -> None:
        """Send a command now. Unless `officer` says which, the venue file tells an officer from a member."""
        if self.gateway.day_ends is None:
            raise RuntimeError("call advance() first, to say what time it is")
        offset = self._offsets[sender] = self._offsets.get(sender, -1) + 1
        value = command if isinstance(command, bytes) else json.encode(command)
        is_officer = sender in self.venue.officers if officer is None else officer
        self.gateway.receive(sender, is_officer, offset, value)
        self._pump()

    def refuse(self, sender: str, value: bytes, fault: str) -> None:
        """Answer a record as malformed, for a fault that its sender's own machine found."""
        self.gateway.context.answer(sender, partial_command(value), Refusal("malformed", fault))
        self._pump()

    def take(self) -> list[tuple[str, Event]]:
        """Return the events since the last call, in order, each with its topic."""
        return [(stream.topic, event) for stream, event in self.take_by_stream()]

    def take_by_stream(self) -> list[tuple[Stream, Any]]:
        """Return what `take` would, but each event with its stream, which has a topic and a partition."""
        published, self._published = self._published, []
        return published if self._keep_log else [item for item in published if item[0] not in self._logs]

    def _tick(self, at: datetime) -> None:
        """Give the services a tick of the clock, and work out when the next one is needed."""
        self.gateway.set_time(at)
        self.gateway.tick(routed=any(machine.next_due <= at for machine in self._routed))
        self._pump()
        day_ends = self.gateway.day_ends or NEVER
        due = min(day_ends + _INSTANT, self.gateway.next_due, *(machine.next_due for machine in self.machines.values()))
        self._horizon = self.venue.local(due)

    def _pump(self) -> None:
        """Carry every message to its readers, as Kafka would. The queue grows while it is walked."""
        queue, all_readers = self.gateway.outbox.take(), self._readers
        for stream, message in queue:
            for machine in all_readers[stream] if stream in all_readers else self._connect(stream, message):
                if machine is None:
                    self.gateway.relay(message)
                    queue += self.gateway.outbox.take()
                    continue
                machine.apply(message)
                pending = machine.outbox.pending
                queue += pending
                pending.clear()
                if (due := machine.next_due) is not NEVER and due < self._horizon:
                    self._horizon = due
        self._published += queue
        if self.gateway.context.changed:
            # An officer may have changed the hours.
            self.gateway.context.changed = False
            self._horizon = min(self._horizon, self.gateway.next_due)

    def _connect(self, stream: Stream, first: object) -> list[Machine | None]:
        """Find the machines that read a stream, starting them if need be, on seeing its first message."""
        readers = self._readers[stream] = []
        for name, service in SERVICES.items():
            if stream.topic in service.inputs:
                if (name, stream.partition) not in self.machines:
                    self.machines[name, stream.partition] = service.create(stream.partition, None)
                readers.append(self.machines[name, stream.partition])
        if stream.topic in self.gateway.context.service_logs:
            self._routed += filter(None, readers)
        if stream.topic in gateway_news():
            readers.append(None)
        if isinstance(first, Entry):
            self._logs.add(stream)
        return readers
