"""The runner, which drives one partition of a service so that each input takes effect exactly once.

A worker holds the service's state and turns inputs into outputs. The runner writes those outputs to Kafka, with a
position that says how far the inputs have been read. Several processes may run the same partition: one is active, and
the others stand by. Start-up, recovery and takeover are one path, which `_take_turn` follows:

1. Stand by, if told to or if replaced, until the active process has stored no position for a while.
2. Catch up, if the worker is one that is kept warm: rebuild its state up to the last position. Nothing is written, so
   another process can go on serving meanwhile.
3. Start the producer. That aborts the predecessor's open transaction, and keeps it from beginning another. Then end any
   transaction whose markers Kafka has lost (`lost_markers`).
4. Fence the partition of positions (`fencing`) and read the last one, which is now final. Claim it, by storing it again
   under this process's name, while the worker is brought up to it.
5. Let the worker take over, which deals with whatever the predecessor wrote beyond that position.
6. Work. Take a step from the worker, write its outputs, and store the position with them or after them.

The invariant is that a position is never ahead of its outputs. A step goes in one transaction with its position, unless
the worker calls it direct. A direct step is written with no transaction, and its position follows later.

A crash in steps 1 to 5 adds no event to the log but those of a transaction that Kafka had already committed. A crash in
a transaction of step 6 leaves all of it or none. A crash in or after a direct write leaves outputs beyond the position,
for the next step 5 to find.

An error from Kafka is treated as a crash: the producer and all the state are dropped, and the path begins again. A
process that finds itself fenced begins again as a standby.
"""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from time import monotonic
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import ProducerFenced, TopicAuthorizationFailedError, TransactionalIdAuthorizationFailed
from msgspec import Raw

from rueda_base.errors import StateError
from rueda_bus import checkpoints, lost_markers
from rueda_bus.checkpoints import Position
from rueda_bus.committer import Committer
from rueda_bus.connection import PASSING, BusError, Connection
from rueda_bus.reading import end_of, last_record, partitions_of
from rueda_bus.scanning import read_tails
from rueda_bus.standby import Standby
from rueda_bus.status import Status
from rueda_bus.worker import Outputs, Worker

Outcome = TypeVar("Outcome")

# The active runner stores its position at least this often, which shows a standby that it is alive.
HEARTBEAT_SECONDS = 1.0
# How far the position may fall behind direct writes.
POSITION_SECONDS = 0.1
# A standby takes over after this long with no new position.
PATIENCE_SECONDS = 2.5
# After this many commits in a row, the active runner is past whatever step had been slow.
_STEADY_COMMITS = 10
_START_SECONDS = 15
# A producer's sequence numbers overflow at 2**31.
_RECORDS_PER_PRODUCER = 2**30


