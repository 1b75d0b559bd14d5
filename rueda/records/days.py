"""Finding days on a venue's log, and reading the records of some of them."""

from collections.abc import AsyncIterator
from datetime import date, timedelta

from aiokafka import AIOKafkaConsumer, TopicPartition

from rueda_base.errors import InputError, StateError
from rueda_bus import checkpoints
from rueda_bus.connection import Connection
from rueda_bus.days import first_day, first_offset_on
from rueda_bus.reading import end_of, partitions_of, read_range, seeking_consumer
from rueda_schemas import topics


async def offsets_of_days(
    consumer: AIOKafkaConsumer, where: TopicPartition, first: date, last: date
) -> tuple[int, int]:
    """Return the start and the end of the offsets at which a partition holds the events from `first` to `last`."""
    end = await end_of(consumer, where)
    if not end:
        return 0, 0
    after = last + timedelta(days=1)
    return await first_offset_on(consumer, where, first, end), await first_offset_on(consumer, where, after, end)


async def records_of_days(connection: Connection, topic: str, first: date, last: date) -> AsyncIterator[bytes]:
    """Yield a topic's records of those days, one partition after another. Raise if some of them may be gone."""
    kept_from, is_pruned = await first_day(connection)
    if is_pruned and first < kept_from:
        raise InputError(f"the log starts on {kept_from}; for {first}, use that day's archive")
    async with connection.open(seeking_consumer(connection)) as consumer:
        for where in await partitions_of(consumer, topic):
            start, end = await offsets_of_days(consumer, where, first, last)
            # Only a prune may delete records. If anything else has, those just before `start` may have been of the day.
            if start and not is_pruned and start == (await consumer.beginning_offsets([where]))[where]:
                lost = f"the start of {topic} was deleted, and may have held {first}"
                raise StateError(f"{lost}; restore it from a backup")
            async for batch in read_range(consumer, where, start, end):
                for record in batch:
                    yield record.value


async def has_ended(connection: Connection, day: date) -> bool:
    """Tell whether a later day has begun, or raise if the log has no such day.

    It reads a public topic, since clearing may not read the checkpoints.
    """
    async with connection.open(seeking_consumer(connection)) as consumer:
        where, *_ = await partitions_of(consumer, topics.REFERENCE_DATA)
        # This is read first, so that what is written meanwhile does not pass for a later day.
        end = await end_of(consumer, where)
        start, after = await offsets_of_days(consumer, where, day, day)
    if start == after:
        raise InputError(f"the log has no day {day}; check the date, or if it was pruned use its archive")
    return after < end


async def days_on_log(consumer: AIOKafkaConsumer) -> tuple[date, date] | None:
    """Return the first day and the latest of which the matcher has a checkpoint, or None if it has not run."""
    position = await checkpoints.last_position(consumer, "matcher", 0)
    if position is None or position.checkpoint is None:
        return None
    first = await checkpoints.find_checkpoint(consumer, "matcher", 0, date.min, position.checkpoint + 1)
    latest = await checkpoints.read_checkpoint(consumer, "matcher", 0, position.checkpoint)
    return (first[1] if first else latest.date), latest.date
