"""Finding where a day begins in a partition."""

from datetime import date, datetime

from aiokafka import AIOKafkaConsumer, TopicPartition
from msgspec import DecodeError, Struct, json

from rueda_base.errors import StateError
from rueda_bus.reading import first_where


class _Stamped(Struct):
    at: datetime | None = None
    # A candle's.
    as_of: datetime | None = None


async def first_offset_on(consumer: AIOKafkaConsumer, where: TopicPartition, day: date, end: int) -> int:
    """The offset of the first event of that day or a later one, or `end` if there is none before it."""
    record = await first_where(consumer, where, end, lambda value: _date_of(value) >= day)
    return end if record is None else int(record.offset)


def _date_of(value: bytes | None) -> date:
    try:
        stamped = json.decode(value or b"", type=_Stamped)
    except DecodeError:
        stamped = _Stamped()
    if moment := stamped.at or stamped.as_of:
        return moment.date()
    raise StateError(f"the log holds a record that no service wrote: {(value or b'')[:200]!r}")
