"""The fence, which shuts a service's earlier process out of partitions and proves where its writes end there.

Kafka gives each new producer of a transactional id a higher epoch. That ends the earlier producer's transactions at
once, but not its direct writes, which never pass the transaction coordinator. Only a partition can refuse those: it
refuses any batch, in a transaction or not, whose epoch is older than the latest that it has seen. So `fence` shows each
partition the new epoch:

1. It asks where each partition ends, only to have somewhere to start reading.
2. It commits an empty transaction on all of them, which puts a marker of the new epoch on each.
3. It reads each partition until it sees that marker.

The invariant is that all that an earlier process wrote on a partition lies before the marker. A write of its that is
still on its way either arrives before the marker, where the recovery reads it, or after, and is refused.

The end that Kafka gives in step 1 proves no such thing. A deposed leader gives an old end, and a consumer of committed
records is told where the first open transaction begins.

A marker holds no record, so a crash at any step leaves nothing to undo. The next process fences with its own epoch.

Four modules go with this one. `producer` writes the markers and the direct batches. `committer` allows a direct write
only under a lease, since Kafka forgets a fence in time. `lost_markers` ends the transactions that an earlier process
was left with, and `proof` checks that a cluster fences in this way at all.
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
    """Fence the partitions, and return the offset after this producer's marker on each. It has no deadline."""
    ends: Ends = {}
    async with connection.open_consumer(uncommitted=True) as consumer:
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
