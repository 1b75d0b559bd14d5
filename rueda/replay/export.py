"""Copying one day from the log to an archive. It only reads, and reads no more than that day."""

from array import array
from bisect import bisect_left
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from aiokafka import AIOKafkaConsumer, TopicPartition

from rueda.replay.archive import ArchiveWriter, Part
from rueda.services import SERVICES
from rueda_base.errors import InputError, StateError
from rueda_bus import checkpoints
from rueda_bus.checkpoints import Checkpoint, Offsets, Position, key_of, partition_of
from rueda_bus.connection import Connection
from rueda_bus.days import first_offset_on
from rueda_bus.machine import Service
from rueda_bus.reading import partitions_of, read_range, require_kept, settled_ends
from rueda_schemas import topics


@dataclass
class _Extent:
    """Where one part's day lies on the log."""

    service: Service
    partition: int
    start: Checkpoint
    inputs: Offsets
    certain: Offsets
    outputs: Offsets
    finished: bool


def seeking_consumer(connection: Connection) -> AIOKafkaConsumer:
    """A seek waits for the fetch under way, so one that seeks often must not let fetches linger."""
    return connection.consumer(fetch_max_wait_ms=2)


async def export_day(
    connection: Connection,
    day: date,
    path: Path,
    level: int = 6,
    progress: Callable[[int], None] = lambda records: None,
) -> None:
    async with connection.open(seeking_consumer(connection)) as consumer:
        shared = [topics.SUPERVISION, *sorted(name for name in await consumer.topics() if name.startswith("reports."))]
        extents: list[_Extent] = []
        # A service that reads another's output is measured first, so that it has read no more than is exported.
        for service in reversed(SERVICES.values()):
            if checkpoints.positions_of(service.name) in await consumer.topics():
                for each in reversed(await partitions_of(consumer, checkpoints.positions_of(service.name))):
                    if extent := await _extent(connection, consumer, service, each.partition, day, shared):
                        extents.insert(0, extent)
        if not extents:
            raise InputError(f"the log has no day {day}{await _days_on_log(consumer)}")

        with ArchiveWriter(path, level) as writer:
            copier = _Copier(consumer, writer, progress)
            parts = [await copier.part(extent) for extent in extents]
            for topic in (topics.REFERENCE_DATA, topics.MESSAGES, *shared):
                where = TopicPartition(topic, topics.GATEWAY_PARTITION)
                await copier.stream(key_of(*where), *await offsets_of_days(consumer, where, day, day))
            writer.finish(day, all(extent.finished for extent in extents), parts)


async def offsets_of_days(
    consumer: AIOKafkaConsumer, where: TopicPartition, first: date, last: date
) -> tuple[int, int]:
    """The range of a partition that holds the events of some days."""
    end = (await consumer.end_offsets([where]))[where]
    after = last + timedelta(days=1)
    return await first_offset_on(consumer, where, first, end), await first_offset_on(consumer, where, after, end)


async def records_of_days(connection: Connection, topic: str, first: date, last: date) -> AsyncIterator[bytes]:
    async with connection.open(seeking_consumer(connection)) as consumer:
        for where in await partitions_of(consumer, topic):
            start, end = await offsets_of_days(consumer, where, first, last)
            if start and start == (await consumer.beginning_offsets([where]))[where]:
                raise StateError(
                    f"the start of {topic} was deleted, and may have held {first}; restore it from a backup"
                )
            async for batch in read_range(consumer, where, start, end):
                for record in batch:
                    yield record.value


async def has_ended(connection: Connection, day: date) -> bool:
    """Raises if the log has no such day. It reads a public topic, since clearing may not read the checkpoints."""
    async with connection.open(seeking_consumer(connection)) as consumer:
        where, *_ = await partitions_of(consumer, topics.REFERENCE_DATA)
        # Read first, so that what is written meanwhile does not pass for a later day.
        end = (await consumer.end_offsets([where]))[where]
        start, after = await offsets_of_days(consumer, where, day, day)
    if start == after:
        raise InputError(f"the log has no day {day}; check the date")
    return bool(after < end)


