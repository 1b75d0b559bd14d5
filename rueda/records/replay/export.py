"""Copying one day from the log to an archive. It only reads, and reads no more than that day."""

from array import array
from bisect import bisect_left
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import aclosing
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from aiokafka import AIOKafkaConsumer, TopicPartition
from msgspec import json

from rueda.records.replay.archive import ArchiveWriter, Part
from rueda.services import SERVICES, input_logs, relayed_once
from rueda_base.errors import InputError, StateError
from rueda_bus import checkpoints
from rueda_bus.checkpoints import Checkpoint, Offsets, Position, key_of, partition_of
from rueda_bus.connection import Connection
from rueda_bus.days import first_day, first_offset_on
from rueda_bus.machine import Service
from rueda_bus.reading import partitions_of, read_backwards, read_range, require_kept, seeking_consumer, settled_ends
from rueda_schemas import topics

_GATEWAYS = (topics.REFERENCE_DATA, topics.MESSAGES, topics.DAY_END)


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


async def export_day(
    connection: Connection,
    day: date,
    path: Path,
    level: int = 6,
    progress: Callable[[int], None] = lambda records: None,
) -> None:
    async with connection.open(seeking_consumer(connection)) as consumer:
        visible = await consumer.topics()
        shared = [topics.SUPERVISION, *sorted(name for name in visible if name.startswith("reports."))]
        extents: list[_Extent] = []
        # A service that reads another's output is measured first, so that it has read no more than is exported.
        for service in reversed(SERVICES.values()):
            if checkpoints.positions_of(service.name) in visible:
                for each in reversed(await partitions_of(consumer, checkpoints.positions_of(service.name))):
                    if extent := await _extent(connection, consumer, service, each.partition, day, shared, visible):
                        extents.insert(0, extent)
        if not extents:
            raise InputError(f"the log has no day {day}{await _days_on_log(consumer)}")

        with ArchiveWriter(path, level) as writer:
            gateway, stamp = await _gateway_of(connection, consumer, day)
            if gateway is not None:
                writer.add_gateway(gateway.state, gateway.memo)
            copier = _Copier(consumer, writer, progress, partial(_gateways_end, consumer, day, stamp))
            parts = [await copier.part(extent) for extent in extents]
            for topic in [name for name in (*_GATEWAYS, *shared) if name in visible]:
                where = TopicPartition(topic, topics.GATEWAY_PARTITION)
                start, end = await offsets_of_days(consumer, where, day, day)
                await copier.stream(
                    key_of(*where), start, start if start == end else await _committed_by(consumer, stamp, where, end)
                )
            finished = all(extent.finished for extent in extents)
            unrelayed = await _unrelayed(consumer, gateway) if gateway and not finished else {}
            writer.finish(day, finished, parts, unrelayed)


async def offsets_of_days(
    consumer: AIOKafkaConsumer, where: TopicPartition, first: date, last: date
) -> tuple[int, int]:
    """The range of a partition that holds the events of some days."""
    end = (await consumer.end_offsets([where]))[where]
    if not end:
        return 0, 0
    after = last + timedelta(days=1)
    return await first_offset_on(consumer, where, first, end), await first_offset_on(consumer, where, after, end)


async def records_of_days(connection: Connection, topic: str, first: date, last: date) -> AsyncIterator[bytes]:
    kept_from, is_pruned = await first_day(connection)
    if is_pruned and first < kept_from:
        raise InputError(f"the log starts on {kept_from}; for {first}, use that day's archive")
    async with connection.open(seeking_consumer(connection)) as consumer:
        for where in await partitions_of(consumer, topic):
            start, end = await offsets_of_days(consumer, where, first, last)
            if start and not is_pruned and start == (await consumer.beginning_offsets([where]))[where]:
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
        raise InputError(f"the log has no day {day}; check the date, or if it was pruned use its archive")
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
    connection: Connection,
    consumer: AIOKafkaConsumer,
    service: Service,
    partition: int,
    day: date,
    shared: list[str],
    visible: set[str],
) -> _Extent | None:
    name = service.name
    written = [TopicPartition(topic, partition) for topic in service.outputs if topic in visible]
    if service.answers_from is not None:
        written += [TopicPartition(topic, service.answers_from + partition) for topic in shared]

    async def position() -> Position | None:
        await settled_ends(connection, [TopicPartition(checkpoints.positions_of(name), partition)])
        return await checkpoints.last_position(consumer, name, partition)

    # On a running day the outputs are read between two positions: they hold all of the first's, and no more than
    # the second's. Direct writes go ahead of the position, and are bounded only by the input.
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
        inputs = dict(after.inputs)
        for where in [TopicPartition(topic, partition) for topic in service.inputs if service.direct]:
            await settled_ends(connection, [where])
            inputs[key_of(*where)] = (await offsets_of_days(consumer, where, day, day))[1]
        return _Extent(service, partition, start, inputs, before.inputs, outputs, False)
    end = await checkpoints.read_checkpoint(consumer, name, partition, following[0])
    outputs = {key_of(*where): end.outputs.get(key_of(*where), 0) for where in written}
    return _Extent(service, partition, start, end.inputs, end.inputs, outputs, True)


