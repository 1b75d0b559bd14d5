"""Finding where a day begins in a partition."""

from contextlib import aclosing, suppress
from datetime import date, datetime

from aiokafka import AIOKafkaConsumer, TopicPartition
from msgspec import DecodeError, Struct, json

from rueda_base.decoding import decode_json
from rueda_base.errors import StateError
from rueda_bus.connection import Connection
from rueda_bus.reading import end_of, first_where, partitions_of, read_backwards, seeking_consumer
from rueda_schemas import decode_event, topics
from rueda_schemas.supervision import Participants


class _Stamped(Struct):
    at: datetime | None = None
    # A candle has this in place of `at`.
    as_of: datetime | None = None


async def first_offset_on(consumer: AIOKafkaConsumer, where: TopicPartition, day: date, end: int) -> int:
    """Return the offset of the first event of `day` or a later day, or `end` if there is none before it."""
    record = await first_where(consumer, where, end, lambda value: _date_of(value) >= day)
    return end if record is None else int(record.offset)


def _date_of(value: bytes | None) -> date:
    with suppress(DecodeError):
        stamped = decode_json(value or b"", _Stamped)
        if moment := stamped.at or stamped.as_of:
            return moment.date()
    raise StateError(f"the log holds a record that no service wrote: {(value or b'')[:200]!r}")


async def first_day(connection: Connection) -> tuple[date, bool]:
    """Return the first day on the log, and whether earlier ones were pruned or left out of a restore."""
    async with connection.open(seeking_consumer(connection)) as consumer:
        [where] = await partitions_of(consumer, topics.REFERENCE_DATA)
        first = await first_where(consumer, where, await end_of(consumer, where), lambda value: True)
    if first is None:
        return date.min, False
    return _date_of(first.value), json.decode(first.value)["seq"] > 1


async def supervision_starts(consumer: AIOKafkaConsumer) -> dict[TopicPartition, int]:
    """Return where a reader of the present state must start in each partition of `supervision`.

    That is where the latest day begins. While a notice of release 0.1.0 is still due, it is the beginning of the topic,
    since such a notice is not announced again.
    """
    partitions = await partitions_of(consumer, topics.SUPERVISION)
    ends = await consumer.end_offsets(partitions)
    day = date.min
    async with aclosing(read_backwards(consumer, partitions[topics.GATEWAY_PARTITION])) as records:
        async for record in records:
            if isinstance(event := decode_event(topics.SUPERVISION, record.value), Participants):
                day = date.min if event.notices_due is None else event.at.date()
                break
    return {where: await first_offset_on(consumer, where, day, end) if end else 0 for where, end in ends.items()}
