"""Reading committed records by offset, forwards and backwards."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable
from contextlib import aclosing
from time import monotonic

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition, errors

from rueda_base.errors import StateError
from rueda_bus import aiokafka_internals as internals
from rueda_bus.connection import BusError, Connection

# A read that makes no progress for this long raises TimeoutError.
STALL_SECONDS = 30
# Kafka aborts a dead writer's transaction after a minute.
_OPEN_TRANSACTION_SECONDS = 80


class MissingTopic(BusError):
    """A topic does not exist, or has a name that no topic can have."""


def seeking_consumer(connection: Connection) -> AIOKafkaConsumer:
    """Return a consumer for one who seeks often. A seek waits for the fetch under way, so its fetches are brief."""
    return connection.consumer(fetch_max_wait_ms=2)


async def partitions_of(consumer: AIOKafkaConsumer, topic: str) -> list[TopicPartition]:
    """Return a topic's partitions, and raise BusError if it is missing or may not be read.

    Call it before reading a topic: an assigned consumer with no right to it would only stay silent.
    """
    # A new topic reaches the brokers at different times.
    for pause in (0, 0.05, 0.15, 0.5):
        await asyncio.sleep(pause)
        error = await internals.topic_error(consumer, topic)
        if error is not errors.UnknownTopicOrPartitionError:
            break
    if error is errors.TopicAuthorizationFailedError:
        raise _denied(topic)
    if error in (errors.UnknownTopicOrPartitionError, errors.InvalidTopicError):
        raise MissingTopic(f"the topic {topic} does not exist; check the name, or create it with `rueda provision`")
    numbers = await internals.wait_for_partitions(consumer, topic)
    # A user may be allowed to describe a topic and not to read it. Only a fetch tells, and it need not find anything.
    first = TopicPartition(topic, 0)
    leader = internals.client_of(consumer).cluster.leader_for_partition(first)
    if leader is not None and leader >= 0:
        probe = await internals.fetch(consumer, leader, {first: -1}, max_bytes=1, total_bytes=1, isolation=1)
        if probe[first].error is errors.TopicAuthorizationFailedError:
            raise _denied(topic)
    return [TopicPartition(topic, number) for number in sorted(numbers)]


async def end_of(consumer: AIOKafkaConsumer, where: TopicPartition) -> int:
    """Return the offset at which a partition ends. For a committed consumer, an open transaction ends it early."""
    return int((await consumer.end_offsets([where]))[where])


def assign(consumer: AIOKafkaConsumer, offsets: dict[TopicPartition, int]) -> None:
    """Have the consumer read these partitions and no others, each from its offset."""
    consumer.assign(list(offsets))
    for partition, offset in offsets.items():
        consumer.seek(partition, offset)


async def require_kept(consumer: AIOKafkaConsumer, offsets: dict[TopicPartition, int]) -> None:
    """Raise StateError if a partition's records from its offset on are no longer all there."""
    for partition, first in (await consumer.beginning_offsets(list(offsets))).items():
        if first > offsets[partition]:
            raise lost_records([partition])


def lost_records(partitions: Iterable[TopicPartition]) -> StateError:
    """Return the error for partitions from which needed records have been deleted."""
    names = ", ".join(f"{where.topic} partition {where.partition}" for where in partitions)
    return StateError(
        f"records that are needed have been deleted from {names}; restore the topic from a backup, "
        "and keep retention.ms=-1 on it"
    )


async def read_range(
    consumer: AIOKafkaConsumer, partition: TopicPartition, start: int, end: int
) -> AsyncGenerator[list[ConsumerRecord], None]:
    """Yield the records from `start` up to `end`, in lists. This takes over the consumer's assignment."""
    if consumer.assignment() != {partition}:
        consumer.assign([partition])
    consumer.seek(partition, start)
    position = start
    moved_at = monotonic()
    # Transaction markers take offsets, so the end shows in the position and never in a last record.
    while position < end:
        try:
            records = (await consumer.getmany(partition, timeout_ms=5)).get(partition, [])
        except errors.OffsetOutOfRangeError:
            raise lost_records([partition]) from None
        if records and records[-1].offset >= end:
            records = [record for record in records if record.offset < end]
        if records:
            yield records
        if (reached := await consumer.position(partition)) > position:
            position = reached
            moved_at = monotonic()
        elif monotonic() - moved_at > STALL_SECONDS:
            raise TimeoutError(f"{partition.topic} gave nothing for {STALL_SECONDS} s")


async def read_backwards(
    consumer: AIOKafkaConsumer, partition: TopicPartition, end: int | None = None
) -> AsyncGenerator[ConsumerRecord, None]:
    """Yield the committed records before `end`, the latest first. They are fetched in growing steps."""
    first = (await consumer.beginning_offsets([partition]))[partition]
    if end is None:
        end = await end_of(consumer, partition)
    step = 64
    while end > first:
        start = max(first, end - step)
        records = [record async for batch in read_range(consumer, partition, start, end) for record in batch]
        for record in reversed(records):
            yield record
        end = start
        step = min(step * 8, 32_768)


async def last_record(consumer: AIOKafkaConsumer, partition: TopicPartition) -> ConsumerRecord | None:
    """Return the partition's last committed record, or None if it has none."""
    async with aclosing(read_backwards(consumer, partition)) as records:
        return await anext(records, None)


async def first_where(
    consumer: AIOKafkaConsumer, partition: TopicPartition, end: int, holds: Callable[[bytes], bool]
) -> ConsumerRecord | None:
    """Find by bisection the first record before `end` whose value `holds`. It must hold of all later ones too."""
    low, high = (await consumer.beginning_offsets([partition]))[partition], end
    found = None
    while low < high:
        middle = (low + high) // 2
        async with aclosing(read_range(consumer, partition, middle, high)) as batches:
            batch = await anext(batches, None)
        if batch is None:
            high = middle
        elif holds(batch[0].value):
            found = batch[0]
            high = middle
        else:
            low = batch[0].offset + 1
    return found


async def settled_ends(
    connection: Connection, partitions: list[TopicPartition], seconds: float = _OPEN_TRANSACTION_SECONDS
) -> dict[TopicPartition, int]:
    """Return each partition's committed end, once every transaction that is open now has its marker there.

    A commit reaches its partitions one by one, so without the wait a reader could see it in one and not in another.
    """
    async with connection.open_consumer(uncommitted=True) as unstable, connection.open_consumer() as stable:
        deadline = monotonic() + seconds
        written = await unstable.end_offsets(partitions)
        while True:
            ends: dict[TopicPartition, int] = await stable.end_offsets(partitions)
            held = next((where for where in partitions if ends[where] < written[where]), None)
            if held is None:
                return ends
            if monotonic() > deadline:
                raise TimeoutError(
                    f"a transaction is open on {held.topic} partition {held.partition} from offset {ends[held]}; "
                    "`rueda doctor` gives the way out"
                )
            await asyncio.sleep(0.01)


async def finish_all(questions: Iterable[Awaitable[object]]) -> None:
    """Await all of them side by side, and only then raise the first error, so that none is left running."""
    for outcome in await asyncio.gather(*questions, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome


def _denied(topic: str) -> BusError:
    return BusError(f"this user may not read the topic {topic}; use the credential of one that may")
