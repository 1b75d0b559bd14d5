"""The one place where a service writes to Kafka."""

import asyncio
import logging
from collections.abc import AsyncIterator, Collection, Iterable, Mapping
from contextlib import asynccontextmanager
from time import time
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import IllegalOperation, KafkaError
from msgspec import json

from rueda_bus import checkpoints
from rueda_bus.checkpoints import Checkpoint, Position
from rueda_bus.comparison import Comparison, heading_of
from rueda_bus.connection import Connection
from rueda_bus.fencing import Ends, fence
from rueda_bus.producer import MAX_BATCH_BYTES, Producer
from rueda_bus.scanning import read_tails
from rueda_bus.worker import Outputs

log = logging.getLogger(__name__)

# Neither a send nor a commit has a deadline of its own. This one runs anew for each batch.
DEADLINE_SECONDS = 8
# Only a transaction shows that the coordinator still takes this process for the active one.
LEASE_SECONDS = 10
# After epoch 32,766 the next process gets another producer id, with which it cannot fence this one.
_LAST_DIRECT_EPOCH = 32_760
_MARKERS_PER_SECOND = 100


async def send_values(
    producer: AIOKafkaProducer, topic: str, partition: int, values: Iterable[bytes], stamp: int | None = None
) -> list[Any]:
    """Queues records in batches, at a sixth of the cost of `send`. Gives each batch's delivery."""
    deliveries = []
    batch, now = producer.create_batch(), stamp or int(time() * 1000)
    for value in values:
        if batch.append(key=None, value=value, timestamp=now) is None:
            deliveries.append(await producer.send_batch(batch, topic, partition=partition))
            batch = producer.create_batch()
            batch.append(key=None, value=value, timestamp=now)
    deliveries.append(await producer.send_batch(batch, topic, partition=partition))
    return deliveries


