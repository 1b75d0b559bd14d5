"""Comparing the events that a recovering machine gives with those that the log holds. There is no I/O here.

Whoever reads the log has been told what it holds. A process that computes something else would go on from a state that
nobody knows of, and so it must not go on at all.

A `Comparison` serves one output partition, and has two queues: the log's records, and the machine's events. Either side
may run ahead. Whenever both queues hold something, their heads are compared:

1. If the bytes are equal, as they nearly always are, both are dropped.
2. If the log's `seq` is lower, its record is from before the machine's start, or a repeat, and is dropped alone.
3. If the log's `seq` is higher, the log lacks the event. That is a refusal, unless Kafka has deleted what came before.
4. If the two have one `seq`, each logged field must be in the event too, with the same value. The wording of a `text`
   or a `title` may differ, and the event may have fields that a later release has added.

So at most one queue holds anything. Once the log has been read to its end, events that are left over are a gap, which
`require_no_gap` refuses. Records that are left over are events that the machine must still give: `remainder` hands them
to the committer, which writes only what follows them, by way of `pass_over`.

A refusal is a StateError that names the partition and the `seq`.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

from aiokafka import TopicPartition
from msgspec import DecodeError, Struct, json

from rueda_base.errors import StateError

# These fields hold words for people, which a release may improve. They are not compared.
WORDING = ("text", "title")
_QUOTED_CHARACTERS = 120
_OTHER_RULES = (
    "run the release of Rueda that wrote the log until the next day has begun, and upgrade then. If this is that "
    "release, `rueda replay` shows what was changed, and the way back is to restore the venue from a backup"
)


class Heading(Struct, gc=False):
    """The fields that every event begins with. A record that is no event has `seq` 0."""

    seq: int = 0
    at: str = ""
    type: str = "event"


_decode_heading = json.Decoder(Heading).decode


def heading_of(value: bytes) -> Heading:
    """Return a record's heading, or one with `seq` 0 if the record cannot be read."""
    try:
        return _decode_heading(value)
    except (DecodeError, UnicodeDecodeError, RecursionError):
        return Heading()


def refusal(difference: str) -> StateError:
    """Return the error that stops a process which disagrees with the log. It names the way out."""
    return StateError(f"this process would not write what the log holds, and stops: {difference}; {_OTHER_RULES}")


