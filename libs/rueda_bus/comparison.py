"""Comparing the events that a recovering machine gives with those that the log holds. There is no I/O here.

Whoever reads the log has been told what it holds. A process that computes something else would go on from a state that
nobody knows of, and so it must not go on at all.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

from aiokafka import TopicPartition
from msgspec import DecodeError, Struct, json

from rueda_base.errors import StateError

# Words for people, which a release may improve.
WORDING = ("text", "title")
_QUOTED_CHARACTERS = 120
_OTHER_RULES = (
    "run the release of Rueda that wrote the log until the next day has begun, and upgrade then. If this is that "
    "release, `rueda replay` shows what was changed, and the way back is to restore the venue from a backup"
)


class Heading(Struct, gc=False):
    """What every event begins with. A record that is no event has `seq` 0."""

    seq: int = 0
    at: str = ""
    type: str = "event"


_decode_heading = json.Decoder(Heading).decode


def heading_of(value: bytes) -> Heading:
    try:
        return _decode_heading(value)
    except (DecodeError, UnicodeDecodeError, RecursionError):
        return Heading()


def refusal(difference: str) -> StateError:
    return StateError(f"this process would not write what the log holds, and stops: {difference}; {_OTHER_RULES}")


class Comparison:
    """One output partition. The log's records and the machine's events come in any turn, and cancel each other out."""

    def __init__(self, where: TopicPartition, seq: int, logged: Sequence[bytes] = ()) -> None:
        """`seq` is that of the last event that the machine has given."""
        self.where = where
        self.seq = seq
        # The highest `seq` that has been read from the log.
        self.logged_seq = 0
        # At most one of these two holds anything.
        self.logged: deque[bytes] = deque()
        self.not_found: deque[bytes] = deque()
        self._follows_deletion = False
        self.add_logged(logged)

    def add_logged(self, values: Sequence[bytes]) -> None:
        last_seq = next((seq for value in reversed(values) if (seq := heading_of(value).seq)), 0)
        self.logged_seq = max(self.logged_seq, last_seq)
        self.logged += values
        self._compare()

    def add_given(self, events: Sequence[bytes]) -> None:
        self.seq += len(events)
        self.not_found += events
        self._compare()

    def note_deletion(self) -> None:
        """Kafka no longer has the records before those that come next, so their events cannot be compared."""
        self._follows_deletion = True
        self.logged_seq = 0

    def pass_over(self, events: Sequence[bytes]) -> list[bytes]:
        """Gives the events that the log lacks. Call it only when the log has been read to its end."""
        self.add_given(events)
        unwritten = list(self.not_found)
        self.not_found.clear()
        return unwritten

    def first_unmatched(self) -> Heading | None:
        """The first event on the log that the machine has yet to give."""
        while self.logged:
            heading = heading_of(self.logged[0])
            if heading.seq > self.seq:
                return heading
            self.logged.popleft()
        return None

    def require_no_gap(self) -> None:
        """The log, read to its end, must have all that the machine has given.

        A partition with no event at all is no gap, since a restore and a prune leave some so.
        """
        if self._follows_deletion and not self.logged_seq:
            self.not_found.clear()
        if self.not_found:
            raise self._lacking(self.not_found[0])
        if 0 < self.logged_seq < self.seq:
            raise refusal(f"{self._name} ends at seq {self.logged_seq}, and this process would go on from {self.seq}")

    def remainder(self) -> "Comparison":
        """A comparison of its own for what the machine has yet to give."""
        self.first_unmatched()
        rest = Comparison(self.where, self.seq, list(self.logged))
        rest._follows_deletion = self._follows_deletion
        return rest

    @property
    def _name(self) -> str:
        return f"{self.where.topic} partition {self.where.partition}"

    def _compare(self) -> None:
        logged, given = self.logged, self.not_found
        while logged and given:
            if logged[0] != given[0]:
                logged_seq, given_seq = heading_of(logged[0]).seq, heading_of(given[0]).seq
                # It is from before the machine's start, or a repeat, or no event.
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
        ours = json.decode(given)
        theirs = _without_wording(json.decode(logged))
        for name, value in theirs.items():
            if name not in ours or not _holds(ours[name], value):
                own = _quoted(ours[name]) if name in ours else "none"
                raise refusal(
                    f"{self._name} differs at seq {ours['seq']}, where the log has {name} {_quoted(value)} "
                    f"and this process gives {own}"
                )

    def _lacking(self, event: bytes) -> StateError:
        heading = heading_of(event)
        return refusal(f"{self._name} lacks the {heading.type} with seq {heading.seq}, which this process gives")


def require_all_given(comparisons: Iterable[Comparison]) -> None:
    """Refuses if the log has an event that the machine has not given, and names the earliest."""
    unmatched = [(heading, each.where) for each in comparisons if (heading := each.first_unmatched())]
    if unmatched:
        heading, where = min(unmatched, key=lambda pair: pair[0].at)
        raise refusal(
            f"{where.topic} partition {where.partition} has the {heading.type} with seq {heading.seq}, "
            "which this process does not give"
        )


def _without_wording(event: dict[str, Any]) -> dict[str, Any]:
    """Leave out an event's words for people, and those of the event that an `Answer` encloses."""
    kept = {name: value for name, value in event.items() if name not in WORDING}
    return kept | {"enclosed": _without_wording(kept["enclosed"])} if "enclosed" in kept else kept


def _holds(given: Any, logged: Any) -> bool:
    """Whether a value says all that the logged one does. It may have more fields, which a later release has added."""
    if isinstance(given, dict) and isinstance(logged, dict):
        return all(name in given and _holds(given[name], value) for name, value in logged.items())
    if isinstance(given, list) and isinstance(logged, list):
        return len(given) == len(logged) and all(map(_holds, given, logged))
    return bool(given == logged)


def _quoted(value: Any) -> str:
    return json.encode(value).decode()[:_QUOTED_CHARACTERS]