class Committer:
    """If a method raises, its write may or may not have happened. Drop this object and all state in memory."""

    def __init__(self, connection: Connection, producer: Producer, service: str, partition: int) -> None:
        self._connection = connection
        self._producer = producer
        self._service = service
        self._partition = partition
        self._positions = TopicPartition(checkpoints.positions_of(service), partition)
        self._stamp = 0
        self._lease_ends = 0.0
        # Kafka forgets a fence on a partition that has been idle for a day, so no send may rest on the fence alone.
        producer.before_append = self._keep_lease
        # Heartbeats go on while a recovery fences, and a producer has one transaction at a time.
        self._transacting = asyncio.Lock()
        self._ends: Ends = {}
        # For each fenced output partition, what an earlier process wrote there that this one has yet to give.
        self._written: dict[TopicPartition, Comparison] = {}

    @property
    def may_write_directly(self) -> bool:
        return self._has_lease and self._producer.identity.epoch <= _LAST_DIRECT_EPOCH

    @property
    def _has_lease(self) -> bool:
        return 0 < self._lease_ends - time() <= LEASE_SECONDS

    async def fence(self, partitions: Collection[TopicPartition]) -> Ends:
        """Gives where the writes of earlier processes end. From there on, only this one can add to the partitions."""
        if new := [where for where in partitions if where not in self._ends]:
            seconds = DEADLINE_SECONDS + len(new) / _MARKERS_PER_SECOND
            async with self._transacting, _explained(), asyncio.timeout(seconds):
                began = time()
                self._ends |= await fence(self._connection, self._producer, new)
                self._lease_ends = began + LEASE_SECONDS
        return {where: self._ends[where] for where in partitions}

    def expect(self, written: Mapping[TopicPartition, Comparison]) -> None:
        """Takes what a recovery has found on the fenced partitions, beyond the position."""
        self._written |= written

    async def drop_written(self, outputs: Outputs) -> None:
        """Takes out the events that an earlier process wrote after its last position. Raises if they differ."""
        streams = {TopicPartition(stream.topic, stream.partition): stream for stream in outputs.by_stream}
        if new := streams.keys() - self._written.keys():
            await self._look_at({where: heading_of(outputs.by_stream[streams[where]][0]).seq for where in new})
        for where, stream in streams.items():
            if self._written[where].logged:
                events = outputs.by_stream.pop(stream)
                if unwritten := self._written[where].pass_over(events):
                    outputs.by_stream[stream] = unwritten
                if count := len(events) - len(unwritten):
                    log.info("passed over events that were written already", extra={"on": where, "events": count})

    async def _look_at(self, next_seqs: Mapping[TopicPartition, int]) -> None:
        """Fences and reads partitions that the recovery did not know of, such as a new member's."""

        def is_earlier(where: TopicPartition, value: bytes) -> bool:
            return 0 < heading_of(value).seq < next_seqs[where]

        tails = await read_tails(self._connection, await self.fence(next_seqs.keys()), is_earlier)
        for where, values in tails.items():
            comparison = Comparison(where, next_seqs[where] - 1, values)
            comparison.require_no_gap()
            self._written[where] = comparison.remainder()

    async def write(self, outputs: Outputs, position: Position | None) -> None:
        """With no transaction, on partitions that are fenced. A crash can leave any start of each one's records."""
        values = {TopicPartition(stream.topic, stream.partition): each for stream, each in outputs.by_stream.items()}
        async with _explained(), asyncio.timeout(DEADLINE_SECONDS + _batches(outputs)):
            await self._producer.append(values, self._next_stamp())
            if position is not None:
                await self._producer.append({self._positions: [json.encode(position)]}, self._stamp)

    async def commit(self, outputs: Outputs, position: Position, checkpoint: Checkpoint | None = None) -> None:
        producer, began = self._producer, time()
        # One time stamp for the whole transaction, by which `lost_markers` knows its parts.
        stamp = self._next_stamp()
        pieces = await asyncio.to_thread(checkpoints.split, checkpoint) if checkpoint else []

        async with self._transacting, _explained(), asyncio.timeout(DEADLINE_SECONDS + len(pieces) + _batches(outputs)):
            # 1. Begin.
            await producer.begin_transaction()
            # 2. The checkpoint goes first, because the position names its offset.
            if pieces:
                sent = await send_values(
                    producer, checkpoints.checkpoints_of(self._service), self._partition, pieces, stamp
                )
                position.checkpoint = (await asyncio.gather(*sent))[0].offset
            # 3. The outputs, and the position that produced them.
            deliveries = []
            for stream, values in outputs.by_stream.items():
                deliveries += await send_values(producer, stream.topic, stream.partition, values, stamp)
            deliveries += await send_values(
                producer, self._positions.topic, self._partition, [json.encode(position)], stamp
            )
            # 4. A commit succeeds even after a failed send, so every delivery is checked before it.
            await asyncio.gather(*deliveries)
            # 5. Commit.
            await producer.commit_transaction()
        self._lease_ends = began + LEASE_SECONDS

    async def _keep_lease(self, partitions: Collection[TopicPartition]) -> None:
        """Renews a lease that has run out in the middle of a write. That fails in a process that was replaced."""
        while not self._has_lease:
            began = time()
            await self._producer.mark(partitions, commit=True)
            self._lease_ends = began + LEASE_SECONDS

    def _next_stamp(self) -> int:
        self._stamp = max(int(time() * 1000), self._stamp + 1)
        return self._stamp


def _batches(outputs: Outputs) -> int:
    return len(outputs) * 400 // MAX_BATCH_BYTES


@asynccontextmanager
async def _explained() -> AsyncIterator[None]:
    """A producer that has failed in the background, as a fenced one does, says only that it is in the wrong state."""
    try:
        yield
    except (IllegalOperation, AssertionError) as error:
        raise KafkaError(f"the producer has failed: {error}") from error
    except TimeoutError:
        raise TimeoutError("Kafka did not commit in time; a broker is down or slow, or its disk is full") from None
