"""The exactly-once runner: read a batch, apply it, and write the outputs with the position in one transaction.

Start-up and recovery are one path. After any error the producer and all state are dropped, and it starts again.
"""

import asyncio
import logging
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, Protocol

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import (
    IllegalOperation,
    KafkaError,
    ProducerFenced,
    TopicAuthorizationFailedError,
    TransactionalIdAuthorizationFailed,
)
from msgspec import Raw

from rueda_bus import journal
from rueda_bus.committer import Committer
from rueda_bus.connection import BusError, Connection, Unreachable
from rueda_bus.journal import Checkpoint, Offsets, Position
from rueda_bus.machine import StateError, Stream
from rueda_bus.reading import partitions_of, settled_ends
from rueda_bus.status import Status

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 1.0
PATIENCE_SECONDS = 3.0
_START_SECONDS = 15
# A producer's sequence numbers overflow at 2**31.
_RECORDS_PER_PRODUCER = 2**30
# A producer that is fenced between two sends raises IllegalOperation, which is no KafkaError.
_PASSING = (KafkaError, IllegalOperation, OSError, TimeoutError, Unreachable)


@dataclass
class Step:
    """What a worker has done since its last step. It is committed whole or not at all."""

    inputs: Offsets
    outputs: list[tuple[Stream, Any]] = field(default_factory=list)
    checkpoint: Checkpoint | None = None
    memo: bytes = b"null"
    lag: int = 0


class Worker(Protocol):
    """A machine with its inputs. One lives from a recovery to the next error."""

    async def recover(self, position: Position, checkpoint: Checkpoint | None) -> None:
        """Rebuilds the state at the committed position, emitting nothing."""

    async def step(self) -> Step:
        """Applies what has arrived. It waits a fraction of a second at most."""

    def committed(self, position: Position) -> None: ...

    async def close(self, clean: bool) -> None:
        """`clean` means that everything applied has been committed."""


