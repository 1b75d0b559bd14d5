"""Copying one day from the log to an archive. It only reads, and reads no more than that day.

A service writes a checkpoint as each day begins, which holds its state and its offset in each input and output. So a
finished day of a service is its checkpoint, and the records from there to the next checkpoint's offsets.

A day that is still running has no such end, and the services go on writing while it is copied. Its ends are then chosen
so that the copy is of one consistent moment: no service has read more of an input than the archive holds, and none has
an output there that those inputs do not account for.
"""

from array import array
from bisect import bisect_left
from collections.abc import Callable
from contextlib import aclosing
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from aiokafka import AIOKafkaConsumer, TopicPartition
from msgspec import json

from rueda.records.days import days_on_log, offsets_of_days
from rueda.records.replay.archive import ArchiveWriter, Part
from rueda.services import SERVICES, input_logs, relayed_once
from rueda_base.errors import InputError
from rueda_bus import checkpoints
from rueda_bus.checkpoints import Checkpoint, Offsets, Position, key_of, partition_of
from rueda_bus.connection import Connection
from rueda_bus.machine import Service
from rueda_bus.reading import partitions_of, read_backwards, read_range, require_kept, seeking_consumer, settled_ends
from rueda_schemas import topics

# What the gateway alone publishes.
_GATEWAYS = (topics.REFERENCE_DATA, topics.MESSAGES, topics.DAY_END)


@dataclass
class _Extent:
    """Where the day of one partition of one service lies on the log: from `start` to `inputs` and `outputs`.

    The outputs of the inputs before `certain` have all been published. On a finished day that is every input.
    """

    service: Service
    partition: int
    start: Checkpoint
    inputs: Offsets
    certain: Offsets
    outputs: Offsets
    finished: bool


async def export_day(
    connection: Connection, day: date, path: Path, level: int = 6, progress: Callable[[int], None] = lambda count: None
) -> None:
    """Write a day's archive at `path`, compressed at that `level`. `progress` is told of the records as they go."""
    async with connection.open(seeking_consumer(connection)) as consumer:
        log = _DayOnLog(connection, consumer, day, await consumer.topics())
        extents = await log.extents()
        with ArchiveWriter(path, level) as writer:
            gateway = await log.gateway()
            if gateway is not None:
                writer.add_gateway(gateway.state, gateway.memo)
            copier = _Copier(log, writer, progress)
            parts = [await copier.part(extent) for extent in extents]
            for topic in (*_GATEWAYS, *log.shared):
                if topic in log.topics:
                    where = TopicPartition(topic, topics.GATEWAY_PARTITION)
                    start, end = await offsets_of_days(consumer, where, day, day)
                    if start != end:
                        end = await log.before_later_commits(where, end)
                    await copier.stream(key_of(*where), start, end)
            finished = all(extent.finished for extent in extents)
            unrelayed = await log.unrelayed(gateway) if gateway and not finished else {}
            writer.finish(day, finished, parts, unrelayed)


