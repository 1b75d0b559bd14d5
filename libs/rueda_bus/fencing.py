"""Shutting a service's earlier process out of partitions, and seeing how far it had written there.

A partition refuses any batch, in a transaction or not, whose epoch is older than the latest that it has seen.
"""

import asyncio
from collections.abc import Collection

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from rueda_bus.connection import Connection
from rueda_bus.producer import Producer
from rueda_bus.reading import last_records, seeking_consumer
from rueda_bus.transactions import fetch_batches


async def fence(
    connection: Connection, producer: Producer, partitions: Collection[TopicPartition]
) -> dict[TopicPartition, ConsumerRecord]:
    """Gives the last committed record of each partition that has one. From now on only `producer` can add to them."""
    await producer.mark(partitions, commit=True)
    async with connection.open(seeking_consumer(connection)) as consumer:
        await consumer._client.set_topics({where.topic for where in partitions})
        waiting = list(partitions)
        # Kafka writes the markers after it has answered, and can lose one.
        while waiting:
            ends = await consumer.end_offsets(waiting)
            landed = await asyncio.gather(*(_has_marker(consumer, producer, where, ends[where]) for where in waiting))
            waiting = [where for where, has_landed in zip(waiting, landed, strict=True) if not has_landed]
            await asyncio.sleep(0.005 if waiting else 0)
        return await last_records(consumer, partitions)


async def _has_marker(consumer: AIOKafkaConsumer, producer: Producer, where: TopicPartition, end: int) -> bool:
    latest = await fetch_batches(consumer, where, end - 1) if end else []
    return any((header.producer_id, header.producer_epoch) == (producer.id, producer.epoch) for header, _ in latest)
