"""One day's public topics. Market data is followed from its end, and what the screens lack is read backwards."""

import asyncio
from collections import deque
from contextlib import aclosing
from datetime import date, datetime, timedelta
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from msgspec.structs import asdict

from rueda_bus.reading import partitions_of, read_backwards, seeking_consumer
from rueda_console.host import Host
from rueda_console.sources.base import Offsets, Source, day_starts, ends_of, next_version
from rueda_console.sources.book import TAPE_LENGTH, Book
from rueda_market.money import UNIT, from_cents
from rueda_market.products import Product, product_of
from rueda_market.rulebook import Conventions, conventions_called
from rueda_schemas import ClosingPrice, Definition, Message, PublicAnnulment, Session, TradingDay, decode_event, topics
from rueda_schemas.base import MAX_QUANTITY
from rueda_schemas.candles import Candle
from rueda_schemas.market_data import Depth, Officialization, PublicTrade
from rueda_schemas.reference import Day

MESSAGES_KEPT = 100
_WHOLE_DAY = (topics.REFERENCE_DATA, topics.SESSION_STATE, topics.PRICES, topics.MESSAGES, topics.CANDLES)


class Market(Source):
    """Today's instruments, books and announcements, as any member may see them."""

    unhurried = (topics.CANDLES,)

    def __init__(self, host: Host, today: date) -> None:
        super().__init__(host)
        self._today = today
        self._feed_ends: Offsets = {}
        self.day: Day | None = None
        self.definitions: dict[str, Definition] = {}
        self.books: dict[tuple[str, int], Book] = {}
        self.messages: deque[Message] = deque(maxlen=MESSAGES_KEPT)
        # `born` tells this source from the one before it, whose board a page must then discard.
        self.reference_version = self.news_version = self.born = self.version

    async def starts(self, consumer: AIOKafkaConsumer) -> Offsets:
        self._feed_ends = await ends_of(consumer, [topics.MARKET_DATA])
        return self._feed_ends | await day_starts(consumer, _WHOLE_DAY, self._today)

    async def run(self) -> None:
        """Follow the topics, and once they are caught up, read back the market data from before the start."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(super().run())
            await self.ready.wait()
            async with self.host.connection.open(seeking_consumer(self.host.connection)) as consumer:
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
                book.candles[event.start] = (self.version, event)
                book.figures = event.day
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
                self.day = event.day
                self.reference_version = self.version
            case Definition():
                self.definitions[event.instrument.symbol] = event
                self.reference_version = self.version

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
        """Return the supervisors' messages, and the oficializaciones that are open, the next to end first."""
        held = (each for book in self.books.values() for each in book.officializations.values())
        announced = sorted((each for each in held if each.state == "announced"), key=lambda each: each.until)
        return {"messages": list(self.messages), "officializations": announced}

    def _book(self, event: Any) -> Book:
        """Return the book that an event is about, and mark it as changed."""
        book = self.books.get((event.symbol, event.term))
        if book is None:
            book = self.books[event.symbol, event.term] = Book(event.symbol, event.term)
        book.version = self.version
        return book

    async def _read_back(self, consumer: AIOKafkaConsumer, where: TopicPartition, end: int) -> None:
        """Read a partition of market data backwards from `end`, until no book lacks anything or the day begins."""
        defined = {symbol: each for symbol, each in self.definitions.items() if each.partition == where.partition}
        longest_hold = max((each.instrument.rules.officialization_seconds or 0 for each in defined.values()), default=0)
        for symbol, definition in defined.items():
            if definition.standing == "listed":
                for term in product_of(definition.instrument).usual_terms:
                    self.books.setdefault((symbol, term), Book(symbol, term))
        incomplete = [book for book in self.books.values() if book.symbol in defined]
        # No oficialización that was announced before this time can still be open.
        held_since: datetime | None = None
        async with aclosing(read_backwards(consumer, where, end)) as records:
            async for record in records:
                event = decode_event(where.topic, record.value)
                if event is None:
                    continue
                held_since = held_since or event.at - timedelta(seconds=longest_hold)
                while incomplete and not incomplete[-1].lacks_history:
                    incomplete.pop()
                if event.at.date() < self._today or (not incomplete and event.at < held_since):
                    return
                self._recall(event)

    def _recall(self, event: Any) -> None:
        """Take in an event that is older than all those taken so far, if its book still lacks it."""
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
    # Amounts are rounded to cents, so they are asked for a quantity that is large enough to lose nothing.
    fixed, at_one = (from_cents(product.amount_cents(price, MAX_QUANTITY)) / MAX_QUANTITY for price in (0, UNIT))
    return {"term_is_tenor": product.term_is_tenor, "fixed": fixed, "per_point": at_one - fixed}