async def days_on_log(consumer: AIOKafkaConsumer) -> tuple[date, date] | None:
    """The first day and the latest."""
    position = await checkpoints.last_position(consumer, "matcher", 0)
    if position is None or position.checkpoint is None:
        return None
    first = await checkpoints.find_checkpoint(consumer, "matcher", 0, date.min, position.checkpoint + 1)
    latest = await checkpoints.read_checkpoint(consumer, "matcher", 0, position.checkpoint)
    return (first[1] if first else latest.date), latest.date


async def _days_on_log(consumer: AIOKafkaConsumer) -> str:
    await partitions_of(consumer, checkpoints.positions_of("matcher"))
    span = await days_on_log(consumer)
    return f"; it runs from {span[0]} to {span[1]}" if span else "; the venue has not run yet"


async def _extent(
    connection: Connection, consumer: AIOKafkaConsumer, service: Service, partition: int, day: date, shared: list[str]
) -> _Extent | None:
    name = service.name
    written = [TopicPartition(topic, partition) for topic in service.outputs]
    if service.answers_from is not None:
        written += [TopicPartition(topic, service.answers_from + partition) for topic in shared]

    async def position() -> Position | None:
        await settled_ends(connection, [TopicPartition(checkpoints.positions_of(name), partition)])
        return await checkpoints.last_position(consumer, name, partition)

    # On a running day the outputs are read between two positions: they hold all of the first's, and no more than
    # the second's.
    before = await position()
    ends = await settled_ends(connection, written)
    after = await position()
    if before is None or after is None or after.checkpoint is None:
        return None
    found = await checkpoints.find_checkpoint(consumer, name, partition, day, after.checkpoint + 1)
    if found is None or found[1] != day:
        return None
    start = await checkpoints.read_checkpoint(consumer, name, partition, found[0])
    following = await checkpoints.find_checkpoint(
        consumer, name, partition, day + timedelta(days=1), after.checkpoint + 1
    )
    if following is None:
        outputs = {key_of(*where): end for where, end in ends.items()}
        return _Extent(service, partition, start, after.inputs, before.inputs, outputs, False)
    end = await checkpoints.read_checkpoint(consumer, name, partition, following[0])
    outputs = {key_of(*where): end.outputs.get(key_of(*where), 0) for where in written}
    return _Extent(service, partition, start, end.inputs, end.inputs, outputs, True)


class _Copier:
    def __init__(self, consumer: AIOKafkaConsumer, writer: ArchiveWriter, progress: Callable[[int], None]) -> None:
        self._consumer = consumer
        self._writer = writer
        self._progress = progress
        self._offsets: dict[str, array[int]] = {}

    async def part(self, extent: _Extent) -> Part:
        start = extent.start
        part = Part(extent.service.name, extent.partition, {}, {}, list(extent.outputs))
        self._writer.add_checkpoint(part, start.state)
        for key, end in extent.inputs.items():
            # Another service's output is there already.
            if key not in self._offsets:
                await self.stream(key, start.inputs.get(key, 0), end)
            part.inputs[key] = bisect_left(self._offsets[key], end)
            part.certain[key] = bisect_left(self._offsets[key], extent.certain.get(key, 0))
        for key, end in extent.outputs.items():
            await self.stream(key, start.outputs.get(key, 0), end)
        return part

    async def stream(self, key: str, start: int, end: int) -> None:
        where = partition_of(key)
        offsets = self._offsets[key] = array("q")
        with self._writer.stream(key) as append:
            if start < end:
                await require_kept(self._consumer, {where: start})
                async for batch in read_range(self._consumer, where, start, end):
                    offsets.extend([record.offset for record in batch])
                    # No service writes a line break, so one that a stranger wrote still shows as a difference.
                    append([(record.value or b"").replace(b"\n", b"\\n") for record in batch])
                    self._progress(len(batch))
