"""What a runner keeps on the log about itself: its position, and checkpoints of its state.

Neither is ever ahead of the outputs that it goes with. Both are records on topics of the service's own, since a
consumer group's offsets would expire.
"""

from __future__ import annotations

import zlib
from contextlib import aclosing
from datetime import date, timedelta
from functools import partial

from aiokafka import AIOKafkaConsumer, TopicPartition
from msgspec import Raw, Struct, json

from rueda_base.errors import StateError
from rueda_base.formats import Format
from rueda_bus.reading import end_of, first_where, last_record, read_backwards, read_range, require_kept

FORMAT = Format()
# From format 2 the outputs may be ahead of the position. A release that did not know it would write them again.
POSITION_FORMAT = Format(lambda stored: None)
# The size of one piece of a checkpoint. In base64 it stays under the 1 MB that a record holds.
PIECE_BYTES = 600_000

# The next offset of each topic partition, keyed as `topic:partition`.
Offsets = dict[str, int]


def key_of(topic: str, partition: int) -> str:
    """Return a partition's key in `Offsets`."""
    return f"{topic}:{partition}"


def partition_of(key: str) -> TopicPartition:
    """Return the partition that a key of `Offsets` names."""
    topic, _, number = key.rpartition(":")
    return TopicPartition(topic, int(number))


def positions_of(service: str) -> str:
    """Return the name of the topic that holds a service's positions."""
    return f"positions.{service}"


def checkpoints_of(service: str) -> str:
    """Return the name of the topic that holds a service's checkpoints."""
    return f"checkpoints.{service}"


class Position(Struct, kw_only=True, tag="position"):
    """How far a service has read its `inputs`. Every output of those inputs is on the log.

    `log_id` tells this history from any other, and `owner` names the process that runs it now. `checkpoint` is the
    offset of the latest checkpoint. `memo` is the worker's own: a follower's next timer, or the gateway's cursor.

    `events` is how many events the machine has ever given, where it can give them again. Release 0.2.0 did not store
    it.
    """

    format: int = POSITION_FORMAT.number
    log_id: str
    owner: str
    inputs: Offsets = {}
    checkpoint: int | None = None
    memo: Raw = Raw(b"null")
    events: int | None = None


class Checkpoint(Struct):
    """A machine's whole state after `inputs` were applied.

    `outputs` has the offset at which each partition written so far goes on. `memo` is that of the position that the
    checkpoint was committed with.
    """

    date: date
    inputs: Offsets
    outputs: Offsets
    state: bytes
    memo: bytes = b"null"


class _Piece(Struct, tag="checkpoint"):
    """One record of a checkpoint, numbered `piece` out of `pieces`. The pieces have consecutive offsets."""

    format: int
    date: date
    piece: int
    pieces: int
    inputs: Offsets
    outputs: Offsets
    data: bytes
    memo: bytes = b"null"


def split(checkpoint: Checkpoint) -> list[bytes]:
    """Compress a checkpoint, and return the records that hold it."""
    packed = zlib.compress(checkpoint.state, 1)
    parts = [packed[start : start + PIECE_BYTES] for start in range(0, len(packed), PIECE_BYTES)]
    piece = partial(_Piece, FORMAT.number, checkpoint.date, inputs=checkpoint.inputs, outputs=checkpoint.outputs)
    return [json.encode(piece(n, len(parts), data=part, memo=checkpoint.memo)) for n, part in enumerate(parts)]


def read_position(service: str, value: bytes) -> Position:
    """Decode a position in any format that this release knows. `service` is for the error's message."""
    return POSITION_FORMAT.read(f"the position of {service}", value, Position)


async def last_position(consumer: AIOKafkaConsumer, service: str, partition: int) -> Position | None:
    """Return the latest committed position of a service's partition, or None if it has never run."""
    record = await last_record(consumer, TopicPartition(positions_of(service), partition))
    return None if record is None else read_position(service, record.value)


async def read_checkpoint(consumer: AIOKafkaConsumer, service: str, partition: int, offset: int) -> Checkpoint:
    """Return the checkpoint whose first piece is at `offset`. Raise StateError if it is missing or damaged."""
    where = TopicPartition(checkpoints_of(service), partition)
    await require_kept(consumer, {where: offset})
    pieces: list[_Piece] = []
    async with aclosing(read_range(consumer, where, offset, await end_of(consumer, where))) as batches:
        async for batch in batches:
            for record in batch:
                pieces.append(_piece(record.value))
                if len(pieces) == pieces[0].pieces:
                    return _join(pieces, service)
    raise StateError(f"the checkpoint at offset {offset} of {where.topic} is missing; restore the topic from a backup")


async def find_checkpoint(
    consumer: AIOKafkaConsumer, service: str, partition: int, day: date, end: int
) -> tuple[int, date] | None:
    """Return the offset and date of the first checkpoint before `end` that is of `day` or later, if there is one."""
    where = TopicPartition(checkpoints_of(service), partition)
    first = await first_where(consumer, where, end, lambda value: _piece(value).date >= day)
    return None if first is None else (first.offset, _piece(first.value).date)


async def last_checkpoint_of(consumer: AIOKafkaConsumer, service: str, day: date, latest: int) -> int | None:
    """Return the offset of a day's last checkpoint, up to the one at `latest`, or None if the day has none.

    This is for a service with one partition that writes several checkpoints a day, as the gateway does.
    """
    following = await find_checkpoint(consumer, service, partition=0, day=day + timedelta(days=1), end=latest + 1)
    where = TopicPartition(checkpoints_of(service), 0)
    async with aclosing(read_backwards(consumer, where, following[0] if following else latest + 1)) as records:
        async for record in records:
            piece = _piece(record.value)
            return int(record.offset - piece.piece) if piece.date == day else None
    return None


def _piece(value: bytes) -> _Piece:
    return FORMAT.read("a checkpoint", value, _Piece)


def _join(pieces: list[_Piece], service: str) -> Checkpoint:
    first = pieces[0]
    try:
        state = zlib.decompress(b"".join(piece.data for piece in pieces))
        return Checkpoint(first.date, inputs=first.inputs, outputs=first.outputs, state=state, memo=first.memo)
    except zlib.error as error:
        raise StateError(f"the checkpoint of {service} for {first.date} is damaged: {error}") from error
