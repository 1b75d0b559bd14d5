"""The worker of a service that is a function of its input topics."""

import asyncio
import logging
from contextlib import suppress
from datetime import date
from time import monotonic, process_time
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError
from msgspec import json

from rueda_base.decoding import UNREADABLE
from rueda_base.errors import StateError
from rueda_bus.checkpoints import Checkpoint, Offsets, Position, key_of
from rueda_bus.comparison import Comparison, require_all_given
from rueda_bus.connection import IDLE_FETCH_MS, PASSING, Connection, stop
from rueda_bus.fencing import Fence
from rueda_bus.machine import Machine, Service
from rueda_bus.published import Published
from rueda_bus.reading import assign, lost_records, partitions_of, require_kept
from rueda_bus.snapshots import Snapshot, SnapshotStore
from rueda_bus.worker import CHUNK, Outputs, Step
from rueda_schemas import topics

log = logging.getLogger(__name__)

# A write costs Kafka as much as hundreds of records, so a backlog is taken in large steps.
FETCH_BYTES = 4 * 2**20
_WAIT_MS = 500
# While its position is behind, which the gateway reads for its timers.
_SHORT_WAIT_MS = 30
# Well within a standby's patience.
_STEP_SECONDS = 0.6
_LAST_SNAPSHOT_SECONDS = 5
# In CPU time, since that is what a recovery has to spend again, whether the records came in floods or one by one.
SNAPSHOT_SECONDS = 10


class _Input:
    def __init__(self, topic: str, partition: int) -> None:
        self.where = TopicPartition(topic, partition)
        self.key = key_of(topic, partition)
        self.waiting: list[tuple[int, Any]] = []
        self.next_offset = 0


