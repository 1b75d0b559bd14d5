"""A venue on Kafka, as the doors see it."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Iterator
from contextlib import aclosing, contextmanager
from datetime import date, datetime
from functools import partial

from aiokafka import TopicPartition
from msgspec import json

from rueda_access.errors import RequestRejected
from rueda_access.kafka.reader import Reader
from rueda_access.kafka.sender import CommandSender
from rueda_access.link import OutboundCommand
from rueda_access.subscriptions import Record, Subscription
from rueda_bus.checkpoints import Position, last_position, positions_of
from rueda_bus.connection import PASSING, BusError, Connection
from rueda_bus.days import first_day, first_offset_on
from rueda_bus.feeds import latest_depths
from rueda_bus.gateway_cursor import GatewayCursor
from rueda_bus.reading import end_of, partitions_of, read_backwards, read_range, seeking_consumer
from rueda_bus.status import Status
from rueda_market.venue import Venue
from rueda_schemas import Depth, TradingDay, decode_event, topics
from rueda_schemas.reference import Day


class GatewayClock:
    """Venue time, read from the gateway's positions. On a test venue it is not the real time."""

    def __init__(self, position: Position) -> None:
        self.subscription = Subscription([positions_of("gateway")], self._receive, lookback=8)
        self._note(position)

    def now(self) -> datetime:
        return self._now

    def _receive(self, partition: int, records: list[Record]) -> None:
        self._note(json.decode(records[-1].value, type=Position))

    def _note(self, position: Position) -> None:
        cursor = json.decode(position.memo, type=GatewayCursor)
        self._now, self.is_test = cursor.now, cursor.test_clock


class KafkaLink:
    """The doors' `Link` on Kafka: a reader for their subscriptions, a sender for their commands, and the clock."""

    def __init__(
        self, connection: Connection, venue: Venue, status: Status, position: Position, day: Day, day_offset: int
    ) -> None:
        self.log_id, self.day, self.day_offset = position.log_id, day, day_offset
        self.subscriptions = Reader(connection, status)
        self.sender = CommandSender(connection, venue)
        self.clock = GatewayClock(position)
        self._connection = connection
        self._status = status

    async def run(self, unanswered: Callable[[], Iterable[OutboundCommand]]) -> None:
        """Read and send until cancelled. `unanswered` gives the commands to send again after each failure."""
        runs = (self.subscriptions.run, partial(self.sender.run, unanswered))
        tasks = [asyncio.create_task(self._persist(run)) for run in runs]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def connected(self) -> None:
        """Wait until the sender has reached Kafka for the first time."""
        await self.sender.has_started.wait()

    async def first_day(self) -> tuple[date, bool]:
        with _reading():
            return await first_day(self._connection)

    async def latest_depths(self, books: dict[int, set[tuple[str, int]]]) -> list[Depth]:
        with _reading():
            return await latest_depths(self._connection, books)

    async def market_data(self, partition: int, first: date, before: date) -> AsyncGenerator[list[bytes], None]:
        """Yield a partition's market data, undecoded and in batches, from the day `first` up to the day `before`."""
        where = TopicPartition(topics.MARKET_DATA, partition)
        with _reading():
            async with self._connection.open(seeking_consumer(self._connection)) as consumer:
                await partitions_of(consumer, where.topic)
                log_end = await end_of(consumer, where)
                start, end = [await first_offset_on(consumer, where, day, log_end) for day in (first, before)]
                async for batch in read_range(consumer, where, start, end):
                    yield [record.value for record in batch]

    async def _persist(self, run: Callable[[], Awaitable[None]]) -> None:
        """Call `run` again after each passing error."""
        while True:
            try:
                await run()
            except PASSING as error:
                self._status.failed(error)
                await asyncio.sleep(0.5)


async def find_venue(connection: Connection, venue: Venue, status: Status) -> KafkaLink:
    """Return a link to the venue at its latest day. On a new venue, wait until the gateway has begun the first."""
    async with connection.open_consumer() as consumer:
        [where] = await partitions_of(consumer, topics.REFERENCE_DATA)
        await partitions_of(consumer, positions_of("gateway"))
        while True:
            position = await last_position(consumer, "gateway", 0)
            if position is not None and position.checkpoint is not None:
                async with aclosing(read_backwards(consumer, where)) as records:
                    async for record in records:
                        if isinstance(event := decode_event(where.topic, record.value), TradingDay):
                            return KafkaLink(connection, venue, status, position, event.day, day_offset=record.offset)
            await asyncio.sleep(0.1)


@contextmanager
def _reading() -> Iterator[None]:
    """Turn a failure to read Kafka into a refusal that tells the client to try again."""
    try:
        yield
    except (*PASSING, BusError):
        raise RequestRejected("unavailable", "the venue's history cannot be read just now; try again") from None
