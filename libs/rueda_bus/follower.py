"""The follower: the worker of a service that is a function of its input topics, as the matcher is.

The same inputs always give the same events, so a follower needs to store little: a checkpoint of its machine before
each day, and its position. The runner calls it in this order:

1. `recover` loads the machine from a snapshot, or else from the day's checkpoint, and applies the inputs again up to
   the stored position. The events are not written. They are compared with those on the log (`published`). A standby
   repeats this step for each new position.
2. `take_over` fences the output partitions and reads each to its end. A predecessor that wrote directly may have left
   events beyond its position, so the machine runs on until it has given all of those too.
3. `step` fetches what has arrived, applies it, and hands the events to the runner. The first step begins with the
   events of step 2, of which the committer drops those that are written already.
4. Before a message that starts a day, `step` stops. The next step is the checkpoint alone, and only the one after it
   applies that message. So a checkpoint is exactly the state between two days.
5. `committed` saves a snapshot now and then, always of a state whose position is on the log.

The invariant is that the log holds a prefix of the events that this machine gives, on every partition. A follower that
finds otherwise raises StateError before it has written any event.

Steps 1 and 2 write no event, so a crash there costs only time. A crash in step 3 leaves an earlier position, from which
the successor gives the same events again. A checkpoint is committed with its position or not at all. A snapshot is only
a cache: one that is lost, damaged or of another log is ignored.
"""

import asyncio
import logging
from contextlib import suppress
from datetime import date
from time import monotonic, process_time
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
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
from rueda_bus.reading import assign, end_of, lost_records, partitions_of, require_kept
from rueda_bus.snapshots import Snapshot, SnapshotStore
from rueda_bus.worker import CHUNK, Outputs, Step
from rueda_schemas import topics

log = logging.getLogger(__name__)

# A write costs Kafka as much as hundreds of records, so a backlog is taken in large steps.
FETCH_BYTES = 4 * 2**20
# How long a step waits for records.
_WAIT_MS = 500
# The wait while the stored position is behind. The gateway reads its timers from there, so it must be stored soon.
_SHORT_WAIT_MS = 30
# The longest that a step goes on applying. It is well within a standby's patience.
_STEP_SECONDS = 0.6
_LAST_SNAPSHOT_SECONDS = 5
# The time between snapshots. It is CPU time, since that is what a recovery has to spend again, whether the records
# came in floods or one by one.
SNAPSHOT_SECONDS = 10


class _Input:
    """One input partition. `next_offset` is the offset after the last message that was applied."""

    def __init__(self, topic: str, partition: int) -> None:
        self.where = TopicPartition(topic, partition)
        self.key = key_of(topic, partition)
        # Messages that are decoded and not yet applied, each with its offset.
        self.waiting: list[tuple[int, Any]] = []
        self.next_offset = 0

    def lag(self, consumer: AIOKafkaConsumer) -> int:
        """Return about how many committed records are yet to be applied. The last offset is often a marker's."""
        return max(0, (consumer.last_stable_offset(self.where) or 0) - self.next_offset - 1)


