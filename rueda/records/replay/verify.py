"""Proving a day: its checkpoints and inputs must give the events that were published, but for their wording.

Each part of an archive, that is, each partition of each service, is proved by itself:

1. Its state machine is made from the checkpoint with which its day began. It is the machine that the venue runs.
2. The machine is given the part's inputs, a batch at a time.
3. What it emits is encoded, and compared byte for byte with the next lines of the stream that each event is for. Only
   where the bytes differ are the lines parsed, since a later release may have reworded a `text` or a `title`.
4. At the end, no published event may be left over.

In the archive of a day that was still running, the outputs of the last inputs may not have been published yet. Those
may be missing, and any that are there must match.

The digest is taken of the published bytes and not of the replayed ones, so every release gives a day the same digest.
"""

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
        fields = _differing_fields(published, replayed)
        self.heading = f"{topic} partition {partition} differs at the day's event {number}{fields}"
        self.published = published.decode(errors="replace") if published is not None else "nothing"
        self.replayed = replayed.decode() if replayed is not None else "nothing"
        super().__init__(f"{self.heading}; published {self.published}; replayed {self.replayed}")


def verify(archive: Archive, observe: Observer = lambda stream, events: None) -> str:
    """Replay a day and return its digest, or raise `Difference`. `observe` is given the events as they are proved.

    The digest is a SHA-256 over each stream's name and the SHA-256 of its events.
    """
    digests: dict[str, str] = {}
    for part in archive.manifest.parts:
        with ExitStack() as stack:
            published = {name: _Published(name, stack.enter_context(archive.open(name))) for name in part.outputs}
            for outputs, certain in _outputs(archive, part):
                for stream, events in outputs.items():
                    name = key_of(stream.topic, stream.partition)
                    if name not in published:
                        raise Difference(name, number=1, published=None, replayed=json.encode(events[0]))
                    matched = published[name].compare(events, certain)
                    observe(stream, events[:matched])
            for name, output in published.items():
                output.require_end()
                if output.count:
                    digests[name] = output.digest.hexdigest()
    return hashlib.sha256("".join(f"{name} {digests[name]}\n" for name in sorted(digests)).encode()).hexdigest()


def difference_in(archive: Archive) -> str | None:
    """Say where a day does not replay, or return None if it does."""
    try:
        verify(archive)
    except Difference as difference:
        return f"{archive.manifest.date} does not replay: {difference.heading}"
    return None


def restore(archive: Archive, part: Part) -> Machine:
    """Make a part's state machine as it was when the day began."""
    if part.service not in SERVICES:
        raise StateError(f"the archive holds a service, {part.service}, that this Rueda lacks; upgrade Rueda")
    return SERVICES[part.service].create(part.partition, archive.checkpoint(part))


def messages(archive: Archive, part: Part, stream: str) -> Iterator[Any]:
    """Yield the messages that a part read from one of its inputs. The stream may hold more, which it had not read."""
    decode_lines = json.Decoder(SERVICES[part.service].message_type).decode_lines
    try:
        yield from islice(chain.from_iterable(map(decode_lines, archive.chunks(stream))), part.inputs[stream])
    except UNREADABLE as error:
        raise StateError(f"{stream} holds a record that {part.service} cannot read: {error}") from error


def _outputs(archive: Archive, part: Part) -> Iterator[tuple[dict[Stream, list[Any]], bool]]:
    """Yield what the machine emits in batches, each by stream and with whether it must have been published."""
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
    """Yield the messages of all of a part's inputs, in the order in which the service takes them.

    Which is next may depend on the machine's state, so each must be applied before the next is asked for.
    """
    sources = [messages(archive, part, stream) for stream in part.inputs]
    is_next = SERVICES[part.service].is_next
    if is_next is None:
        yield from chain(*sources)
        return
    heads = [next(source, None) for source in sources]
    while any(head is not None for head in heads):
        turn = next((index for index, head in enumerate(heads) if head is not None and is_next(machine, head)), None)
        if turn is None:
            raise StateError(f"the inputs of {part.service} do not fit together; records are missing from one")
        yield heads[turn]
        heads[turn] = next(sources[turn], None)


class _Published:
    """One stream of published events, with the count and the digest of those that have been compared so far."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self._name = name
        self._file = BufferedReader(file, 2**18)  # type: ignore[type-var]
        self.count = 0
        self.digest = hashlib.sha256()

    def compare(self, events: list[Any], certain: bool) -> int:
        """Compare replayed events with the next published ones, and return how many there were of those.

        Unless `certain`, the stream may end before the events do.
        """
        replayed = _encode_lines(events)
        lines = list(islice(iter(partial(self._file.readline, MAX_LINE_BYTES), b""), len(events)))
        published = b"".join(lines)
        if published != replayed:
            pairs = zip_longest(published.splitlines(), replayed.splitlines())
            for number, (stored, made) in enumerate(pairs, self.count + 1):
                if stored is None and not certain:
                    break
                if stored is None or (stored != made and not _agree(stored, made or b"")):
                    raise Difference(self._name, number, stored, made)
        self.count += len(lines)
        self.digest.update(published)
        return len(lines)

    def require_end(self) -> None:
        """Raise if an event was published that the replay did not make."""
        if extra := self._file.readline(MAX_LINE_BYTES):
            raise Difference(self._name, self.count + 1, published=extra.rstrip(b"\n"), replayed=None)


def _agree(published: bytes, replayed: bytes) -> bool:
    """Tell whether two events differ only in their wording."""
    try:
        stored, made = (json.decode(line, type=dict[str, Raw]) for line in (published, replayed))
    except UNREADABLE:
        return False
    # The replayed event takes the published wording and must then give the published bytes. To compare parsed fields
    # instead would let a field that is written twice hide another value.
    for name in WORDING:
        if name in stored and name in made:
            made[name] = stored[name]
    # The event that an `Answer` encloses has its own wording.
    if "enclosed" in stored and "enclosed" in made and _agree(bytes(stored["enclosed"]), bytes(made["enclosed"])):
        made["enclosed"] = stored["enclosed"]
    return json.encode(made) == published


def _differing_fields(published: bytes | None, replayed: bytes | None) -> str:
    """Name the fields in which two events differ, as the end of a sentence. It is empty unless both can be read."""
    try:
        stored, made = (json.decode(line or b"", type=dict[str, Any]) for line in (published, replayed))
    except UNREADABLE:
        return ""
    names = [name for name in made | stored if stored.get(name) != made.get(name)]
    return f" (seq {made.get('seq')}), in {', '.join(names) or 'form'}"
