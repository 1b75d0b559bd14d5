"""Ending a service's own transactions that Kafka has completed and left open.

Kafka writes no marker to a partition that has no leader at that moment (KAFKA-20734), as when a broker is starting.
The next marker of the same producer ends such a transaction, so an empty one with the right outcome mends it.
"""

import logging
from collections.abc import Iterable

from aiokafka import AIOKafkaConsumer, TopicPartition

from rueda_bus.connection import Connection
from rueda_bus.producer import Producer
from rueda_bus.reading import read_range
from rueda_bus.transactions import fetch_batches, open_transactions
from rueda_schemas import topics

log = logging.getLogger(__name__)


async def mend(connection: Connection, producer: Producer, positions: TopicPartition, own: Iterable[str]) -> None:
    """Call it once `producer` has started, when Kafka holds every earlier transaction of its id to be over."""
    visible = (await producer.client.fetch_all_metadata()).topics()
    written = {positions.topic, *own, *topics.OFFICIAL}
    names = [name for name in visible if name in written or name.startswith(topics.reports_of(""))]
    hanging = [each for each in await open_transactions(connection, names) if each.first.producer_id == producer.id]
    if not hanging:
        return
    async with connection.open(connection.consumer()) as consumer:
        everywhere = await consumer._client.fetch_all_metadata()
        await consumer._client.set_topics(names)
        others = [TopicPartition(name, number) for name in names for number in everywhere.partitions_for_topic(name)]
        for stamp in sorted({each.first.max_timestamp for each in hanging}):
            partitions = [each.where for each in hanging if each.first.max_timestamp == stamp]
            # Every transaction has a position, which shows its outcome unless that is open too.
            witnesses = others if positions in partitions else [positions]
            is_seen = any([await _shows(consumer, where, stamp, producer.id) for where in witnesses])
            # What nobody has seen any part of can be aborted, whatever Kafka had decided: the service does it again.
            await producer.mark(partitions, commit=is_seen)
            log.warning("ended a transaction that Kafka had left open", extra={"on": partitions, "committed": is_seen})


async def _shows(consumer: AIOKafkaConsumer, where: TopicPartition, stamp: int, producer_id: int) -> bool:
    """Whether a partition has a committed record of the transaction, all of whose batches have that time stamp."""
    found = (await consumer.offsets_for_times({where: stamp}))[where]
    if found is None:
        return False
    own = [
        header.base_offset
        for header, _ in await fetch_batches(consumer, where, found.offset)
        if (header.producer_id, header.max_timestamp, header.is_marker) == (producer_id, stamp, False)
    ]
    if not own or own[0] >= (await consumer.end_offsets([where]))[where]:
        return False
    return bool([batch async for batch in read_range(consumer, where, own[0], own[0] + 1)])