class Follower:
    """The `Worker` that runs one partition of a `Service`."""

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
        # The inputs of the last position that was stored.
        self._stored: Offsets = {}
        self._machine: Machine = service.create(partition, None)
        self._log_id = ""
        self._checkpointed: date | None = None
        # The date of a day that waits for its checkpoint before it can start.
        self._day_waiting: date | None = None
        # How many messages it has applied since the last snapshot or checkpoint.
        self._since_snapshot = 0
        self._snapshot_due = process_time() + SNAPSHOT_SECONDS
        # Set after a checkpoint, when messages are ready and none need be waited for.
        self._resuming = False

    async def recover(self, position: Position, checkpoint: Checkpoint | None) -> None:
        """Apply the inputs up to `position`, and compare the events with the log. Raise StateError if they differ."""
        self._checkpointed = checkpoint.date if checkpoint else None
        if not self._log_id:
            await self._open(position, checkpoint)
        # What was committed is applied again, and its outputs are compared with those on the log.
        while any(source.next_offset < position.inputs.get(source.key, 0) for source in self._inputs):
            # In small steps, so that the other partitions of this process go on committing.
            await asyncio.sleep(0)
            fetched = await self._fetch(_WAIT_MS)
            moved = self._apply(up_to=position.inputs)
            self._published.add_given(Outputs(self._machine.outbox.take()))
            await self._published.compare()
            if not (fetched or moved):
                await self._require_reachable(position.inputs)
                self._require_fit()
        given = self._machine.outbox.count()
        if position.events is not None and position.events != given:
            await self._published.refuse_count(given, position.events)

    async def take_over(self, fence: Fence) -> dict[TopicPartition, Comparison]:
        """Fence the outputs and give again every event that they hold. Return those that lie beyond the position."""
        written = await self._published.read_to_fence(fence)
        if self._service.direct and self._is_behind_log():
            await self._redo()
        require_all_given(self._published.comparisons.values())
        await self._published.close()
        return written

    async def _redo(self) -> None:
        """Go past the position as the predecessor did, which read no further than the inputs' end or a new day."""
        ends = await self._published.committed_ends([source.where for source in self._inputs])
        while self._is_behind_log() and self._day_waiting is None and not await self._has_applied(ends):
            await asyncio.sleep(0)
            await self._fetch(_WAIT_MS)
            self._apply(up_to=None)
            messages = self._machine.outbox.take()
            self._published.add_given(Outputs(messages))
            self._redone.add(messages)

    def _is_behind_log(self) -> bool:
        """Return whether the log holds an event that the machine has yet to give."""
        return any(comparison.first_unmatched() for comparison in self._published.comparisons.values())

    async def _has_applied(self, ends: dict[TopicPartition, int]) -> bool:
        """Return whether every message before `ends` has been fetched and applied."""
        if any(source.waiting for source in self._inputs):
            return False
        return all([await self._consumer.position(where) >= end for where, end in ends.items()])

    async def step(self) -> Step:
        """Apply what has arrived and return its events, or return the checkpoint that a new day waits for."""
        outputs, self._redone = self._redone, Outputs()
        if self._day_waiting is not None and not outputs:
            return await self._checkpoint(self._day_waiting)
        wait_ms = _WAIT_MS if self._stored == self._offsets() else _SHORT_WAIT_MS
        if self._resuming or outputs:
            wait_ms = 0
        self._resuming = False
        deadline = monotonic() + _STEP_SECONDS
        # Only the first fetch waits, so a step ends with what the consumer held.
        while self._day_waiting is None and monotonic() < deadline:
            fetched = await self._fetch(wait_ms)
            self._apply(up_to=None)
            outputs.add(self._machine.outbox.take())
            if not fetched:
                break
            wait_ms = 0
        if self._day_waiting is None:
            self._require_fit()
        lag = sum(source.lag(self._consumer) for source in self._inputs)
        # Clearing must not see a day's count before the trades that it counts.
        may_split = self._service.direct and all(stream.topic != topics.TRADE_COUNTS for stream in outputs.by_stream)
        is_direct = may_split or not outputs
        events = self._machine.outbox.count()
        return Step(self._offsets(), outputs, memo=self._memo(), lag=lag, direct=is_direct, events=events)

    def committed(self, position: Position) -> None:
        """Note that the machine's present state is that of a stored position, and save a snapshot if one is due."""
        self._stored = position.inputs
        is_due = self._since_snapshot > 0 and process_time() >= self._snapshot_due
        # A snapshot would keep the next recovery from comparing what a standby has not yet found on the log.
        if is_due and self._published.has_found_all and self._save_snapshot():
            self._since_snapshot = 0
            self._snapshot_due = process_time() + SNAPSHOT_SECONDS

    async def close(self, clean: bool) -> None:
        """Stop the consumers. After a clean stop, also save a snapshot, which makes the next start quick."""
        await stop(self._consumer)
        await self._published.close()
        if clean and self._since_snapshot:
            # This gives up a save that is under way, to make room for a later one.
            self._snapshots.wait(seconds=0)
            self._save_snapshot()
            await asyncio.to_thread(self._snapshots.wait, _LAST_SNAPSHOT_SECONDS)

    async def _open(self, position: Position, checkpoint: Checkpoint | None) -> None:
        """Load the machine, and point the consumer at the inputs that follow its state."""
        self._log_id = position.log_id
        start = await asyncio.to_thread(self._restore, position, checkpoint)
        await self._published.open(checkpoint.outputs if checkpoint else {}, self._machine.outbox.numbering())
        await self._connection.start(self._consumer)
        for source in self._inputs:
            await partitions_of(self._consumer, source.where.topic)
            source.next_offset = start.get(source.key, 0)
        offsets = {source.where: source.next_offset for source in self._inputs}
        await require_kept(self._consumer, offsets)
        assign(self._consumer, offsets)

    def _restore(self, position: Position, checkpoint: Checkpoint | None) -> Offsets:
        """Load the machine from the snapshot, or else the checkpoint, and return the inputs that it has applied.

        A snapshot counts only if it is of this log, and lies between the checkpoint and the position.
        """
        least = checkpoint.inputs if checkpoint else {}
        snapshot = self._snapshots.load()
        if snapshot and snapshot.log_id == position.log_id:
            keys = [source.key for source in self._inputs]
            if all(least.get(key, 0) <= snapshot.inputs.get(key, 0) <= position.inputs.get(key, 0) for key in keys):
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
        """Return the machine's next timer, which is stored with the position for the gateway to read."""
        return json.encode(self._machine.next_due)

    def _offsets(self) -> Offsets:
        return {source.key: source.next_offset for source in self._inputs}

    async def _fetch(self, wait_ms: int) -> bool:
        """Fetch and decode some messages, and return whether any came.

        Only inputs with nothing waiting are read, so a backlog stays in Kafka.
        """
        hungry = {source.where: source for source in self._inputs if not source.waiting}
        if not hungry:
            return False
        try:
            fetched = await self._consumer.getmany(*hungry, timeout_ms=wait_ms, max_records=CHUNK)
        except OffsetOutOfRangeError as error:
            raise lost_records(error.args[0]) from None
        for where, source in hungry.items():
            try:
                source.waiting = [(record.offset, self._decode(record.value)) for record in fetched.get(where, ())]
            except (*UNREADABLE, TypeError) as error:
                raise StateError(
                    f"{source.key} has a record after offset {source.next_offset} that this Rueda cannot read "
                    f"({error}); upgrade this service if a newer Rueda wrote it, or else restore the venue from a "
                    "backup and see with `rueda doctor` who can write there"
                ) from error
        return bool(fetched)

    def _apply(self, up_to: Offsets | None) -> bool:
        """Apply waiting messages in the one order that the machine allows, and return whether any was applied.

        It stops at the offsets `up_to` in a recovery, and otherwise before a new day.
        """
        before = self._since_snapshot
        moved = True
        while moved:
            moved = False
            for source in self._inputs:
                end = None if up_to is None else up_to.get(source.key, 0)
                count = self._apply_from(source.waiting, end) if self._day_waiting is None else 0
                if count:
                    last_offset, _ = source.waiting[count - 1]
                    source.next_offset = last_offset + 1
                    del source.waiting[:count]
                    self._since_snapshot += count
                    moved = True
        return self._since_snapshot > before

    def _require_fit(self) -> None:
        """Raise if every input has a message waiting and the machine has taken none of them."""
        if all(source.waiting for source in self._inputs):
            raise StateError(f"{' and '.join(self._service.inputs)} do not fit together; records are missing from one")

    def _apply_from(self, waiting: list[tuple[int, Any]], end: int | None) -> int:
        """Apply one input's messages for as long as the machine takes them, and return how many it took.

        With an `end` this is a recovery. Each day on the way then has its checkpoint already, so none stops it.
        """
        # The loop runs for every message, so its look-ups are made once.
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
        """Raise if an input can never reach its `committed` offset, because the records before it are gone."""
        for source in self._inputs:
            target = committed.get(source.key, 0)
            if source.next_offset < target:
                ahead = source.waiting[0][0] if source.waiting else await self._consumer.position(source.where)
                if ahead >= target or await self._ends_before(source.where, target):
                    raise lost_records([source.where])

    async def _ends_before(self, where: TopicPartition, offset: int) -> bool:
        """Return whether the partition ends before `offset`.

        If Kafka does not answer, return False: silence is no reason to give up the state.
        """
        with suppress(*PASSING):
            return await end_of(self._consumer, where) < offset
        return False

    async def _checkpoint(self, day: date) -> Step:
        """Return the step that stores the state before `day`.

        All earlier events are on the log by now, so the end of each output is where that day's events will begin.
        """
        state = await asyncio.to_thread(self._machine.dump)
        written = [TopicPartition(topic, partition) for topic, partition, _ in self._machine.outbox.numbering()]
        async with self._connection.open_consumer(uncommitted=True) as consumer:
            ends = await consumer.end_offsets(written) if written else {}
        outputs = {key_of(*where): offset for where, offset in ends.items()}
        self._checkpointed = day
        self._day_waiting = None
        self._since_snapshot = 0
        self._resuming = True
        checkpoint = Checkpoint(day, inputs=self._offsets(), outputs=outputs, state=state)
        return Step(self._offsets(), checkpoint=checkpoint, memo=self._memo(), events=self._machine.outbox.count())