async def _gateway_of(connection: Connection, consumer: AIOKafkaConsumer, day: date) -> tuple[Checkpoint | None, int]:
    """The gateway's last checkpoint of the day, and the time stamp of its latest position."""
    [where] = await partitions_of(consumer, checkpoints.positions_of("gateway"))
    await partitions_of(consumer, checkpoints.checkpoints_of("gateway"))
    await settled_ends(connection, [where])
    async with aclosing(read_backwards(consumer, where)) as records:
        record = await anext(records)
    position = checkpoints.read_position("gateway", record.value)
    # Its other partitions get their markers a moment later.
    written = [
        each
        for name in (*input_logs(), checkpoints.checkpoints_of("gateway"))
        for each in await partitions_of(consumer, name)
    ]
    await settled_ends(connection, written)
    offset = await checkpoints.last_checkpoint_of(consumer, "gateway", day, position.checkpoint or 0)
    found = None if offset is None else await checkpoints.read_checkpoint(consumer, "gateway", 0, offset)
    if found and offset == position.checkpoint:
        found.memo, found.inputs = bytes(position.memo), position.inputs
    return found if found and found.memo != b"null" else None, record.timestamp


async def _unrelayed(consumer: AIOKafkaConsumer, gateway: Checkpoint) -> dict[str, int]:
    """The first event of each topic that the gateway still had to act on, which it must do after a restore."""
    unrelayed = {}
    for where in [each for topic in relayed_once() for each in await partitions_of(consumer, topic)]:
        start, end = gateway.inputs.get(key_of(*where), 0), (await consumer.end_offsets([where]))[where]
        async with aclosing(read_range(consumer, where, start, end)) as batches:
            if batch := await anext(batches, None):
                unrelayed[key_of(*where)] = json.decode(batch[0].value)["seq"]
    return unrelayed


async def _gateways_end(consumer: AIOKafkaConsumer, day: date, stamp: int, where: TopicPartition) -> int:
    """Where the day ends in a partition of the gateway's, leaving out what it wrote after that position."""
    return await _committed_by(consumer, stamp, where, (await offsets_of_days(consumer, where, day, day))[1])


async def _committed_by(consumer: AIOKafkaConsumer, stamp: int, where: TopicPartition, end: int) -> int:
    async with aclosing(read_backwards(consumer, where, end)) as records:
        async for record in records:
            if record.timestamp <= stamp:
                break
            end = record.offset
    return end


class _Copier:
    def __init__(
        self,
        consumer: AIOKafkaConsumer,
        writer: ArchiveWriter,
        progress: Callable[[int], None],
        gateways_end: Callable[[TopicPartition], Awaitable[int]],
    ) -> None:
        self._gateways_end = gateways_end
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
                # What the gateway has written and the service not yet read is kept too, for a restore.
                unread = (
                    0
                    if extent.finished or key.split(":")[0] not in input_logs()
                    else await self._gateways_end(partition_of(key))
                )
                await self.stream(key, start.inputs.get(key, 0), max(end, unread))
            part.inputs[key] = bisect_left(self._offsets[key], end)
            part.certain[key] = bisect_left(self._offsets[key], extent.certain.get(key, 0))
        for key, end in extent.outputs.items():
            where = partition_of(key)
            # One that it first wrote on this day may have begun with markers, which a prune deletes.
            first = start.outputs.get(key) or (end and (await self._consumer.beginning_offsets([where]))[where])
            await self.stream(key, first, end)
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
