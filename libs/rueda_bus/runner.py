"""The exactly-once runner: read a batch, apply it, and write the outputs, with the position or before it.

Start-up and recovery are one path. After any error the producer and all state are dropped, and it starts again.
"""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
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
from rueda_bus.reading import last_record, partitions_of
from rueda_bus.scanning import read_tails
from rueda_bus.standby import Standby
from rueda_bus.status import Status
from rueda_bus.worker import Outputs, Worker

Outcome = TypeVar("Outcome")

HEARTBEAT_SECONDS = 1.0
# How far the position may fall behind direct writes.
POSITION_SECONDS = 0.1
PATIENCE_SECONDS = 2.5
# After this many commits in a row, the active runner is past whatever step had been slow.
_STEADY_COMMITS = 10
_START_SECONDS = 15
# A producer's sequence numbers overflow at 2**31.
_RECORDS_PER_PRODUCER = 2**30


class Runner:
    """Runs one partition of a service. Of several runners for it, one is active and the others stand by."""

    def __init__(
        self,
        connection: Connection,
        status: Status,
        new_worker: Callable[[], Worker],
        outputs: tuple[str, ...],
        warm: bool = False,
        repeats: bool = False,
        direct_log: str | None = None,
        transactions_only: bool = False,
    ) -> None:
        """Direct steps need one of two recoveries. A worker that `repeats` its events has those dropped that were
        written already. Another reads for itself how far it had written every partition of `direct_log`.

        With `transactions_only` it writes nothing directly, and still recovers what an earlier process wrote so.
        """
        self._transactions_only = transactions_only
        self._repeats, self._direct_log = repeats, direct_log
        self._connection = connection
        self._status = status
        self._service, self._partition = status.service, status.partition
        self._positions = TopicPartition(checkpoints.positions_of(status.service), status.partition)
        self._standby = Standby(connection, status, new_worker, warm)
        # Topics of which this runner alone writes its partition.
        self._own_topics = (checkpoints.checkpoints_of(status.service), *outputs)
        self._owner = secrets.token_hex(8)
        self._is_standby = self._has_claimed = False
        self._progressed = False
        self._patience = PATIENCE_SECONDS
        self._stopping = asyncio.Event()

    def stop(self) -> None:
        """Asks `run` to return after the batch in hand."""
        self._stopping.set()

    async def run(self, standby: bool = False) -> None:
        self._is_standby = standby
        try:
            while not self._stopping.is_set():
                try:
                    async with self._connection.open(self._connection.consumer()) as consumer:
                        await self._take_turn(consumer)
                except ProducerFenced:
                    self._give_way()
                except (TopicAuthorizationFailedError, TransactionalIdAuthorizationFailed) as error:
                    raise BusError(f"{self._service} is denied access ({error}); run `rueda provision`") from error
                except PASSING as error:
                    self._status.enter("recovering")
                    self._status.failed(error)
                    await self._pause(0.2)
        finally:
            await self._standby.drop()

    async def _take_turn(self, consumer: AIOKafkaConsumer) -> None:
        await self._require_partition(consumer)
        if await self._was_replaced(consumer):
            self._give_way()
        silent_at = await self._stand_by(consumer) if self._is_standby else None
        if self._stopping.is_set():
            return
        self._status.enter("recovering")
        async with _beside(self._standby.catch_up(consumer)) as work, _beside(self._stopping.wait()) as stopped:
            await asyncio.wait([work, stopped], return_when=asyncio.FIRST_COMPLETED)
            if stopped.done():
                return
            work.result()
        # A catch-up can be long, and another process may have come to life meanwhile.
        has_spoken = silent_at is not None and await self._last_heard(consumer) != silent_at
        if not (has_spoken or await self._was_replaced(consumer)):
            await self._serve(consumer)

    def _give_way(self) -> None:
        """The last to start wins, so starting again here would have two processes fight."""
        self._is_standby, self._has_claimed = True, False
        # If one step takes longer than the patience, each would be replaced before finishing it.
        self._patience = PATIENCE_SECONDS if self._progressed else min(self._patience * 2, 300)

    async def _require_partition(self, consumer: AIOKafkaConsumer) -> None:
        if self._positions not in await partitions_of(consumer, self._positions.topic):
            raise BusError(
                f"{self._service} has no partition {self._partition}; raise `partitions` and run `rueda provision`"
            )

    async def _was_replaced(self, consumer: AIOKafkaConsumer) -> bool:
        position = (
            await checkpoints.last_position(consumer, self._service, self._partition) if self._has_claimed else None
        )
        return position is not None and position.owner != self._owner

    async def _last_heard(self, consumer: AIOKafkaConsumer) -> int:
        return int((await consumer.end_offsets([self._positions]))[self._positions])

    async def _stand_by(self, consumer: AIOKafkaConsumer) -> int:
        """Waits until the active runner commits nothing for a while, not even a heartbeat. Gives where it stopped."""
        self._status.enter("standby")
        seen, silent, commits = -1, 0.0, 0
        async with _beside(self._standby.follow()) as following:
            while silent < self._patience and not self._stopping.is_set():
                if following.done():
                    following.result()
                asked = monotonic()
                await self._pause(0.1)
                if (end := await self._last_heard(consumer)) == seen:
                    # Time in which Kafka did not answer, or this process was frozen, says nothing about the other.
                    silent += min(monotonic() - asked, 0.5)
                else:
                    seen, silent, commits = end, 0.0, commits + 1
                if commits > _STEADY_COMMITS:
                    self._patience = PATIENCE_SECONDS
        return seen

    async def _serve(self, consumer: AIOKafkaConsumer) -> None:
        self._progressed = False
        connection = self._connection
        producer = connection.producer(f"rueda-{self._service}-{self._partition}")
        # Starting the producer aborts its predecessor's transaction, and keeps it from beginning another.
        async with asyncio.timeout(_START_SECONDS) as starting, connection.open(producer):
            await lost_markers.mend(connection, producer, self._positions, self._own_topics)
            starting.reschedule(None)
            committer = Committer(connection, producer, self._service, self._partition)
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
        position = await self._find_position(consumer, committer)
        position.owner = self._owner
        async with _beside(self._standby.reach(consumer, position)) as loading:
            await committer.commit(Outputs(), position)
            self._is_standby, self._has_claimed = False, True
            worker = await _with_heartbeats(loading, committer, position)
        self._standby.release()
        # An assigned consumer goes on fetching.
        consumer.unsubscribe()
        return worker, position

    async def _find_position(self, consumer: AIOKafkaConsumer, committer: Committer) -> Position:
        """It is final only once the predecessor is fenced."""
        where = self._positions
        logs = await partitions_of(consumer, self._direct_log) if self._direct_log else []
        ends = await committer.fence([where, *logs])
        tails = await read_tails(self._connection, {where: ends[where]}, is_earlier=lambda where, value: True)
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
        stored_at, records = 0.0, 0
        while records < _RECORDS_PER_PRODUCER:
            stopping = self._stopping.is_set()
            step = await worker.step()
            began, has_moved = monotonic(), step.inputs != position.inputs
            is_due = stopping or began - stored_at >= (POSITION_SECONDS if has_moved else HEARTBEAT_SECONDS)
            # A batch with no output can wait: if it is applied again after a crash, it again gives none.
            if not (step.outputs or step.checkpoint or is_due):
                continue
            if self._repeats:
                await committer.drop_written(step.outputs)
            is_direct = step.direct and not self._transactions_only and committer.may_write_directly
            if is_direct and not is_due:
                await committer.write(step.outputs, None)
            else:
                position.inputs, position.memo, position.events = step.inputs, Raw(step.memo), step.events
                if is_direct:
                    await committer.write(step.outputs, position)
                else:
                    await committer.commit(step.outputs, position, step.checkpoint)
                self._progressed |= has_moved
                stored_at = monotonic()
                worker.committed(position)
            records += len(step.outputs) + 1
            self._status.turnovers += step.checkpoint is not None
            self._status.committed(len(step.outputs), step.lag, monotonic() - began)
            self._status.rejected(step.outputs.rejections)
            if stopping:
                return

    async def _pause(self, seconds: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._stopping.wait(), seconds)


async def _with_heartbeats(task: asyncio.Task[Outcome], committer: Committer, position: Position) -> Outcome:
    """Waits for a part of a recovery, and meanwhile shows a standby that this process is alive."""
    while not (await asyncio.wait([task], timeout=HEARTBEAT_SECONDS))[0]:
        await committer.commit(Outputs(), position)
    return task.result()


@asynccontextmanager
async def _beside(work: Coroutine[Any, Any, Outcome]) -> AsyncIterator[asyncio.Task[Outcome]]:
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
