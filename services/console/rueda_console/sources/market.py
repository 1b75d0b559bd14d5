"""One day's public topics. Market data is followed from its end, and what the screens lack is read backwards."""

import asyncio
from collections import deque
from contextlib import aclosing
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from msgspec.structs import asdict

from rueda_bus.connection import Connection
from rueda_bus.reading import partitions_of, read_backwards, seeking_consumer
from rueda_console.sources.base import Offsets, Source, day_starts, ends_of, next_version
from rueda_console.sources.book import TAPE_LENGTH, Book
from rueda_market.products import Product, product_of
from rueda_market.rulebook import Conventions, conventions_called
from rueda_schemas import (
    ClosingPrice,
    Definition,
    Depth,
    Message,
    PublicAnnulment,
    PublicTrade,
    Session,
    TradingDay,
    decode_event,
    topics,
)
from rueda_schemas.candles import Candle
from rueda_schemas.market_data import Officialization
from rueda_schemas.reference import Day

MESSAGES_KEPT = 100
_WHOLE_DAY = (topics.REFERENCE_DATA, topics.SESSION_STATE, topics.PRICES, topics.MESSAGES, topics.CANDLES)


class Market(Source):
    unhurried = (topics.CANDLES,)

    def __init__(self, connection: Connection, today: date) -> None:
        super().__init__(connection)
        self._today = today
        self._feed_ends: Offsets = {}
        self.day: Day | None = None
        self.definitions: dict[str, Definition] = {}
        self.books: dict[tuple[str, int], Book] = {}
        self.messages: deque[Message] = deque(maxlen=MESSAGES_KEPT)
        self.reference_version = self.news_version = self.born = self.version

    async def starts(self, consumer: AIOKafkaConsumer) -> Offsets:
        self._feed_ends = await ends_of(consumer, [topics.MARKET_DATA])
        return self._feed_ends | await day_starts(consumer, _WHOLE_DAY, self._today)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(super().run())
            await self.ready.wait()
            async with self.connection.open(seeking_consumer(self.connection)) as consumer:
                await partitions_of(consumer, topics.MARKET_DATA)
                for where, end in self._feed_ends.items():
                    await self._read_back(consumer, where, end)

    def apply(self, where: TopicPartition, event: Any) -> None:
        match event:
            case PublicTrade() if event.at.date() == self._today:
                self._book(event).tape.appendleft(event)
            case Depth():
                self._book(event).depth = event
            case Candle() if event.start.date() == self._today:
                book = self._book(event)
                book.candles[event.start], book.figures = (self.version, event), event.day
            case Session():
                self._book(event).session = event
            case PublicAnnulment() if event.trade_id.startswith(f"{self._today:%Y%m%d}"):
                self._book(event).annulled.add(event.trade_id)
            case ClosingPrice() if event.date == self._today:
                self._book(event).close = event
            case Officialization():
                self._book(event).officializations[event.number] = event
                self.news_version = self.version
            case Message():
                self.messages.appendleft(event)
                self.news_version = self.version
            case TradingDay():
                self.day, self.reference_version = event.day, self.version
            case Definition():
                self.definitions[event.instrument.symbol], self.reference_version = event, self.version

    def reference(self, conventions: Conventions | None) -> dict[str, Any]:
        """Return the day, the instruments that are listed, and what a page needs to know of each one's product."""
        listed = {symbol: each.instrument for symbol, each in self.definitions.items() if each.standing == "listed"}
        return {
            "day": self.day,
            "conventions": asdict(conventions or conventions_called(self.day.rulebook if self.day else "")),
            "instruments": listed,
            "products": {symbol: _product_facts(product_of(instrument)) for symbol, instrument in listed.items()},
        }

    def news(self) -> dict[str, Any]:
        held = (each for book in self.books.values() for each in book.officializations.values())
        announced = sorted((each for each in held if each.state == "announced"), key=lambda each: each.until)
        return {"messages": list(self.messages), "officializations": announced}

    def _book(self, event: Any) -> Book:
        key = (event.symbol, event.term)
        book = self.books.get(key) or self.books.setdefault(key, Book(*key))
        book.version = self.version
        return book

    async def _read_back(self, consumer: AIOKafkaConsumer, where: TopicPartition, end: int) -> None:
        own = {symbol: each for symbol, each in self.definitions.items() if each.partition == where.partition}
        lapse = max((each.instrument.rules.officialization_seconds or 0 for each in own.values()), default=0)
        for symbol, each in own.items():
            for term in product_of(each.instrument).usual_terms:
                if each.standing == "listed":
                    self.books.setdefault((symbol, term), Book(symbol, term))
        books = [book for book in self.books.values() if book.symbol in own]
        lapses_began: datetime | None = None
        async with aclosing(read_backwards(consumer, where, end)) as records:
            async for record in records:
                event = decode_event(where.topic, record.value)
                if event is None:
                    continue
                lapses_began = lapses_began or event.at - timedelta(seconds=lapse)
                while books and not books[-1].lacks_history:
                    books.pop()
                if event.at.date() < self._today or (not books and event.at < lapses_began):
                    return
                self._recall(event)

    def _recall(self, event: Any) -> None:
        """Takes an event that is older than all that were taken."""
        book = self.books.get((event.symbol, event.term))
        if book is None:
            return
        match event:
            case Depth() if book.depth is None:
                book.depth = event
            case PublicTrade() if len(book.tape) < TAPE_LENGTH:
                book.tape.append(event)
            case PublicAnnulment() if event.trade_id.startswith(f"{self._today:%Y%m%d}"):
                book.annulled.add(event.trade_id)
            case Officialization():
                book.officializations.setdefault(event.number, event)
                self.news_version = next_version()
            case _:
                return
        book.version = self.version = next_version()


def _product_facts(product: Product) -> dict[str, Any]:
    """Say how a product's terms are named, and split a unit's amount into a fixed part and one that follows price."""
    fixed = product.unit_amount(Decimal(0))
    per_point = product.unit_amount(Decimal(1)) - fixed
    return {"term_is_tenor": product.term_is_tenor, "fixed": fixed, "per_point": per_point}
