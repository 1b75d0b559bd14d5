"""The one place where a service writes to Kafka."""

import asyncio
import logging
from collections.abc import AsyncIterator, Collection, Iterable
from contextlib import asynccontextmanager, suppress
from time import time
from typing import Any

from aiokafka import AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.errors import IllegalOperation, KafkaError
from msgspec import DecodeError, Struct, json

from rueda_bus import checkpoints
from rueda_bus.checkpoints import Checkpoint, Position
from rueda_bus.connection import Connection
from rueda_bus.fencing import fence
from rueda_bus.producer import MAX_BATCH_BYTES, Producer
from rueda_bus.worker import Outputs

log = logging.getLogger(__name__)

# Neither a send nor a commit has a deadline of its own. This one runs anew for each batch.
DEADLINE_SECONDS = 8
# Only a transaction shows that the coordinator still takes this process for the active one.
LEASE_SECONDS = 10
# After epoch 32,766 the next process gets another producer id, with which it cannot fence this one.
_LAST_DIRECT_EPOCH = 32_760


class _Numbered(Struct, gc=False):
    seq: int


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
        # The `seq` up to which an earlier process had written each fenced partition, or 0 once this one is past it.
        self._written: dict[TopicPartition, int] = {}

    @property
    def may_write_directly(self) -> bool:
        return 0 < self._lease_ends - time() <= LEASE_SECONDS and self._producer.epoch <= _LAST_DIRECT_EPOCH

    async def fence(self, partitions: Collection[TopicPartition]) -> dict[TopicPartition, ConsumerRecord]:
        async with _explained(), asyncio.timeout(DEADLINE_SECONDS):
            return await fence(self._connection, self._producer, partitions)

    async def drop_written(self, outputs: Outputs) -> None:
        """Takes out the events that an earlier process wrote after its last position."""
        streams = {TopicPartition(stream.topic, stream.partition): stream for stream in outputs.by_stream}
        if new := streams.keys() - self._written.keys():
            last = await self.fence(new)
            self._written |= {where: _seq(last[where].value) if where in last else 0 for where in new}
        for where, stream in streams.items():
            if written := self._written[where]:
                values = outputs.by_stream.pop(stream)
                if rest := [value for value in values if _seq(value) > written]:
                    outputs.by_stream[stream], self._written[where] = rest, 0
                if count := len(values) - len(rest):
                    log.info("passed over events that were written already", extra={"on": where, "events": count})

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

        async with _explained(), asyncio.timeout(DEADLINE_SECONDS + len(pieces) + _batches(outputs)):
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

    def _next_stamp(self) -> int:
        self._stamp = max(int(time() * 1000), self._stamp + 1)
        return self._stamp


def _batches(outputs: Outputs) -> int:
    return len(outputs) * 400 // MAX_BATCH_BYTES


def _seq(value: bytes | None) -> int:
    with suppress(DecodeError, UnicodeDecodeError):
        return json.decode(value or b"", type=_Numbered).seq
    return 0


@asynccontextmanager
async def _explained() -> AsyncIterator[None]:
    """A producer that has failed in the background, as a fenced one does, says only that it is in the wrong state."""
    try:
        yield
    except (IllegalOperation, AssertionError) as error:
        raise KafkaError(f"the producer has failed: {error}") from error
    except TimeoutError:
        raise TimeoutError("Kafka did not commit in time; a broker is down or slow, or its disk is full") from None