class Follower:
    def __init__(self, connection: Connection, service: Service, partition: int, snapshots: SnapshotStore) -> None:
        self._connection = connection
        self._service = service
        self._partition = partition
        self._snapshots = snapshots
        self._decode = json.Decoder(service.message_type).decode
        self._inputs = [_Input(topic, partition) for topic in service.inputs]
        # A fetch leaves out an input whose records wait, and that input is then not read until it returns.
        fetch_ms = IDLE_FETCH_MS if len(self._inputs) == 1 else 500
        self._consumer = connection.consumer(max_partition_fetch_bytes=FETCH_BYTES, fetch_max_wait_ms=fetch_ms)
        self._published = Published(connection, service, partition)
        # What it gave beyond the position while it took over. Its first step begins with that.
        self._redone = Outputs()
        self._stored: Offsets = {}
        self._machine: Machine = service.create(partition, None)
        self._log_id = ""
        self._checkpointed: date | None = None
        # The date of a day that waits for its checkpoint before it can start.
        self._day_waiting: date | None = None
        self._since_snapshot = 0
        self._snapshot_due = process_time() + SNAPSHOT_SECONDS
        # Set after a checkpoint, when messages are ready and none need be waited for.
        self._resuming = False

    async def recover(self, position: Position, checkpoint: Checkpoint | None) -> None:
        self._checkpointed = checkpoint.date if checkpoint else None
        if not self._log_id:
            await self._open(position, checkpoint)
        # What was committed is applied again, and its outputs are compared with those on the log.
        while any(each.next_offset < position.inputs.get(each.key, 0) for each in self._inputs):
            # In small steps, so that the other partitions of this process go on committing.
            await asyncio.sleep(0)
            fetched = await self._fetch(_WAIT_MS)
            moved = self._apply(position.inputs)
            self._published.add_given(Outputs(self._machine.outbox.take()))
            await self._published.compare()
            if not (fetched or moved):
                await self._require_reachable(position.inputs)
                self._require_fit()
        given = self._machine.outbox.count()
        if position.events is not None and position.events != given:
            await self._published.refuse_count(given, position.events)

    async def take_over(self, fence: Fence) -> dict[TopicPartition, Comparison]:
        """It writes nothing until it has given every event that is on the log, on every partition."""
        published = self._published
        written = await published.read_to_fence(fence)
        if self._service.direct and self._is_behind_log():
            await self._redo()
        require_all_given(published.comparisons.values())
        await published.close()
        return written

    async def _redo(self) -> None:
        """Goes past the position as the predecessor did, which read no further than the inputs' end or a new day."""
        ends = await self._published.committed_ends([each.where for each in self._inputs])
        while self._is_behind_log() and self._day_waiting is None and not await self._has_applied(ends):
            await asyncio.sleep(0)
            await self._fetch(_WAIT_MS)
            self._apply(None)
            outputs = Outputs(self._machine.outbox.take())
            self._published.add_given(outputs)
            self._redone.extend(outputs)

    def _is_behind_log(self) -> bool:
        return any(comparison.first_unmatched() for comparison in self._published.comparisons.values())

    async def _has_applied(self, ends: dict[TopicPartition, int]) -> bool:
        if any(each.waiting for each in self._inputs):
            return False
        return all([await self._consumer.position(where) >= end for where, end in ends.items()])

    async def step(self) -> Step:
        outputs, self._redone = self._redone, Outputs()
        if self._day_waiting is not None and not outputs:
            return await self._checkpoint(self._day_waiting)
        wait_ms = 0 if self._resuming or outputs else _WAIT_MS if self._stored == self._offsets() else _SHORT_WAIT_MS
        self._resuming, more, ends = False, True, monotonic() + _STEP_SECONDS
        # Only the first fetch waits, so a step ends with what the consumer held.
        while more and self._day_waiting is None and monotonic() < ends:
            more, wait_ms = await self._fetch(wait_ms), 0
            self._apply(None)
            outputs.add(self._machine.outbox.take())
        if self._day_waiting is None:
            self._require_fit()
        lag = sum(max(0, (self._consumer.last_stable_offset(e.where) or 0) - e.next_offset - 1) for e in self._inputs)
        # Clearing must not see a day's count before the trades that it counts.
        may_split = self._service.direct and all(each.topic != topics.TRADE_COUNTS for each in outputs.by_stream)
        is_direct = may_split or not outputs
        return Step(self._offsets(), outputs, None, self._memo(), lag, is_direct, self._machine.outbox.count())

    def committed(self, position: Position) -> None:
        self._stored = position.inputs
        is_due = self._since_snapshot and process_time() >= self._snapshot_due
        # A snapshot would keep the next recovery from comparing what a standby has not yet found on the log.
        if is_due and self._published.has_found_all and self._save_snapshot():
            self._since_snapshot, self._snapshot_due = 0, process_time() + SNAPSHOT_SECONDS

    async def close(self, clean: bool) -> None:
        await stop(self._consumer)
        await self._published.close()
        if clean and self._since_snapshot:
            self._snapshots.wait(0)
            self._save_snapshot()
            await asyncio.to_thread(self._snapshots.wait, _LAST_SNAPSHOT_SECONDS)

    async def _open(self, position: Position, checkpoint: Checkpoint | None) -> None:
        self._log_id = position.log_id
        start = await asyncio.to_thread(self._restore, position, checkpoint)
        await self._published.open(checkpoint.outputs if checkpoint else {}, self._machine.outbox.numbering())
        await self._connection.start(self._consumer)
        for each in self._inputs:
            await partitions_of(self._consumer, each.where.topic)
            each.next_offset = start.get(each.key, 0)
        offsets = {each.where: each.next_offset for each in self._inputs}
        await require_kept(self._consumer, offsets)
        assign(self._consumer, offsets)

    def _restore(self, position: Position, checkpoint: Checkpoint | None) -> Offsets:
        """A snapshot counts only if it is of this log, and lies between the checkpoint and the position."""
        least = checkpoint.inputs if checkpoint else {}
        snapshot = self._snapshots.load()
        if snapshot and snapshot.log_id == position.log_id:
            keys = [each.key for each in self._inputs]
            if all(least.get(k, 0) <= snapshot.inputs.get(k, 0) <= position.inputs.get(k, 0) for k in keys):
                try:
                    self._machine = self._service.create(self._partition, snapshot.state)
                    log.info("restored a snapshot", extra={"inputs": snapshot.inputs})
                    return snapshot.inputs
                except StateError as error:
                    log.warning("ignoring a snapshot", extra={"error": str(error)})
        if checkpoint:
            self._machine = self._service.create(self._partition, checkpoint.state)
        return least

    def _save_snapshot(self) -> bool:
        return self._snapshots.save(lambda: Snapshot(self._log_id, self._offsets(), self._machine.dump()))

    def _memo(self) -> bytes:
        return json.encode(self._machine.next_due)

    def _offsets(self) -> Offsets:
        return {each.key: each.next_offset for each in self._inputs}

    async def _fetch(self, wait_ms: int) -> bool:
        """Gives whether any came. Only inputs with nothing waiting are read, so a backlog stays in Kafka."""
        hungry = [each for each in self._inputs if not each.waiting]
        if not hungry:
            return False
        try:
            fetched = await self._consumer.getmany(
                *(each.where for each in hungry), timeout_ms=wait_ms, max_records=CHUNK
            )
        except OffsetOutOfRangeError as error:
            raise lost_records(error.args[0]) from None
        for each in hungry:
            try:
                each.waiting = [(record.offset, self._decode(record.value)) for record in fetched.get(each.where, ())]
            except (*UNREADABLE, TypeError) as error:
                raise StateError(
                    f"{each.key} has a record after offset {each.next_offset} that this Rueda cannot read ({error}); "
                    "upgrade this service if a newer Rueda wrote it, or else restore the venue from a backup "
                    "and see with `rueda doctor` who can write there"
                ) from error
        return bool(fetched)

    def _apply(self, up_to: Offsets | None) -> bool:
        """Applies waiting messages in the one order that the machine allows, stopping before a new day."""
        before, moved = self._since_snapshot, True
        while moved:
            moved = False
            for each in self._inputs:
                if self._day_waiting is None and (
                    count := self._apply_from(each.waiting, None if up_to is None else up_to.get(each.key, 0))
                ):
                    each.next_offset = each.waiting[count - 1][0] + 1
                    del each.waiting[:count]
                    self._since_snapshot += count
                    moved = True
        return self._since_snapshot > before

    def _require_fit(self) -> None:
        if all(each.waiting for each in self._inputs):
            raise StateError(f"{' and '.join(self._service.inputs)} do not fit together; records are missing from one")

    def _apply_from(self, waiting: list[tuple[int, Any]], end: int | None) -> int:
        """Gives how many it applied. With an `end` it is recovering, and each day on the way has its checkpoint."""
        machine, is_next = self._machine, self._service.is_next
        apply, starts_day = machine.apply, machine.starts_day
        for count, (offset, message) in enumerate(waiting):
            if (end is not None and offset >= end) or (is_next and not is_next(machine, message)):
                return count
            if end is None and (day := starts_day(message)) and day != self._checkpointed:
                self._day_waiting = day
                return count
            apply(message)
        return len(waiting)

    async def _require_reachable(self, committed: Offsets) -> None:
        for each in self._inputs:
            target = committed.get(each.key, 0)
            if each.next_offset < target:
                ahead = each.waiting[0][0] if each.waiting else await self._consumer.position(each.where)
                if ahead >= target or await self._ends_before(each.where, target):
                    raise lost_records([each.where])

    async def _ends_before(self, where: TopicPartition, offset: int) -> bool:
        """Kafka's silence is no reason to give up the state, so it counts as no."""
        with suppress(*PASSING):
            return bool((await self._consumer.end_offsets([where]))[where] < offset)
        return False

    async def _checkpoint(self, day: date) -> Step:
        """Everything before the new day is committed by now, so the end of each output is where that day's begins."""
        state = await asyncio.to_thread(self._machine.dump)
        written = [TopicPartition(topic, partition) for topic, partition, _ in self._machine.outbox.numbering()]
        async with self._connection.open(self._connection.consumer(isolation_level="read_uncommitted")) as consumer:
            ends = await consumer.end_offsets(written) if written else {}
        outputs = {key_of(*where): offset for where, offset in ends.items()}
        self._checkpointed, self._day_waiting, self._since_snapshot = day, None, 0
        self._resuming = True
        checkpoint = Checkpoint(day, self._offsets(), outputs, state)
        return Step(self._offsets(), checkpoint=checkpoint, memo=self._memo(), events=self._machine.outbox.count())