class Runner:
    """Runs one partition of a service. Of several runners for it, one is active and the others stand by."""

    def __init__(
        self, connection: Connection, status: Status, new_worker: Callable[[], Worker], outputs: tuple[str, ...]
    ) -> None:
        self._connection = connection
        self._status = status
        self._service, self._partition = status.service, status.partition
        self._new_worker = new_worker
        # Topics of which this runner alone writes its partition.
        self._outputs = outputs
        self._owner = secrets.token_hex(8)
        self._has_claimed = False
        self._progressed = False
        self._patience = PATIENCE_SECONDS
        self._stopping = asyncio.Event()

    def stop(self) -> None:
        """Asks `run` to return after the batch in hand."""
        self._stopping.set()

    async def run(self, standby: bool = False) -> None:
        while not self._stopping.is_set():
            try:
                if standby or (self._has_claimed and await self._was_replaced()):
                    standby = True
                    await self._stand_by()
                    standby = self._has_claimed = False
                if not self._stopping.is_set():
                    await self._serve()
            except ProducerFenced:
                # The last to start wins, so starting again here would have two processes fight.
                standby = True
                # If a batch takes longer than the patience, each would be replaced before finishing it.
                self._patience = PATIENCE_SECONDS if self._progressed else min(self._patience * 2, 300)
            except (TopicAuthorizationFailedError, TransactionalIdAuthorizationFailed) as error:
                raise BusError(f"{self._service} is denied access ({error}); run `rueda provision`") from error
            except _PASSING as error:
                self._status.enter("recovering")
                log.warning("starting again after an error", extra=self._status.labels | {"error": repr(error)})
                await self._pause(0.2)

    async def _was_replaced(self) -> bool:
        async with self._connection.open(self._connection.consumer()) as consumer:
            position = await journal.last_position(consumer, self._service, self._partition)
        return position is not None and position.owner != self._owner

    async def _stand_by(self) -> None:
        """Returns when the active runner has committed nothing, not even a heartbeat, for a while."""
        where = TopicPartition(journal.positions_of(self._service), self._partition)
        async with self._connection.open(self._connection.consumer()) as consumer:
            await partitions_of(consumer, where.topic)
            self._status.enter("standby")
            seen, silent = -1, 0.0
            while silent < self._patience and not self._stopping.is_set():
                asked = monotonic()
                await self._pause(0.1)
                end = (await consumer.end_offsets([where]))[where]
                # Time in which Kafka did not answer, or this process was frozen, says nothing about the other.
                seen, silent = end, silent + min(monotonic() - asked, 0.2) if end == seen else 0.0

    async def _serve(self) -> None:
        self._status.enter("recovering")
        self._progressed = False
        connection = self._connection
        producer = connection.producer(f"rueda-{self._service}-{self._partition}")
        # Starting the producer aborts and fences its predecessor. Only after that is the position final.
        async with asyncio.timeout(_START_SECONDS) as starting, connection.open(producer):
            starting.reschedule(None)
            committer = Committer(producer, self._service, self._partition)
            worker = self._new_worker()
            clean = False
            try:
                position = await self._recover(committer, worker)
                await self._work(committer, worker, position)
                clean = True
            finally:
                await worker.close(clean)

    async def _recover(self, committer: Committer, worker: Worker) -> Position:
        async with self._connection.open(self._connection.consumer()) as consumer:
            position = await self._find_position(consumer)
            position.owner = self._owner
            await committer.commit([], position)
            self._has_claimed = True
            loading = asyncio.create_task(self._load(consumer, worker, position))
            try:
                while not (await asyncio.wait([loading], timeout=HEARTBEAT_SECONDS))[0]:
                    await committer.commit([], position)
                loading.result()
            finally:
                loading.cancel()
                await asyncio.gather(loading, return_exceptions=True)
        return position

    async def _load(self, consumer: AIOKafkaConsumer, worker: Worker, position: Position) -> None:
        checkpoint = None
        if position.checkpoint is not None:
            checkpoint = await journal.read_checkpoint(consumer, self._service, self._partition, position.checkpoint)
        await worker.recover(position, checkpoint)

    async def _find_position(self, consumer: AIOKafkaConsumer) -> Position:
        service, partition = self._service, self._partition
        where = TopicPartition(journal.positions_of(service), partition)
        if where not in await partitions_of(consumer, where.topic):
            raise BusError(f"{service} has no partition {partition}; raise `partitions` and run `rueda provision`")
        await settled_ends(self._connection, [where])
        position = await journal.last_position(consumer, service, partition)
        if position is not None:
            return position
        written = [TopicPartition(topic, partition) for topic in (journal.checkpoints_of(service), *self._outputs)]
        for each, end in (await consumer.end_offsets(written)).items():
            if end:
                raise StateError(
                    f"{each.topic} has records but {where.topic} has no position, so starting would repeat them; "
                    f"restore {where.topic} from a backup"
                )
        return Position(log_id=secrets.token_hex(8), owner=self._owner)

    async def _work(self, committer: Committer, worker: Worker, position: Position) -> None:
        last_commit, records = 0.0, 0
        while records < _RECORDS_PER_PRODUCER:
            stopping = self._stopping.is_set()
            step = await worker.step()
            began = monotonic()
            # A batch with no output can wait: if it is applied again after a crash, it again gives none.
            if step.outputs or step.checkpoint or stopping or began - last_commit >= HEARTBEAT_SECONDS:
                self._progressed |= step.inputs != position.inputs
                position.inputs, position.memo = step.inputs, Raw(step.memo)
                await committer.commit(step.outputs, position, step.checkpoint)
                last_commit = monotonic()
                records += len(step.outputs) + 1
                worker.committed(position)
                self._status.turnovers += step.checkpoint is not None
                self._status.committed(step.outputs, step.lag, last_commit - began)
                if stopping:
                    return

    async def _pause(self, seconds: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._stopping.wait(), seconds)
