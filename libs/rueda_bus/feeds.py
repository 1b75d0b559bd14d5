"""Typed events from a venue's topics."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from typing import Any, Self

from aiokafka import TopicPartition

from rueda_bus.connection import BusError, Connection, stop
from rueda_bus.reading import assign, partitions_of, read_backwards, read_range
from rueda_schemas import Definition, Depth, TradingDay, decode_event, topics


class NoDayYet(BusError):
    """The venue's gateway has not begun its first day."""


class Feed:
    """A reader of the committed events of some topics, from the moment of entering it or from their start."""

    def __init__(self, connection: Connection, names: Sequence[str], from_start: bool = False) -> None:
        self._connection = connection
        self._names = names
        self._from_start = from_start
        self._consumer = connection.consumer()

    async def __aenter__(self) -> Self:
        consumer = self._consumer
        await self._connection.start(consumer)
        try:
            partitions = [where for name in self._names for where in await partitions_of(consumer, name)]
            edge = consumer.beginning_offsets if self._from_start else consumer.end_offsets
            assign(consumer, await edge(partitions))
        except BaseException:
            await stop(consumer)
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await stop(self._consumer)

    async def poll_raw(self, seconds: float) -> list[tuple[str, bytes]]:
        """Wait up to `seconds` for records, and return each one's topic and undecoded value."""
        fetched = await self._consumer.getmany(timeout_ms=int(seconds * 1000))
        return [(where.topic, record.value) for where, records in fetched.items() for record in records]

    async def poll(self, seconds: float) -> list[tuple[str, Any]]:
        """Wait up to `seconds` for events, and return each with its topic. Only one partition's events are in order."""
        decoded = ((topic, decode_event(topic, value)) for topic, value in await self.poll_raw(seconds))
        return [(topic, event) for topic, event in decoded if event is not None]


async def history_raw(connection: Connection, topic: str) -> AsyncGenerator[bytes, None]:
    """Yield the value of every record committed to a topic so far, one partition after another."""
    async with connection.open_consumer() as consumer:
        partitions = await partitions_of(consumer, topic)
        starts, ends = await consumer.beginning_offsets(partitions), await consumer.end_offsets(partitions)
        for partition in partitions:
            async for batch in read_range(consumer, partition, starts[partition], ends[partition]):
                for record in batch:
                    yield record.value


async def history(connection: Connection, topic: str) -> list[Any]:
    """Return every event committed to a topic so far, one partition after another."""
    return [event async for value in history_raw(connection, topic) if (event := decode_event(topic, value))]


async def reference_data(connection: Connection) -> tuple[TradingDay, dict[str, Definition]]:
    """Return the venue's latest day and its instruments by symbol, without those that were removed."""
    later: list[Definition] = []
    async with connection.open_consumer() as consumer:
        [partition] = await partitions_of(consumer, topics.REFERENCE_DATA)
        async with aclosing(read_backwards(consumer, partition)) as records:
            async for record in records:
                event = decode_event(topics.REFERENCE_DATA, record.value)
                if isinstance(event, Definition):
                    later.append(event)
                elif isinstance(event, TradingDay):
                    latest = {definition.instrument.symbol: definition for definition in reversed(later)}
                    return event, {symbol: last for symbol, last in latest.items() if last.standing != "removed"}
    raise NoDayYet("the venue has not started a day yet; is its gateway running?")


async def latest_depths(connection: Connection, books: dict[int, set[tuple[str, int]]]) -> list[Depth]:
    """Return the latest depth of each book. `books` has the symbols and terms that are wanted, by partition.

    Every book sends its depth at least once a day, so this reads back no further than the latest day.
    """
    found: list[Depth] = []
    async with connection.open_consumer() as consumer:
        await partitions_of(consumer, topics.MARKET_DATA)
        for partition, all_wanted in books.items():
            wanted = set(all_wanted)
            today = None
            async with aclosing(read_backwards(consumer, TopicPartition(topics.MARKET_DATA, partition))) as records:
                async for record in records:
                    event = decode_event(topics.MARKET_DATA, record.value)
                    if not isinstance(event, Depth):
                        continue
                    today = today or event.at.date()
                    if not wanted or event.at.date() != today:
                        break
                    if (event.symbol, event.term) in wanted:
                        wanted.remove((event.symbol, event.term))
                        found.append(event)
    return found
