"""What a state machine is to those who run it. There is no I/O here: machines import this module."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import Any, Literal, Protocol

from rueda_base.errors import StateError
from rueda_schemas.log import LOG_FORMAT, REVISION, DayStart

NEVER = datetime(9000, 1, 1, tzinfo=UTC)


@dataclass(slots=True, eq=False)
class Stream:
    """A topic partition that one machine writes, with the `seq` of its last event."""

    topic: str
    partition: int
    seq: int = 0

    def next_seq(self) -> int:
        """Take the number of the next event."""
        self.seq += 1
        return self.seq


# Each stream's topic, partition and last `seq`, as a machine stores them.
Numbering = list[tuple[str, int, int]]


class Outbox:
    """The messages that a machine has produced and its runner has not yet taken."""

    def __init__(self, numbering: Numbering | None = None) -> None:
        self.pending: list[tuple[Stream, Any]] = []
        self._streams = {(topic, part): Stream(topic, part, seq) for topic, part, seq in numbering or ()}

    def stream(self, topic: str, partition: int = 0) -> Stream:
        """Return the one `Stream` of a topic partition, which is made the first time that it is asked for."""
        key = (topic, partition)
        if key not in self._streams:
            self._streams[key] = Stream(topic, partition)
        return self._streams[key]

    def emit(self, stream: Stream, kind: Callable[..., Any], at: datetime, /, **fields: Any) -> None:
        """Number and queue an event. Hot paths do the same by hand, which saves the keyword handling."""
        self.pending.append((stream, kind(stream.next_seq(), at, **fields)))

    def take(self) -> list[tuple[Stream, Any]]:
        """Hand over the pending messages, in the order in which they were produced."""
        # The list itself stays, since machines keep its bound `append`.
        taken = self.pending.copy()
        self.pending.clear()
        return taken

    def count(self) -> int:
        """Count the events that have ever been numbered."""
        return sum(stream.seq for stream in self._streams.values())

    def numbering(self) -> Numbering:
        """List the streams that have had an event, for the machine's stored state."""
        return sorted((stream.topic, stream.partition, stream.seq) for stream in self._streams.values() if stream.seq)


class Machine(Protocol):
    """A state machine takes messages and gives events. The same messages always give the same events and state."""

    outbox: Outbox

    @property
    def next_due(self) -> datetime:
        """Say when its next timer fires, or NEVER. The gateway ticks then, and the simulator stops there."""

    def apply(self, message: Any) -> None:
        """Take one message, and put the events that follow from it in the outbox."""

    def starts_day(self, message: Any) -> date | None:
        """Return the date that `message` begins, if it is a day's first. The state before it is the checkpoint."""

    def dump(self) -> bytes:
        """Encode the whole state, with its format version."""


def require_known(start: DayStart) -> None:
    """Refuse a day that a later release began, which must not be run or replayed under these rules."""
    if start.format > LOG_FORMAT or start.revision > REVISION:
        raise StateError(
            f"{start.day.date} runs under log format {start.format} and revision {start.revision} of the rules, from "
            f"Rueda {start.release}; this release knows up to {LOG_FORMAT} and {REVISION}, so upgrade Rueda"
        )


# Who, besides the venue's own services, may read a topic. `oversight` is clearing, the supervisors and the general
# manager, and `delegates` are the officers who have that role in the venue file.
Audience = Literal["everyone", "officers", "oversight", "delegates"]
# What `rueda up` does when a service cannot run: it stops for a `vital` one, and stops for one that is
# `needed_at_start` only until the venue has opened. It opens without a `dispensable` one.
Importance = Literal["vital", "needed_at_start", "dispensable"]


@dataclass(frozen=True)
class Service:
    """All that the venue knows of a machine that is a function of its inputs, with one instance for each partition.

    Its topics, its Kafka user and its rights, its process, and its part in the simulator, in replay, in a backup, in
    a restore and in a prune all follow from this, once it is listed in `rueda.services`.
    """

    name: str
    # Its own log, which the gateway writes, or the outputs of other services.
    inputs: tuple[str, ...]
    # Topics that it alone writes, partition for partition.
    outputs: tuple[str, ...]
    # The union of the structs that its inputs carry.
    message_type: Any
    # Makes the machine of a partition, from a dump or with no state.
    create: Callable[[int, bytes | None], Machine]
    # The outputs that each audience may read.
    readers: Mapping[Audience, tuple[str, ...]] = field(default_factory=dict)
    # Outputs that the gateway reads and acts on exactly once. To answer senders, a service names
    # `topics.answers_of(name)` here and in `outputs`, and emits an `Answer` there.
    relayed_once: tuple[str, ...] = ()
    # Outputs that are read from their start, so that neither a prune nor a restore may cut them.
    kept_whole: tuple[str, ...] = ()
    importance: Importance = "vital"
    # With several inputs: whether the machine may take a message now. That must leave only one possible order.
    is_next: Callable[[Any, Any], bool] | None = None
    # The first of its own partitions of `reports.<sender>` and `supervision`. Only the services that
    # `topics.writer_of` names have any.
    answers_from: int | None = None
    # Whether it has the venue's number of partitions, or one.
    partitioned: bool = True
    # Whether its events go out with no transaction. After a crash it passes over those that are there.
    direct: bool = False