@dataclass(eq=False)
class Runner:
    """Run one partition of a service. Of several runners for it, one is active and the others stand by."""

    connection: Connection
    # It names the service and the partition.
    status: Status
    new_worker: Callable[[], Worker]
    # The topics whose partition only this runner writes.
    outputs: tuple[str, ...]
    # Whether the worker can be brought up to date again and again, so that a standby can keep one ready.
    warm: bool = False
    # Direct steps need one of two recoveries. A worker that `repeats` its events gives them again after a crash, and
    # the runner drops those that are written already. Any other reads for itself how far it had written `direct_log`,
    # every partition of which the runner fences.
    repeats: bool = False
    direct_log: str | None = None
    # With this the runner writes nothing directly, and still recovers what an earlier process wrote in that way.
    transactions_only: bool = False

    def __post_init__(self) -> None:
        self._service, self._partition = self.status.service, self.status.partition
        self._positions = TopicPartition(checkpoints.positions_of(self._service), self._partition)
        self._standby = Standby(self.connection, self.status, self.new_worker, self.warm)
        # Topics of which this runner alone writes its partition.
        self._own_topics = (checkpoints.checkpoints_of(self._service), *self.outputs)
        self._owner = secrets.token_hex(8)
        self._is_standby = False
        # Whether it has stored a position under its own name since it last gave way.
        self._has_claimed = False
        # Whether it has stored a position further on in its inputs since it last took over.
        self._progressed = False
        self._patience = PATIENCE_SECONDS
        self._stopping = asyncio.Event()

    def stop(self) -> None:
        """Ask `run` to return once the step in hand is stored."""
        self._stopping.set()

    async def run(self, standby: bool = False) -> None:
        """Serve until `stop` is called, and begin again after each passing error. With `standby`, stand by first."""
        self._is_standby = standby
        try:
            while not self._stopping.is_set():
                try:
                    async with self.connection.open_consumer() as consumer:
                        await self._take_turn(consumer)
                except ProducerFenced:
                    self._give_way()
                except (TopicAuthorizationFailedError, TransactionalIdAuthorizationFailed) as error:
                    raise BusError(f"{self._service} is denied access ({error}); run `rueda provision`") from error
                except PASSING as error:
                    self.status.enter("recovering")
                    self.status.failed(error)
                    await self._pause(0.2)
        finally:
            await self._standby.drop()

    async def _take_turn(self, consumer: AIOKafkaConsumer) -> None:
        """Go once along the path in the module's account. Return early if another process turns out to be alive."""
        await self._require_partition(consumer)
        if await self._was_replaced(consumer):
            self._give_way()
        silent_at = await self._stand_by(consumer) if self._is_standby else None
        if self._stopping.is_set():
            return
        self.status.enter("recovering")
        async with _beside(self._standby.catch_up(consumer)) as work, _beside(self._stopping.wait()) as stopped:
            await asyncio.wait([work, stopped], return_when=asyncio.FIRST_COMPLETED)
            if stopped.done():
                return
            work.result()
        # A catch-up can be long, and another process may have come to life meanwhile.
        has_spoken = silent_at is not None and await end_of(consumer, self._positions) != silent_at
        if not (has_spoken or await self._was_replaced(consumer)):
            await self._serve(consumer)

    def _give_way(self) -> None:
        """Become a standby. The last to start wins, so starting again here would make two processes fight."""
        self._is_standby = True
        self._has_claimed = False
        # If one step takes longer than the patience, each would be replaced before finishing it.
        self._patience = PATIENCE_SECONDS if self._progressed else min(self._patience * 2, 300)

    async def _require_partition(self, consumer: AIOKafkaConsumer) -> None:
        if self._positions not in await partitions_of(consumer, self._positions.topic):
            raise BusError(
                f"{self._service} has no partition {self._partition}; raise `partitions` and run `rueda provision`"
            )

    async def _was_replaced(self, consumer: AIOKafkaConsumer) -> bool:
        """Return whether another process has stored a position since this one claimed the partition."""
        if not self._has_claimed:
            return False
        position = await checkpoints.last_position(consumer, self._service, self._partition)
        return position is not None and position.owner != self._owner

    async def _stand_by(self, consumer: AIOKafkaConsumer) -> int:
        """Wait until the active runner has stored nothing for a while, and return where its positions end."""
        self.status.enter("standby")
        last_end = -1
        silent_seconds = 0.0
        commits = 0
        async with _beside(self._standby.follow()) as following:
            while silent_seconds < self._patience and not self._stopping.is_set():
                if following.done():
                    following.result()
                asked = monotonic()
                await self._pause(0.1)
                if (end := await end_of(consumer, self._positions)) == last_end:
                    # Time in which Kafka did not answer, or this process was frozen, says nothing about the other.
                    silent_seconds += min(monotonic() - asked, 0.5)
                else:
                    last_end = end
                    silent_seconds = 0
                    commits += 1
                if commits > _STEADY_COMMITS:
                    self._patience = PATIENCE_SECONDS
        return last_end

    async def _serve(self, consumer: AIOKafkaConsumer) -> None:
        """Become the active process (steps 3 to 5), and work until told to stop or the producer must be renewed."""
        self._progressed = False
        producer = self.connection.producer(f"rueda-{self._service}-{self._partition}")
        # Starting the producer aborts its predecessor's transaction, and keeps it from beginning another.
        async with asyncio.timeout(_START_SECONDS) as starting, self.connection.open(producer):
            await lost_markers.mend(self.connection, producer, self._positions, self._own_topics)
            starting.reschedule(None)
            committer = Committer(self.connection, producer, self._service, self._partition)
            worker, position = await self._recover(consumer, committer)
            clean = False
            try:
                async with _beside(worker.take_over(committer.fence)) as taking_over:
                    committer.expect(await _with_heartbeats(taking_over, committer, position))
                await self._work(committer, worker, position)
                clean = True
            finally:
                await worker.close(clean)

    async def _recover(self, consumer: AIOKafkaConsumer, committer: Committer) -> tuple[Worker, Position]:
        """Claim the final position, and return it with a worker that has reached it."""
        position = await self._find_position(consumer, committer)
        position.owner = self._owner
        async with _beside(self._standby.reach(consumer, position)) as loading:
            await committer.commit(Outputs(), position)
            self._is_standby = False
            self._has_claimed = True
            worker = await _with_heartbeats(loading, committer, position)
        self._standby.release()
        # Otherwise the consumer would go on fetching what it was last assigned.
        consumer.unsubscribe()
        return worker, position

    async def _find_position(self, consumer: AIOKafkaConsumer, committer: Committer) -> Position:
        """Fence the predecessor and return its last position, or a first position if the log is new."""
        where = self._positions
        logs = await partitions_of(consumer, self.direct_log) if self.direct_log else []
        ends = await committer.fence([where, *logs])
        # Any record counts as early enough, since only the last one is wanted.
        tails = await read_tails(self.connection, {where: ends[where]}, is_earlier=lambda where, value: True)
        if tails[where]:
            return checkpoints.read_position(self._service, tails[where][-1])
        for topic in self._own_topics:
            if await last_record(consumer, TopicPartition(topic, self._partition)) is not None:
                raise StateError(
                    f"{topic} has records but {where.topic} has no position, so starting would repeat them; "
                    f"restore {where.topic} from a backup"
                )
        return Position(log_id=secrets.token_hex(8), owner=self._owner)

    async def _work(self, committer: Committer, worker: Worker, position: Position) -> None:
        """Write the worker's steps. Each goes directly, directly with a position after it, or in a transaction."""
        stored_at = 0.0
        records = 0
        while records < _RECORDS_PER_PRODUCER:
            stopping = self._stopping.is_set()
            step = await worker.step()
            began = monotonic()
            has_moved = step.inputs != position.inputs
            is_position_due = stopping or began - stored_at >= (POSITION_SECONDS if has_moved else HEARTBEAT_SECONDS)
            # A batch with no output can wait: if it is applied again after a crash, it again gives none.
            if not (step.outputs or step.checkpoint or is_position_due):
                continue
            if self.repeats:
                await committer.drop_written(step.outputs)
            is_direct = step.direct and not self.transactions_only and committer.may_write_directly
            if is_direct and not is_position_due:
                await committer.write(step.outputs, position=None)
            else:
                position.inputs, position.memo, position.events = step.inputs, Raw(step.memo), step.events
                if is_direct:
                    await committer.write(step.outputs, position)
                else:
                    await committer.commit(step.outputs, position, step.checkpoint)
                self._progressed |= has_moved
                stored_at = monotonic()
                worker.committed(position)
            # The one more is the position.
            records += len(step.outputs) + 1
            if step.checkpoint is not None:
                self.status.turnovers += 1
            self.status.committed(records=len(step.outputs), lag=step.lag, seconds=monotonic() - began)
            self.status.rejected(step.outputs.rejections)
            if stopping:
                return

    async def _pause(self, seconds: float) -> None:
        """Sleep for `seconds`, or until told to stop."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._stopping.wait(), seconds)


async def _with_heartbeats(task: asyncio.Task[Outcome], committer: Committer, position: Position) -> Outcome:
    """Wait for a part of a recovery, and meanwhile show a standby that this process is alive."""
    while True:
        await asyncio.wait([task], timeout=HEARTBEAT_SECONDS)
        if task.done():
            return task.result()
        await committer.commit(Outputs(), position)


@asynccontextmanager
async def _beside(work: Coroutine[Any, Any, Outcome]) -> AsyncIterator[asyncio.Task[Outcome]]:
    """Run `work` as a task for the length of a `with` block, and cancel it if it is still running at the end."""
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