class _DayOnLog:
    """Finds where one day begins and ends, for each service and for the gateway."""

    def __init__(self, connection: Connection, consumer: AIOKafkaConsumer, day: date, visible: set[str]) -> None:
        self._connection = connection
        self.consumer = consumer
        self._day = day
        self.topics = visible
        # The topics in which the gateway and the services that answer senders each write a partition of their own.
        self.shared = [topics.SUPERVISION, *sorted(name for name in visible if name.startswith("reports."))]
        # The time stamp of the gateway's latest position, once `gateway` has read it.
        self._gateway_stamp = 0

    async def extents(self) -> list[_Extent]:
        """Find the day of each partition of each service that ran on it. Raise if none did."""
        extents: list[_Extent] = []
        # A service that reads another's output is measured first, so that it has read no more than is exported.
        for service in reversed(SERVICES.values()):
            if checkpoints.positions_of(service.name) in self.topics:
                for where in reversed(await partitions_of(self.consumer, checkpoints.positions_of(service.name))):
                    if extent := await self._extent(service, where.partition):
                        extents.insert(0, extent)
        if not extents:
            # This says so if the topics are missing, or if this user may not read them.
            await partitions_of(self.consumer, checkpoints.positions_of("matcher"))
            span = await days_on_log(self.consumer)
            known = f"it runs from {span[0]} to {span[1]}" if span else "the venue has not run yet"
            raise InputError(f"the log has no day {self._day}; {known}")
        return extents

    async def _extent(self, service: Service, partition: int) -> _Extent | None:
        """Find the day of one partition of one service, or return None if it has no checkpoint of that day."""
        consumer, name = self.consumer, service.name
        written = [TopicPartition(topic, partition) for topic in service.outputs if topic in self.topics]
        if service.answers_from is not None:
            written += [TopicPartition(topic, service.answers_from + partition) for topic in self.shared]

        async def position() -> Position | None:
            await settled_ends(self._connection, [TopicPartition(checkpoints.positions_of(name), partition)])
            return await checkpoints.last_position(consumer, name, partition)

        # On a running day the outputs are read between two positions: they hold all of the first's, and no more than
        # the second's. Direct writes go ahead of the position, and are bounded only by the input.
        before = await position()
        ends = await settled_ends(self._connection, written)
        after = await position()
        if before is None or after is None or after.checkpoint is None:
            return None
        limit = after.checkpoint + 1
        found = await checkpoints.find_checkpoint(consumer, name, partition, self._day, limit)
        if found is None or found[1] != self._day:
            return None
        start = await checkpoints.read_checkpoint(consumer, name, partition, found[0])
        following = await checkpoints.find_checkpoint(consumer, name, partition, self._day + timedelta(days=1), limit)
        if following is not None:
            end = await checkpoints.read_checkpoint(consumer, name, partition, following[0])
            outputs = {key_of(*where): end.outputs.get(key_of(*where), 0) for where in written}
            return _Extent(service, partition, start, end.inputs, certain=end.inputs, outputs=outputs, finished=True)
        outputs = {key_of(*where): end for where, end in ends.items()}
        inputs = dict(after.inputs)
        if service.direct:
            for where in [TopicPartition(topic, partition) for topic in service.inputs]:
                await settled_ends(self._connection, [where])
                inputs[key_of(*where)] = await self.end_in(where)
        return _Extent(service, partition, start, inputs, certain=before.inputs, outputs=outputs, finished=False)

    async def gateway(self) -> Checkpoint | None:
        """Return the gateway's last checkpoint of the day, or None if it has none that a restore could use."""
        consumer = self.consumer
        [where] = await partitions_of(consumer, checkpoints.positions_of("gateway"))
        written = await partitions_of(consumer, checkpoints.checkpoints_of("gateway"))
        await settled_ends(self._connection, [where])
        async with aclosing(read_backwards(consumer, where)) as records:
            record = await anext(records)
        self._gateway_stamp = record.timestamp
        position = checkpoints.read_position("gateway", record.value)
        # The other partitions of that commit get their markers a moment later.
        written += [where for name in input_logs() for where in await partitions_of(consumer, name)]
        await settled_ends(self._connection, written)
        offset = await checkpoints.last_checkpoint_of(consumer, "gateway", self._day, position.checkpoint or 0)
        if offset is None:
            return None
        found = await checkpoints.read_checkpoint(consumer, "gateway", 0, offset)
        if offset == position.checkpoint:
            # The state is still the latest, and the gateway has read further since.
            found.memo, found.inputs = bytes(position.memo), position.inputs
        return None if found.memo == b"null" else found

    async def unrelayed(self, gateway: Checkpoint) -> dict[str, int]:
        """Find the `seq` of the first event of each stream that the gateway had still to act on, as a restore must.

        The archive's own copy of a stream cannot tell, since the gateway may have read on after that was measured.
        """
        unrelayed = {}
        for where in [where for topic in relayed_once() for where in await partitions_of(self.consumer, topic)]:
            reached = gateway.inputs.get(key_of(*where), 0)
            async with aclosing(read_backwards(self.consumer, where, reached)) as read:
                if last := await anext(read, None):
                    unrelayed[key_of(*where)] = json.decode(last.value)["seq"] + 1
            # What it has read may have been pruned or left out of a restore, and then only an unread event tells.
            end = (await self.consumer.end_offsets([where]))[where]
            async with aclosing(read_range(self.consumer, where, reached, end)) as unread:
                if batch := await anext(unread, None):
                    unrelayed[key_of(*where)] = json.decode(batch[0].value)["seq"]
        return unrelayed

    async def end_in(self, where: TopicPartition) -> int:
        """Return the offset after the day's last record in a partition."""
        return (await offsets_of_days(self.consumer, where, self._day, self._day))[1]

    async def before_later_commits(self, where: TopicPartition, end: int) -> int:
        """Move `end` back, in a partition that the gateway writes, past what is later than its latest position."""
        async with aclosing(read_backwards(self.consumer, where, end)) as records:
            async for record in records:
                if record.timestamp <= self._gateway_stamp:
                    break
                end = record.offset
        return end


class _Copier:
    """Copies ranges of the log into an archive, each stream once."""

    def __init__(self, log: _DayOnLog, writer: ArchiveWriter, progress: Callable[[int], None]) -> None:
        self._log = log
        self._writer = writer
        self._progress = progress
        # The offset of each record that was copied, by stream. An archive counts records, and offsets have gaps.
        self._offsets: dict[str, array[int]] = {}

    async def part(self, extent: _Extent) -> Part:
        """Copy the checkpoint, inputs and outputs of one partition of a service, and return its manifest's entry."""
        start = extent.start
        part = Part(extent.service.name, extent.partition, inputs={}, certain={}, outputs=list(extent.outputs))
        self._writer.add_checkpoint(part, start.state)
        for key, end in extent.inputs.items():
            # An input that is another service's output is there already.
            if key not in self._offsets:
                where = partition_of(key)
                written = 0
                if not extent.finished and where.topic in input_logs():
                    # What the gateway has written and the service not yet read is kept too, for a restore.
                    written = await self._log.before_later_commits(where, await self._log.end_in(where))
                await self.stream(key, start.inputs.get(key, 0), max(end, written))
            part.inputs[key] = bisect_left(self._offsets[key], end)
            part.certain[key] = bisect_left(self._offsets[key], extent.certain.get(key, 0))
        for key, end in extent.outputs.items():
            first = start.outputs.get(key, 0)
            if first == 0 and end > 0:
                # A partition that it first wrote on this day may have begun with markers, which a prune deletes.
                where = partition_of(key)
                first = (await self._log.consumer.beginning_offsets([where]))[where]
            await self.stream(key, first, end)
        return part

    async def stream(self, key: str, start: int, end: int) -> None:
        """Copy a partition's records from offset `start` up to `end`."""
        where = partition_of(key)
        offsets = self._offsets[key] = array("q")
        with self._writer.stream(key) as append:
            if start < end:
                await require_kept(self._log.consumer, {where: start})
                async for batch in read_range(self._log.consumer, where, start, end):
                    offsets.extend([record.offset for record in batch])
                    # No service writes a line break, so one that a stranger wrote still shows as a difference.
                    append([(record.value or b"").replace(b"\n", b"\\n") for record in batch])
                    self._progress(len(batch))
