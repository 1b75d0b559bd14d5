"""Transactions as a partition's log shows them: which is open, and what its markers say of the broker's clock."""

import asyncio
import struct
import time
from itertools import pairwise
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition

from rueda_bus import aiokafka_internals as internals
from rueda_bus import batches
from rueda_bus.connection import BusError, Connection
from rueda_bus.reading import partitions_of

# Kafka ends a service's transaction within 70 s, so one that is older has lost its marker.
HANGING_SECONDS = 90
_LOOK_BACK = 1000
_FETCH_BYTES = 4 * 2**20


class OpenTransaction(NamedTuple):
    where: TopicPartition
    first: batches.Header

    @property
    def seconds(self) -> float:
        return time.time() - self.first.max_timestamp / 1000


async def open_transactions(connection: Connection, topics: list[str]) -> list[OpenTransaction]:
    """The oldest of each partition that has one. Committed readers see nothing from its first record on."""
    async with (
        connection.open(connection.consumer(isolation_level="read_uncommitted")) as unstable,
        connection.open(connection.consumer()) as stable,
    ):
        await asyncio.gather(*(internals.track_topics(consumer, topics) for consumer in (stable, unstable)))
        partitions = [TopicPartition(name, n) for name in topics for n in stable.partitions_for_topic(name) or ()]
        written, ends = await unstable.end_offsets(partitions), await stable.end_offsets(partitions)
        return [
            OpenTransaction(where, header)
            for where in partitions
            if ends[where] < written[where]
            for header, _ in (await fetch_batches(stable, where, ends[where]))[:1]
        ]


async def finish(connection: Connection, transaction: OpenTransaction, commit: bool) -> None:
    """Writes the marker that Kafka's coordinator should have written. It takes an admin."""
    where, first = transaction
    async with connection.open(connection.consumer()) as consumer:
        await partitions_of(consumer, where.topic)
        earlier = await fetch_batches(consumer, where, await _looking_back(consumer, where, first.base_offset))
        # A marker may not be of an older coordinator than this producer's last. Its value ends in that epoch.
        epochs = [
            struct.unpack(">i", raw[-5:-1])[0]
            for header, raw in earlier
            if header.is_marker and header.producer_id == first.producer_id
        ]
        producer = internals.Identity(first.producer_id, first.producer_epoch)
        if error := await internals.write_marker(consumer, where, producer, commit, max(epochs, default=0)):
            raise BusError(f"Kafka refused to end the transaction ({error.__name__}); this takes an admin")


async def clock_skew(consumer: AIOKafkaConsumer, where: TopicPartition) -> float | None:
    """Seconds by which the brokers' clock is ahead of a writer's: it stamps a batch, and they its marker."""
    end = (await consumer.end_offsets([where]))[where]
    headers = [header for header, _ in await fetch_batches(consumer, where, await _looking_back(consumer, where, end))]
    gaps = [
        (marker.max_timestamp - batch.max_timestamp) / 1000
        for batch, marker in pairwise(headers)
        if marker.is_marker and not batch.is_marker
    ]
    # The least is the one with the quickest commit.
    return min(gaps[-10:], default=None)


async def _looking_back(consumer: AIOKafkaConsumer, where: TopicPartition, offset: int) -> int:
    return int(max((await consumer.beginning_offsets([where]))[where], offset - _LOOK_BACK))


async def fetch_batches(
    consumer: AIOKafkaConsumer, where: TopicPartition, offset: int
) -> list[tuple[batches.Header, bytes]]:
    leader = internals.client_of(consumer).cluster.leader_for_partition(where)
    fetched = await internals.fetch(consumer, leader, {where: offset}, max_bytes=_FETCH_BYTES, total_bytes=_FETCH_BYTES)
    return list(batches.split(fetched[where].data))
