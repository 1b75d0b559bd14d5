"""Proving a day: its checkpoint and inputs must give the events that were published, but for their wording."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from io import BufferedReader
from itertools import chain, islice, zip_longest
from typing import IO, Any

from msgspec import Raw, json

from rueda.records.replay.archive import MAX_LINE_BYTES, Archive, Part
from rueda.services import SERVICES
from rueda_base.decoding import UNREADABLE
from rueda_base.errors import StateError
from rueda_bus.checkpoints import key_of
from rueda_bus.comparison import WORDING
from rueda_bus.machine import Machine, Stream

_BATCH = 1000
_encode_lines = json.Encoder().encode_lines

Observer = Callable[[Stream, list[Any]], None]


class Difference(Exception):
    """The first event of a stream on which the replay and the log disagree."""

    def __init__(self, stream: str, number: int, published: bytes | None, replayed: bytes | None) -> None:
        topic, _, partition = stream.rpartition(":")
        self.heading = (
            f"{topic} partition {partition} differs at the day's event {number}{_fields(published, replayed)}"
        )
        self.published = published.decode(errors="replace") if published is not None else "nothing"
        self.replayed = replayed.decode() if replayed is not None else "nothing"
        super().__init__(f"{self.heading}; published {self.published}; replayed {self.replayed}")


def verify(archive: Archive, observe: Observer = lambda stream, events: None) -> str:
    """Gives the day's digest: a SHA-256 over each stream's name and the SHA-256 of its events. Raises `Difference`."""
    digests: dict[str, str] = {}
    for part in archive.manifest.parts:
        with ExitStack() as stack:
            published = {name: _Published(name, stack.enter_context(archive.open(name))) for name in part.outputs}
            for outputs, certain in _outputs(archive, part):
                for stream, events in outputs.items():
                    name = key_of(stream.topic, stream.partition)
                    if name not in published:
                        raise Difference(name, 1, None, json.encode(events[0]))
                    observe(stream, events[: published[name].compare(events, certain)])
            for name, each in published.items():
                each.require_end()
                if each.count:
                    digests[name] = each.digest.hexdigest()
    return hashlib.sha256("".join(f"{name} {digests[name]}\n" for name in sorted(digests)).encode()).hexdigest()


def difference_in(archive: Archive) -> str | None:
    """Says where a day does not replay, if it does not."""
    try:
        verify(archive)
    except Difference as difference:
        return f"{archive.manifest.date} does not replay: {difference.heading}"
    return None


def restore(archive: Archive, part: Part) -> Machine:
    if part.service not in SERVICES:
        raise StateError(f"the archive holds a service, {part.service}, that this Rueda lacks; upgrade Rueda")
    return SERVICES[part.service].create(part.partition, archive.checkpoint(part))


def messages(archive: Archive, part: Part, stream: str) -> Iterator[Any]:
    decode_lines = json.Decoder(SERVICES[part.service].message_type).decode_lines
    try:
        yield from islice(chain.from_iterable(map(decode_lines, archive.chunks(stream))), part.inputs[stream])
    except UNREADABLE as error:
        raise StateError(f"{stream} holds a record that {part.service} cannot read: {error}") from error


def _outputs(archive: Archive, part: Part) -> Iterator[tuple[dict[Stream, list[Any]], bool]]:
    """Batches of what the machine emits, each with whether it must have been published."""
    machine = restore(archive, part)
    inputs = _merged(archive, part, machine)
    certain = sum(part.certain.values())
    for count, is_certain in ((certain, True), (sum(part.inputs.values()) - certain, False)):
        for start in range(0, count, _BATCH):
            for message in islice(inputs, min(_BATCH, count - start)):
                machine.apply(message)
            outputs = defaultdict(list)
            for stream, event in machine.outbox.take():
                outputs[stream].append(event)
            yield outputs, is_certain


def _merged(archive: Archive, part: Part, machine: Machine) -> Iterator[Any]:
    """Lazily, since which message is next depends on the machine having applied the one before."""
    sources = [messages(archive, part, stream) for stream in part.inputs]
    is_next = SERVICES[part.service].is_next
    if is_next is None:
        yield from chain(*sources)
        return
    heads = [next(source, None) for source in sources]
    while any(head is not None for head in heads):
        turn = next((n for n, head in enumerate(heads) if head is not None and is_next(machine, head)), None)
        if turn is None:
            raise StateError(f"the inputs of {part.service} do not fit together; records are missing from one")
        yield heads[turn]
        heads[turn] = next(sources[turn], None)


class _Published:
    def __init__(self, name: str, file: IO[bytes]) -> None:
        self._name = name
        self._file = BufferedReader(file, 2**18)  # type: ignore[type-var]
        self.count = 0
        self.digest = hashlib.sha256()

    def compare(self, events: list[Any], certain: bool) -> int:
        """Gives how many of the events were published, which is all of them if `certain`."""
        replayed = _encode_lines(events)
        lines = list(islice(iter(partial(self._file.readline, MAX_LINE_BYTES), b""), len(events)))
        published = b"".join(lines)
        if published != replayed:
            pairs = zip_longest(published.splitlines(), replayed.splitlines())
            for number, (one, other) in enumerate(pairs, self.count + 1):
                if one != other and (certain if one is None else not _agree(one, other or b"")):
                    raise Difference(self._name, number, one, other)
        self.count += len(lines)
        self.digest.update(published)
        return len(lines)

    def require_end(self) -> None:
        if extra := self._file.readline(MAX_LINE_BYTES):
            raise Difference(self._name, self.count + 1, extra.rstrip(b"\n"), None)


def _agree(published: bytes, replayed: bytes) -> bool:
    try:
        one, other = (json.decode(line, type=dict[str, Raw]) for line in (published, replayed))
    except UNREADABLE:
        return False
    # Only a text may differ, so that a field that is written twice cannot hide another value.
    for name in WORDING:
        if name in one and name in other:
            other[name] = one[name]
    # The event that an `Answer` encloses has its own wording.
    if "enclosed" in one and "enclosed" in other and _agree(bytes(one["enclosed"]), bytes(other["enclosed"])):
        other["enclosed"] = one["enclosed"]
    return json.encode(other) == published


def _fields(published: bytes | None, replayed: bytes | None) -> str:
    try:
        one, other = (json.decode(line or b"", type=dict[str, Any]) for line in (published, replayed))
    except UNREADABLE:
        return ""
    return f" (seq {other.get('seq')}), in {', '.join(k for k in other | one if one.get(k) != other.get(k)) or 'form'}"
