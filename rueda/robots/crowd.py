"""What the robots do. They see only the public feed and their own reports, and draw from one seed."""

from dataclasses import dataclass, field
from itertools import count
from random import Random
from typing import Any

from rueda.robots import MAKERS, NAMES, TAKER
from rueda_market.money import from_units, to_units
from rueda_market.ticks import TickTable
from rueda_schemas import Cancel, CancelAll, Command, Definition, Depth, New, Report, Side
from rueda_schemas.reference import Instrument

_QUOTES_PER_SIDE = 5
_CALLS = ("opening_auction", "auction", "closing_auction")
_SIDES: tuple[Side, Side] = ("buy", "sell")


@dataclass
class _Quote:
    member: str
    side: Side
    price: int


@dataclass
class _Book:
    instrument: Instrument
    ticks: TickTable
    depth: Depth
    fair: float
    quotes: dict[str, _Quote] = field(default_factory=dict)
    # The price that a shock is about to trade at.
    shock: int | None = None

    @property
    def anchor(self) -> int:
        return to_units(self.depth.static_price or self.depth.reference_price)


class Crowd:
    def __init__(self, seed: int, id_prefix: str = "r") -> None:
        self._random = Random(seed)
        self._ids = (f"{id_prefix}{number}" for number in count(1))
        self._instruments: dict[str, Instrument] = {}
        self._books: dict[tuple[str, int], _Book] = {}
        # Quotes left by an earlier run are unknown to this one.
        self._out: list[tuple[str, Command]] = [(name, CancelAll(id=next(self._ids))) for name in NAMES]

    def observe(self, event: object) -> None:
        if isinstance(event, Definition):
            self._instruments[event.instrument.symbol] = event.instrument
        elif isinstance(event, Depth) and (instrument := self._instruments.get(event.symbol)):
            if event.term in (instrument.rules.standard_term, *instrument.rules.other_terms):
                key = (event.symbol, event.term)
                if key not in self._books or self._books[key].instrument != instrument:
                    self._books[key] = _Book(instrument, TickTable(instrument.rules.ticks), event, 0)
                self._books[key].depth = event
        elif isinstance(event, Report) and not event.leaves and event.symbol and event.term is not None:
            book = self._books.get((event.symbol, event.term))
            if book and event.order:
                book.quotes.pop(event.order, None)

    def shock(self, symbol: str) -> None:
        """Has the next trade of a symbol jump far enough to start an auction."""
        book = self._books[symbol, self._instruments[symbol].rules.standard_term]
        rules = book.instrument.rules
        percent = rules.volatility_percent or rules.collar_up_percent or 3
        book.shock = book.ticks.ceiling(int(book.anchor * (1 + float(percent) * 1.2 / 100)))
        self._cancel(book, [order for order, quote in book.quotes.items() if quote.side == "sell"])
        self._quote(book, "sell", book.shock)

    def take(self) -> list[tuple[str, Command]]:
        """Each command with its sender."""
        for _, book in sorted(self._books.items()):
            standard = book.depth.term == book.instrument.rules.standard_term
            if standard or self._random.random() < 0.25:
                self._play(book)
        out, self._out = self._out, []
        return out

    def _play(self, book: _Book) -> None:
        depth, chance = book.depth, self._random.random()
        side = self._random.choice(_SIDES)
        if book.shock is not None:
            if depth.phase == "continuous" and depth.offers and to_units(depth.offers[0].price) == book.shock:
                self._order(book, TAKER, "buy", book.shock)
                book.fair, book.shock = book.shock, None
        elif depth.phase == "continuous":
            self._requote(book)
            best = depth.offers[:1] if side == "buy" else depth.bids[:1]
            if best and chance < 0.5:
                self._order(book, TAKER, side, to_units(best[0].price), tif="ioc")
            elif chance > 0.97 and book.instrument.rules.closing_cross_seconds and depth.term:
                self._order(book, TAKER, side, self._away(book, side, -10), tif="cpx")
        elif depth.phase in _CALLS:
            self._requote(book)
            if chance < 0.6:
                self._order(book, TAKER, side, self._away(book, side, -2))
        elif depth.phase == "closing_cross" and depth.close and chance < 0.3:
            self._order(book, TAKER, side, to_units(depth.close))

    def _requote(self, book: _Book) -> None:
        # The fair price wanders, but is drawn towards the market, so that users' trades move the robots too.
        anchor = book.anchor
        if not 0.95 < book.fair / anchor < 1.05:
            book.fair = anchor
        book.fair += (anchor - book.fair) * 0.05 + self._random.gauss(0, anchor * 0.0004)
        stale = [
            order
            for order, quote in book.quotes.items()
            if not 0 < (book.fair - quote.price) * (1 if quote.side == "buy" else -1) < 12 * self._step(book)
        ]
        self._cancel(book, stale)
        for side in _SIDES:
            for _ in range(_QUOTES_PER_SIDE - sum(quote.side == side for quote in book.quotes.values())):
                self._quote(book, side, self._away(book, side, self._random.randint(1, 8)))

    def _step(self, book: _Book) -> float:
        return max(book.ticks.tick_at(int(book.fair)), book.fair * 0.0004)

    def _away(self, book: _Book, side: Side, steps: int) -> int:
        """A valid price some steps to the passive side of the fair one."""
        if side == "buy":
            return max(book.ticks.floor(max(1, int(book.fair - steps * self._step(book)))), book.ticks.tick_at(1))
        return book.ticks.ceiling(max(1, int(book.fair + steps * self._step(book))))

    def _quote(self, book: _Book, side: Side, price: int) -> None:
        member = self._random.choice(MAKERS)
        book.quotes[self._order(book, member, side, price)] = _Quote(member, side, price)

    def _cancel(self, book: _Book, orders: list[str]) -> None:
        for order in orders:
            cancel = Cancel(id=next(self._ids), symbol=book.depth.symbol, order=order)
            self._out.append((book.quotes.pop(order).member, cancel))

    def _order(self, book: _Book, member: str, side: Side, price: int, **options: Any) -> str:
        instrument = book.instrument
        unit = max(instrument.min_quantity, 10 * instrument.rules.quoted_per)
        order = New(
            id=next(self._ids),
            symbol=instrument.symbol,
            term=book.depth.term,
            account=f"{side}-{self._random.randint(1, 20)}",
            side=side,
            quantity=-(-unit // instrument.lot) * instrument.lot * self._random.randint(1, 30),
            price=from_units(price),
            **options,
        )
        self._out.append((member, order))
        return order.id
