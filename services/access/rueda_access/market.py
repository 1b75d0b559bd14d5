"""What is public: the venue's instruments, and each book's latest depth."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractContextManager
from datetime import date
from decimal import Decimal
from time import monotonic
from typing import NamedTuple

from rueda_access.errors import RequestRejected, quoted
from rueda_access.link import Link
from rueda_access.subscriptions import READY_SECONDS, Record, Subscription
from rueda_market.products import Product, product_of
from rueda_market.rulebook import Conventions
from rueda_market.securities import same_securities
from rueda_schemas import Definition, Depth, TradingDay, decode_event, topics
from rueda_schemas.market_data import PublicAnnulment, PublicTrade
from rueda_schemas.reference import Day, Instrument

BookEvent = Depth | PublicTrade | PublicAnnulment
Watcher = Callable[[BookEvent], None]

_NEW_DAY_SECONDS = 5


class Book(NamedTuple):
    symbol: str
    term: int


def latest_price(depth: Depth) -> Decimal:
    """Return the price at which a holding is valued: the close, or else the last trade, or else the previous close."""
    return depth.close or (depth.statistics.last if depth.statistics else depth.previous_close)


class Catalogue:
    """Today's instruments. Its subscription must start at the latest `trading_day`."""

    def __init__(self, day: Day, conventions: Conventions) -> None:
        self.day = day
        self.conventions = conventions
        self.subscription = Subscription([topics.REFERENCE_DATA], self._receive)
        self.definitions: dict[str, Definition] = {}
        self.products: dict[str, Product] = {}
        self._securities: dict[str, tuple[str, ...]] = {}
        # It rises whenever the day or a definition may have changed.
        self.version = 0

    @property
    def today(self) -> date:
        return self.day.date

    def books(self) -> list[Book]:
        """Return the books of the instruments that are listed today: on the terms announced, or else the usual ones."""
        books = []
        for symbol, definition in self.definitions.items():
            if definition.standing == "listed" and definition.date == self.today:
                terms = definition.open_terms or sorted(self.products[symbol].usual_terms)
                books += [Book(symbol, term) for term in terms]
        return books

    def product(self, symbol: str) -> Product:
        """Return the product that a request names, or reject the request if there is no such symbol."""
        if symbol not in self.products:
            fix = "ask for the list of instruments"
            raise RequestRejected("unknown_symbol", f"there is no symbol {quoted(symbol)}; {fix}")
        return self.products[symbol]

    def term_is_tenor(self, symbol: str) -> bool:
        """Return whether a symbol's terms are days to maturity. One that is no longer defined is taken to have none."""
        return symbol in self.products and self.products[symbol].term_is_tenor

    def find(self, symbol: str) -> Instrument | None:
        return self.definitions[symbol].instrument if symbol in self.definitions else None

    def instrument(self, symbol: str) -> Instrument:
        return self.product(symbol).instrument

    def same_security(self, symbol: str) -> tuple[str, ...]:
        """Return the symbols of a symbol's security in every currency, with the shortest first."""
        if not self._securities:
            self._securities = same_securities(product.instrument for product in self.products.values())
        return self._securities.get(symbol, (symbol,))

    def _receive(self, partition: int, records: list[Record]) -> None:
        self.version += 1
        for record in records:
            event = decode_event(topics.REFERENCE_DATA, record.value)
            if isinstance(event, TradingDay):
                self.day = event.day
            elif isinstance(event, Definition):
                self.definitions[event.instrument.symbol] = event
                self.products[event.instrument.symbol] = product_of(event.instrument)
                self._securities = {}


class Quotes:
    """Each book's latest depth, and the watchers that follow a book's market data."""

    def __init__(self, link: Link, catalogue: Catalogue) -> None:
        self._depths: dict[Book, Depth] = {}
        self.subscription = Subscription([topics.MARKET_DATA], self._receive)
        self._link = link
        self._catalogue = catalogue
        self._watchers: defaultdict[Book, set[Watcher]] = defaultdict(set)
        self._loading: asyncio.Task[None] | None = None
        self._loaded_opening = 0

    @property
    def is_ready(self) -> bool:
        return self.subscription.caught_up.is_set() and self._loaded_opening == self.subscription.openings

    def depth(self, book: Book) -> Depth | None:
        """Return a book's latest depth, or None if it has published nothing today."""
        found = self._depths.get(book)
        return found if found and found.at.date() >= self._catalogue.today else None

    async def ready(self) -> None:
        """Wait until the depths are known, and refuse the request if that takes too long."""
        await self._link.subscriptions.ready(self.subscription)
        if not self.is_ready:
            if self._loading is None or self._loading.done():
                self._loading = asyncio.create_task(self._load())
            await asyncio.wait([self._loading], timeout=READY_SECONDS)
        self.require_ready()

    def require_ready(self) -> None:
        if not self.is_ready:
            raise RequestRejected("unavailable", "the door is still reading the market data; try again in a moment")

    def watching(self, book: Book, watcher: Watcher) -> AbstractContextManager[None]:
        """Tell `watcher` of a book's depths, trades and annulments, until the block ends."""
        return self._link.subscriptions.listening(self.subscription, self._watchers[book], watcher)

    async def _load(self) -> None:
        """Find the depths from before the subscription was opened."""
        opening = self.subscription.openings
        wanted: defaultdict[int, set[tuple[str, int]]] = defaultdict(set)
        for book in self._catalogue.books():
            wanted[self._catalogue.definitions[book.symbol].partition].add(book)
        try:
            found = await self._link.latest_depths(wanted)
        except RequestRejected:
            return  # Whoever is waiting is told to try again.
        for depth in found:
            book = Book(depth.symbol, depth.term)
            known = self._depths.get(book)
            if known is None or known.seq < depth.seq:
                self._depths[book] = depth
        # A day that has only just begun may not have reached the matchers yet. A tenor may have no book at all.
        usual = [book for book in self._catalogue.books() if not self._catalogue.term_is_tenor(book.symbol)]
        deadline = monotonic() + _NEW_DAY_SECONDS
        while monotonic() < deadline and not all(map(self.depth, usual)):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        self._loaded_opening = opening

    def _receive(self, partition: int, records: list[Record]) -> None:
        for record in records:
            event = decode_event(topics.MARKET_DATA, record.value)
            if not isinstance(event, BookEvent):
                continue
            book = Book(event.symbol, event.term)
            if isinstance(event, Depth):
                if book in self._depths and self._depths[book].seq >= event.seq:
                    continue
                self._depths[book] = event
            for watcher in list(self._watchers.get(book, ())):
                watcher(event)