class Comparison:
    """The log's records and the machine's events for one partition, which cancel each other out as they come."""

    def __init__(self, where: TopicPartition, seq: int, logged: Sequence[bytes] = ()) -> None:
        """Start with a machine whose last event had `seq`, and with the `logged` records that have been read so far."""
        self.where = where
        self.name = f"{where.topic} partition {where.partition}"
        self.seq = seq
        # The highest `seq` that has been read from the log.
        self.logged_seq = 0
        # The log's records that wait for the machine, and the machine's events that wait for the log. At most one of
        # the two holds anything.
        self.logged: deque[bytes] = deque()
        self.not_found: deque[bytes] = deque()
        self._follows_deletion = False
        self.add_logged(logged)

    def add_logged(self, values: Sequence[bytes]) -> None:
        """Take the log's next records, and compare them with the events that wait."""
        last_seq = next((seq for value in reversed(values) if (seq := heading_of(value).seq)), 0)
        self.logged_seq = max(self.logged_seq, last_seq)
        self.logged += values
        self._compare()

    def add_given(self, events: Sequence[bytes]) -> None:
        """Take the machine's next events, and compare them with the records that wait."""
        self.seq += len(events)
        self.not_found += events
        self._compare()

    def note_deletion(self) -> None:
        """Note that Kafka has deleted the records before the next ones, so that their events cannot be compared."""
        self._follows_deletion = True
        self.logged_seq = 0

    def pass_over(self, events: Sequence[bytes]) -> list[bytes]:
        """Compare the events, and return those that the log lacks. The log must have been read to its end."""
        self.add_given(events)
        unwritten = list(self.not_found)
        self.not_found.clear()
        return unwritten

    def first_unmatched(self) -> Heading | None:
        """Return the first event on the log that the machine has yet to give, and drop the records before it."""
        while self.logged:
            heading = heading_of(self.logged[0])
            if heading.seq > self.seq:
                return heading
            self.logged.popleft()
        return None

    def require_no_gap(self) -> None:
        """Raise unless the log, which has been read to its end, has all that the machine has given.

        A partition with no event at all is no gap, since a restore and a prune leave some so.
        """
        if self._follows_deletion and not self.logged_seq:
            self.not_found.clear()
        if self.not_found:
            raise self._lacking(self.not_found[0])
        if 0 < self.logged_seq < self.seq:
            raise refusal(f"{self.name} ends at seq {self.logged_seq}, and this process would go on from {self.seq}")

    def remainder(self) -> "Comparison":
        """Return a new comparison that holds only the records that the machine has yet to give."""
        # This drops the logged records that the machine is already past.
        self.first_unmatched()
        rest = Comparison(self.where, self.seq, list(self.logged))
        rest._follows_deletion = self._follows_deletion
        return rest

    def _compare(self) -> None:
        """Match the heads of the two queues, by the module's four rules, until one is empty."""
        logged, given = self.logged, self.not_found
        while logged and given:
            if logged[0] != given[0]:
                logged_seq, given_seq = heading_of(logged[0]).seq, heading_of(given[0]).seq
                # The logged record is from before the machine's start, or a repeat, or no event.
                if logged_seq < given_seq:
                    logged.popleft()
                    continue
                if logged_seq > given_seq and self._follows_deletion:
                    given.popleft()
                    continue
                if logged_seq > given_seq:
                    raise self._lacking(given[0])
                self._require_same(logged[0], given[0])
            logged.popleft()
            given.popleft()
            self._follows_deletion = False

    def _require_same(self, logged: bytes, given: bytes) -> None:
        """Raise unless the given event says all that the logged one does, their wording aside."""
        ours = json.decode(given)
        theirs = _without_wording(json.decode(logged))
        for name, value in theirs.items():
            if name not in ours or not _holds(ours[name], value):
                instead = _quoted(ours[name]) if name in ours else "none"
                raise refusal(
                    f"{self.name} differs at seq {ours['seq']}, where the log has {name} {_quoted(value)} "
                    f"and this process gives {instead}"
                )

    def _lacking(self, event: bytes) -> StateError:
        heading = heading_of(event)
        return refusal(f"{self.name} lacks the {heading.type} with seq {heading.seq}, which this process gives")


def require_all_given(comparisons: Iterable[Comparison]) -> None:
    """Raise if the log has an event that the machine has not given, and name the earliest."""
    unmatched = {partition.name: heading for partition in comparisons if (heading := partition.first_unmatched())}
    if unmatched:
        name = min(unmatched, key=lambda name: unmatched[name].at)
        heading = unmatched[name]
        raise refusal(f"{name} has the {heading.type} with seq {heading.seq}, which this process does not give")


def _without_wording(event: dict[str, Any]) -> dict[str, Any]:
    """Leave out an event's words for people, and those of the event that an `Answer` encloses."""
    kept = {name: value for name, value in event.items() if name not in WORDING}
    return kept | {"enclosed": _without_wording(kept["enclosed"])} if "enclosed" in kept else kept


def _holds(given: Any, logged: Any) -> bool:
    """Return whether a given value says all that the logged one does. It may have more fields, at any depth."""
    if isinstance(given, dict) and isinstance(logged, dict):
        return all(name in given and _holds(given[name], value) for name, value in logged.items())
    if isinstance(given, list) and isinstance(logged, list):
        return len(given) == len(logged) and all(map(_holds, given, logged))
    return bool(given == logged)


def _quoted(value: Any) -> str:
    return json.encode(value).decode()[:_QUOTED_CHARACTERS]
