"""The committer, through which a runner does all its writing of outputs, positions and checkpoints.

It writes in two ways, both through one producer and so under one epoch.

`commit` writes a transaction: the checkpoint if there is one, then the outputs, then the position. It checks every
delivery before it commits. A crash leaves all of this or none of it.

`write` appends the outputs with no transaction, and stores the position only once Kafka has acknowledged all of them.
After a crash each partition may hold only a prefix of its records, and the position is an earlier one. Three things
make that safe:

1. A partition is fenced before it is written directly, so the successor knows all that its predecessor put there.
2. A successor that gives the same events again passes them through `drop_written`, which compares them with what the
   log holds and lets through only the rest. The gateway has a recovery of its own.
3. A direct send needs a lease, which lasts `LEASE_SECONDS` from the beginning of a transaction that succeeded. A
   process that has been replaced can complete no transaction. So it stops writing within that time, long before Kafka
   could forget the fence.

In both ways the invariant holds that a position is never on the log before the outputs that it covers.
"""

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

# Neither a send nor a commit has a deadline of its own. A write has this long, and a second more for each full batch.
DEADLINE_SECONDS = 8
# Only a transaction shows that the coordinator still takes this process for the active one. For this long after
# beginning one that succeeded, the process holds a lease to write with none.
LEASE_SECONDS = 10
# After epoch 32,766 the next process gets another producer id, with which it cannot fence this one.
_LAST_DIRECT_EPOCH = 32_760
# These two only size the deadlines, so they need not be exact.
_TYPICAL_RECORD_BYTES = 400
_MARKERS_PER_SECOND = 100


async def send_values(
    producer: AIOKafkaProducer, topic: str, partition: int, values: Iterable[bytes], stamp: int | None = None
) -> list[Any]:
    """Queue records in batches, at a sixth of the cost of `send`, and return a future for each batch's delivery."""
    deliveries = []
    batch = producer.create_batch()
    now = stamp or int(time() * 1000)
    for value in values:
        if batch.append(key=None, value=value, timestamp=now) is None:
            deliveries.append(await producer.send_batch(batch, topic, partition=partition))
            batch = producer.create_batch()
            batch.append(key=None, value=value, timestamp=now)
    deliveries.append(await producer.send_batch(batch, topic, partition=partition))
    return deliveries


class Committer:
    """The writer for one partition of a service, for the life of one producer.

    If a method raises, its write may or may not have happened. Drop this object and all the state in memory.
    """

    def __init__(self, connection: Connection, producer: Producer, service: str, partition: int) -> None:
        self._connection = connection
        self._producer = producer
        self._checkpoints_topic = checkpoints.checkpoints_of(service)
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
        """Return whether the lease holds, and a successor would be able to fence this producer."""
        return self._has_lease and self._producer.identity.epoch <= _LAST_DIRECT_EPOCH

    @property
    def _has_lease(self) -> bool:
        return 0 < self._lease_ends - time() <= LEASE_SECONDS

    async def fence(self, partitions: Collection[TopicPartition]) -> Ends:
        """Fence the partitions that are not fenced yet, and return where earlier processes' writes end on each."""
        if new := [where for where in partitions if where not in self._ends]:
            seconds = DEADLINE_SECONDS + len(new) / _MARKERS_PER_SECOND
            async with self._transacting, _explained(), asyncio.timeout(seconds):
                began = time()
                self._ends |= await fence(self._connection, self._producer, new)
                self._lease_ends = began + LEASE_SECONDS
        return {where: self._ends[where] for where in partitions}

    def expect(self, written: Mapping[TopicPartition, Comparison]) -> None:
        """Note the events that a recovery has found beyond the position, which the next steps will give again."""
        self._written |= written

    async def drop_written(self, outputs: Outputs) -> None:
        """Remove from `outputs` the events that an earlier process has written. Raise StateError if they differ."""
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
        """Fence and read partitions that the recovery did not know of, such as a new member's.

        `next_seqs` has the `seq` of the first event that this process is about to write on each.
        """

        def is_earlier(where: TopicPartition, value: bytes) -> bool:
            return 0 < heading_of(value).seq < next_seqs[where]

        tails = await read_tails(self._connection, await self.fence(next_seqs.keys()), is_earlier)
        for where, values in tails.items():
            comparison = Comparison(where, seq=next_seqs[where] - 1, logged=values)
            comparison.require_no_gap()
            self._written[where] = comparison.remainder()

    async def write(self, outputs: Outputs, position: Position | None) -> None:
        """Append the outputs with no transaction, and then the position if there is one.

        The partitions must be fenced. After a crash, each may hold only a prefix of its records.
        """
        values = {TopicPartition(stream.topic, stream.partition): sent for stream, sent in outputs.by_stream.items()}
        async with _explained(), asyncio.timeout(_deadline_for(outputs)):
            await self._producer.append(values, self._next_stamp())
            if position is not None:
                await self._producer.append({self._positions: [json.encode(position)]}, self._stamp)

    async def commit(self, outputs: Outputs, position: Position, checkpoint: Checkpoint | None = None) -> None:
        """Write one transaction. If it has a checkpoint, set `position.checkpoint` to that checkpoint's offset."""
        producer = self._producer
        began = time()
        # One time stamp for the whole transaction, by which `lost_markers` knows its parts.
        stamp = self._next_stamp()
        pieces = await asyncio.to_thread(checkpoints.split, checkpoint) if checkpoint else []

        async with self._transacting, _explained(), asyncio.timeout(_deadline_for(outputs) + len(pieces)):
            # 1. Begin.
            await producer.begin_transaction()
            # 2. The checkpoint goes first, because the position names its offset.
            if pieces:
                sent = await send_values(producer, self._checkpoints_topic, self._partition, pieces, stamp)
                position.checkpoint = (await asyncio.gather(*sent))[0].offset
            # 3. The outputs, and the position that produced them.
            deliveries = []
            for stream, values in outputs.by_stream.items():
                deliveries += await send_values(producer, stream.topic, stream.partition, values, stamp)
            stored = [json.encode(position)]
            deliveries += await send_values(producer, self._positions.topic, self._partition, stored, stamp)
            # 4. A commit succeeds even after a failed send, so every delivery is checked before it.
            await asyncio.gather(*deliveries)
            # 5. Commit.
            await producer.commit_transaction()
        self._lease_ends = began + LEASE_SECONDS

    async def _keep_lease(self, partitions: Collection[TopicPartition]) -> None:
        """Renew a lease that has run out in the middle of a write. This fails in a process that was replaced."""
        while not self._has_lease:
            began = time()
            await self._producer.mark(partitions, commit=True)
            self._lease_ends = began + LEASE_SECONDS

    def _next_stamp(self) -> int:
        """Return the time in milliseconds, raised if need be so that no two writes share a stamp."""
        self._stamp = max(int(time() * 1000), self._stamp + 1)
        return self._stamp


def _deadline_for(outputs: Outputs) -> int:
    return DEADLINE_SECONDS + len(outputs) * _TYPICAL_RECORD_BYTES // MAX_BATCH_BYTES


@asynccontextmanager
async def _explained() -> AsyncIterator[None]:
    """Reword the two failures that would otherwise explain nothing.

    A producer that has failed in the background, as a fenced one does, says only that it is in the wrong state. A
    time-out says nothing at all.
    """
    try:
        yield
    except (IllegalOperation, AssertionError) as error:
        raise KafkaError(f"the producer has failed: {error}") from error
    except TimeoutError:
        raise TimeoutError("Kafka did not commit in time; a broker is down or slow, or its disk is full") from None
