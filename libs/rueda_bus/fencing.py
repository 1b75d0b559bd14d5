"""Shutting a service's earlier process out of partitions, and proving where its writes end there.

A partition refuses any batch, in a transaction or not, whose epoch is older than the latest that it has seen.
"""

from collections.abc import Awaitable, Callable, Collection

from aiokafka import TopicPartition

from rueda_bus import aiokafka_internals as internals
from rueda_bus.connection import Connection
from rueda_bus.producer import Producer
from rueda_bus.scanning import Scan, advance_while

# The offset after the fence's marker, for each partition.
Ends = dict[TopicPartition, int]
Fence = Callable[[Collection[TopicPartition]], Awaitable[Ends]]


async def fence(connection: Connection, producer: Producer, partitions: Collection[TopicPartition]) -> Ends:
    """Puts a marker of this producer on each partition, and reads on until it has seen each one. It has no deadline.

    All that an earlier process wrote lies before the marker. An end that Kafka is asked for proves no such thing: a
    deposed leader gives an old one, and a committed consumer is told where the first open transaction begins.
    """
    ends: Ends = {}
    async with connection.open(connection.consumer(isolation_level="read_uncommitted")) as consumer:
        await internals.track_topics(consumer, {where.topic for where in partitions})
        scans = [Scan(where, offset) for where, offset in (await consumer.end_offsets(list(partitions))).items()]
        await producer.mark(partitions, commit=True)
        # Kafka writes the markers after it has answered, and can lose one.
        async for scan, found in advance_while(consumer, scans, lambda scan: scan.where not in ends):
            for batch in found:
                header = batch.header
                if header.is_marker and (header.producer_id, header.producer_epoch) == producer.identity:
                    ends[scan.where] = batch.last_offset + 1
    return ends
