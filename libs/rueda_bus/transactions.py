"""Transactions as a partition's log shows them: which is open, and what its markers say of the broker's clock."""

import asyncio
import struct
import time
from itertools import pairwise
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition

from rueda_bus import aiokafka_internals as internals
from rueda_bus.batches import Header, split
from rueda_bus.connection import BusError, Connection
from rueda_bus.reading import end_of, partitions_of

# Kafka ends a service's transaction within 70 s, so one that is older has lost its marker.
HANGING_SECONDS = 90
_LOOK_BACK = 1000
_FETCH_BYTES = 4 * 2**20


class OpenTransaction(NamedTuple):
    """A transaction that has no marker on a partition, with the header of its first batch there."""

    where: TopicPartition
    first: Header

    @property
    def seconds(self) -> float:
        """Return how long ago that batch was written."""
        return time.time() - self.first.max_timestamp / 1000


async def open_transactions(connection: Connection, topics: list[str]) -> list[OpenTransaction]:
    """Return the oldest open transaction of each partition that has one.

    A reader of committed records sees nothing from that transaction's first record on.
    """
    async with connection.open_consumer(uncommitted=True) as unstable, connection.open_consumer() as stable:
        await asyncio.gather(*(internals.track_topics(consumer, topics) for consumer in (stable, unstable)))
        partitions = [TopicPartition(name, n) for name in topics for n in stable.partitions_for_topic(name) or ()]
        written = await unstable.end_offsets(partitions)
        ends = await stable.end_offsets(partitions)
        found = []
        for where in partitions:
            if ends[where] < written[where] and (held := await fetch_batches(stable, where, ends[where])):
                first_header, _ = held[0]
                found.append(OpenTransaction(where, first_header))
        return found


async def finish(connection: Connection, transaction: OpenTransaction, commit: bool) -> None:
    """Write the marker that Kafka's coordinator should have written. Only an admin may."""
    where, first = transaction
    async with connection.open_consumer() as consumer:
        await partitions_of(consumer, where.topic)
        earlier = await _batches_around(consumer, where, first.base_offset)
        # A marker may not be of an older coordinator than this producer's last. A marker's value ends in that
        # epoch, in four bytes, and one byte follows it, which counts the record's headers.
        epochs = [
            struct.unpack(">i", raw[-5:-1])[0]
            for header, raw in earlier
            if header.is_marker and header.producer_id == first.producer_id
        ]
        producer = internals.Identity(first.producer_id, first.producer_epoch)
        if error := await internals.write_marker(consumer, where, producer, commit, max(epochs, default=0)):
            raise BusError(f"Kafka refused to end the transaction ({error.__name__}); this takes an admin")


async def clock_skew(consumer: AIOKafkaConsumer, where: TopicPartition) -> float | None:
    """Return the seconds by which the brokers' clock is ahead of a writer's, or None if the log does not show it.

    The writer stamps a batch, and the brokers stamp the marker that follows it.
    """
    headers = [header for header, _ in await _batches_around(consumer, where, await end_of(consumer, where))]
    gaps = [
        (marker.max_timestamp - batch.max_timestamp) / 1000
        for batch, marker in pairwise(headers)
        if marker.is_marker and not batch.is_marker
    ]
    # Each gap includes the time that the commit took, so the least of the last few is the nearest to the skew.
    return min(gaps[-10:], default=None)


async def _batches_around(consumer: AIOKafkaConsumer, where: TopicPartition, offset: int) -> list[tuple[Header, bytes]]:
    """Fetch once from a little before `offset`, or from the partition's start if that is later."""
    first = (await consumer.beginning_offsets([where]))[where]
    return await fetch_batches(consumer, where, max(first, offset - _LOOK_BACK))


async def fetch_batches(consumer: AIOKafkaConsumer, where: TopicPartition, offset: int) -> list[tuple[Header, bytes]]:
    """Fetch once from `offset`, and return the batches as they are stored, markers and open transactions too."""
    leader = internals.client_of(consumer).cluster.leader_for_partition(where)
    fetched = await internals.fetch(consumer, leader, {where: offset}, max_bytes=_FETCH_BYTES, total_bytes=_FETCH_BYTES)
    return list(split(fetched[where].data))
