"""What is public: the venue's instruments, and each book's latest depth."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from time import monotonic
from typing import NamedTuple

from rueda_access.errors import RequestRejected, quoted
from rueda_access.link import Link
from rueda_access.subscriptions import READY_SECONDS, Record, Subscription
from rueda_market.products import is_caucion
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


def _usual_terms(instrument: Instrument) -> list[int]:
    return sorted({instrument.rules.standard_term, *instrument.rules.other_terms})


class Catalogue:
    """Today's instruments. Its subscription is to start at the latest `trading_day`."""

    def __init__(self, day: Day) -> None:
        self.day = day
        self.subscription = Subscription([topics.REFERENCE_DATA], self._receive)
        self.definitions: dict[str, Definition] = {}
        self._securities: dict[str, tuple[str, ...]] = {}
        # It rises whenever the day or a definition may have changed.
        self.version = 0

    @property
    def today(self) -> date:
        return self.day.date

    def books(self) -> list[Book]:
        """Those of the instruments that are listed today, on their usual terms."""
        listed = [d for d in self.definitions.values() if d.standing == "listed" and d.date == self.today]
        return [Book(d.instrument.symbol, term) for d in listed for term in d.open_terms or _usual_terms(d.instrument)]

    def is_caucion(self, symbol: str) -> bool:
        return symbol in self.definitions and is_caucion(self.definitions[symbol].instrument)

    def find(self, symbol: str) -> Instrument | None:
        return self.definitions[symbol].instrument if symbol in self.definitions else None

    def instrument(self, symbol: str) -> Instrument:
        found = self.find(symbol)
        if found is None:
            raise RequestRejected(
                "unknown_symbol", f"there is no symbol {quoted(symbol)}; ask for the list of instruments"
            )
        return found

    def same_security(self, symbol: str) -> tuple[str, ...]:
        """Its symbols in every currency, with the shortest first."""
        if not self._securities:
            self._securities = same_securities(each.instrument for each in self.definitions.values())
        return self._securities.get(symbol, (symbol,))

    def can_exist(self, book: Book) -> bool:
        """A special term's book exists only once it has an order."""
        rules = self.instrument(book.symbol).rules
        is_special = (
            rules.max_special_term is not None and self.is_caucion(book.symbol) <= book.term <= rules.max_special_term
        )
        return is_special or book.term in (rules.standard_term, *rules.other_terms)

    def _receive(self, partition: int, records: list[Record]) -> None:
        self.version += 1
        for record in records:
            event = decode_event(topics.REFERENCE_DATA, record.value)
            if isinstance(event, TradingDay):
                self.day = event.day
            elif isinstance(event, Definition):
                self.definitions[event.instrument.symbol], self._securities = event, {}


class Quotes:
    def __init__(self, link: Link, catalogue: Catalogue) -> None:
        self._depths: dict[Book, Depth] = {}
        self.subscription = Subscription([topics.MARKET_DATA], self._receive)
        self._link = link
        self._subscriptions = link.subscriptions
        self._catalogue = catalogue
        self._watchers: defaultdict[Book, set[Watcher]] = defaultdict(set)
        self._loading: asyncio.Task[None] | None = None
        self._loaded_opening = 0

    @property
    def is_ready(self) -> bool:
        return self.subscription.caught_up.is_set() and self._loaded_opening == self.subscription.openings

    def depth(self, book: Book) -> Depth | None:
        """None for a book that has published nothing today."""
        found = self._depths.get(book)
        return found if found and found.at.date() >= self._catalogue.today else None

    async def ready(self) -> None:
        await self._subscriptions.ready(self.subscription)
        if not self.is_ready:
            if self._loading is None or self._loading.done():
                self._loading = asyncio.create_task(self._load())
            await asyncio.wait([self._loading], timeout=READY_SECONDS)
        self.require_ready()

    def require_ready(self) -> None:
        if not self.is_ready:
            raise RequestRejected("unavailable", "the door is still reading the market data; try again in a moment")

    @contextmanager
    def watching(self, book: Book, watcher: Watcher) -> Iterator[None]:
        self._watchers[book].add(watcher)
        try:
            with self._subscriptions.holding(self.subscription):
                yield
        finally:
            self._watchers[book].discard(watcher)

    async def _load(self) -> None:
        """Finds the depths from before the subscription was opened."""
        opening = self.subscription.openings
        wanted: defaultdict[int, set[tuple[str, int]]] = defaultdict(set)
        for book in self._catalogue.books():
            wanted[self._catalogue.definitions[book.symbol].partition].add(book)
        try:
            found = await self._link.latest_depths(wanted)
        except RequestRejected:
            return  # Whoever is waiting is told to try again.
        for depth in found:
            known = self._depths.get(book := Book(depth.symbol, depth.term))
            if known is None or known.seq < depth.seq:
                self._depths[book] = depth
        # A day that has only just begun may not have reached the matchers yet.
        usual = [each for each in self._catalogue.books() if not self._catalogue.is_caucion(each.symbol)]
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
