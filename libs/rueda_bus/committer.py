"""The one place where a service writes to Kafka."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from time import time
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import IllegalOperation, KafkaError
from msgspec import json

from rueda_bus import checkpoints
from rueda_bus.checkpoints import Checkpoint, Position
from rueda_bus.connection import MAX_BATCH_BYTES
from rueda_bus.worker import Outputs

# Neither a send nor a commit has a deadline of its own. This one runs anew for each batch.
DEADLINE_SECONDS = 8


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
    """If `commit` raises, the transaction may or may not have happened. Drop this object and all state in memory."""

    def __init__(self, producer: AIOKafkaProducer, service: str, partition: int) -> None:
        self._producer = producer
        self._service = service
        self._partition = partition
        self._stamp = 0

    async def commit(self, outputs: Outputs, position: Position, checkpoint: Checkpoint | None = None) -> None:
        producer = self._producer
        # One time stamp for the whole transaction, by which `lost_markers` knows its parts.
        stamp = self._stamp = max(int(time() * 1000), self._stamp + 1)
        pieces = await asyncio.to_thread(checkpoints.split, checkpoint) if checkpoint else []
        batches = len(pieces) + len(outputs) * 400 // MAX_BATCH_BYTES

        async with _explained(), asyncio.timeout(DEADLINE_SECONDS + batches):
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
            positions = checkpoints.positions_of(self._service)
            deliveries += await send_values(producer, positions, self._partition, [json.encode(position)], stamp)
            # 4. A commit succeeds even after a failed send, so every delivery is checked before it.
            await asyncio.gather(*deliveries)
            # 5. Commit.
            await producer.commit_transaction()


@asynccontextmanager
async def _explained() -> AsyncIterator[None]:
    """A producer that has failed in the background, as a fenced one does, says only that it is in the wrong state."""
    try:
        yield
    except (IllegalOperation, AssertionError) as error:
        raise KafkaError(f"the producer has failed: {error}") from error
    except TimeoutError:
        raise TimeoutError("Kafka did not commit in time; a broker is down or slow, or its disk is full") from None
