"""What the robots do. They see only the public feed and their own reports, and draw from one seed."""

from dataclasses import dataclass, field
from itertools import count
from random import Random
from typing import Any

from rueda.operate.robot_members import MAKERS, NAMES, TAKER
from rueda_market.money import from_units, to_units
from rueda_market.products import product_of
from rueda_market.securities import same_securities
from rueda_market.ticks import TickTable
from rueda_schemas import Cancel, CancelAll, Command, Definition, Depth, New, Report, Side
from rueda_schemas.reference import Instrument

_QUOTES_PER_SIDE = 5
_SECURITIES_PER_TURN = 40
_CALLS = ("opening_auction", "auction", "closing_auction")
_SIDES: tuple[Side, Side] = ("buy", "sell")
# As shares of the price: the space between levels, for bonds and for the rest, and a day's interest.
_BOND_STEP, _SHARE_STEP, _CARRY = 0.0001, 0.0004, 0.0004
# A trade this many steps from the fair price was someone else's, and moves it.
_SURPRISE_STEPS = 12


@dataclass
class _Book:
    instrument: Instrument
    ticks: TickTable
    depth: Depth
    # Each quote's member and id, by side and price.
    quotes: dict[tuple[Side, int], tuple[str, str]] = field(default_factory=dict)
    fair: float = 0
    trades_seen: int = 0
    # The price that a shock is about to trade at.
    shock: int | None = None

    @property
    def anchor(self) -> int:
        return to_units(self.depth.static_price or self.depth.reference_price)

    @property
    def step(self) -> float:
        share = _BOND_STEP if self.instrument.rules.quoted_per > 1 else _SHARE_STEP
        return max(self.ticks.tick_at(int(self.fair)), self.fair * share)


class Crowd:
    """A security has one fair price, which its books in every term and currency follow together."""

    def __init__(self, seed: int, id_prefix: str = "r") -> None:
        self._random = Random(seed)
        self._ids = (f"{id_prefix}{number}" for number in count(1))
        self._instruments: dict[str, Instrument] = {}
        # Each caución's shortest open term, which is the only one that they quote.
        self._overnight: dict[str, int | None] = {}
        self._securities: list[tuple[str, ...]] = []
        self._books: dict[str, dict[int, _Book]] = {}
        self._places: dict[str, tuple[_Book, tuple[Side, int]]] = {}
        # Quotes left by an earlier run are unknown to this one.
        self._out: list[tuple[str, Command]] = [(name, CancelAll(id=next(self._ids))) for name in NAMES]

    def observe(self, event: object) -> None:
        if isinstance(event, Definition):
            self._instruments[event.instrument.symbol], self._securities = event.instrument, []
            self._overnight[event.instrument.symbol] = min(event.open_terms, default=None)
        elif isinstance(event, Depth) and (instrument := self._instruments.get(event.symbol)):
            usual = product_of(instrument).usual_terms
            if event.term in (*usual, self._overnight[event.symbol]):
                books = self._books.setdefault(event.symbol, {})
                book = books.get(event.term) or _Book(instrument, TickTable(instrument.rules.ticks), event)
                if book.instrument != instrument:
                    book.instrument, book.ticks = instrument, TickTable(instrument.rules.ticks)
                book.depth, books[event.term] = event, book
        elif isinstance(event, Report) and not event.leaves and (place := self._places.pop(event.order or "", None)):
            del place[0].quotes[place[1]]

    def shock(self, symbol: str) -> None:
        """Has the next trade of a symbol jump far enough to start an auction."""
        rules = self._instruments[symbol].rules
        book = self._books[symbol][rules.standard_term]
        percent = rules.volatility_percent or rules.collar_up_percent or 3
        book.shock = book.ticks.ceiling(int(book.anchor * (1 + float(percent) * 1.2 / 100)))
        self._cancel(book, [place for place in book.quotes if place[0] == "sell"])
        self._quote(book, "sell", book.shock)

    def take(self) -> list[tuple[str, Command]]:
        """One turn: each command with its sender."""
        if not self._securities:
            self._securities = sorted(set(same_securities(self._instruments.values()).values()))
        for symbols in self._securities[:_SECURITIES_PER_TURN]:
            if books := [book for symbol in symbols for book in self._standard_first(symbol)]:
                self._play(books)
        self._securities = self._securities[_SECURITIES_PER_TURN:] + self._securities[:_SECURITIES_PER_TURN]
        out, self._out = self._out, []
        return out

    def _standard_first(self, symbol: str) -> list[_Book]:
        standard = self._instruments[symbol].rules.standard_term
        if (term := self._overnight[symbol]) and (books := self._books.get(symbol)):
            if term != standard and (
                term not in books or books[term].depth.at.date() < books[standard].depth.at.date()
            ):
                self._open(books[standard], term)
                return []
            return [books[term]] if term in books else []
        return [book for _, book in sorted(self._books.get(symbol, {}).items(), key=lambda e: (e[0] != standard, e[0]))]

    def _open(self, standard: _Book, term: int) -> None:
        """A book exists only once it has had an order, so now and then they try one that will not trade."""
        if self._random.random() < 0.2:
            self._order(standard, TAKER, "buy", standard.ticks.tick_at(1), tif="ioc", term=term)

    def _play(self, books: list[_Book]) -> None:
        self._move_fair_price(books)
        ladders = [(book, self._ladder(book)) for book in books if book.shock is None]
        # Every stale quote leaves before a new one comes, so that the terms never cross.
        for book, ladder in ladders:
            self._cancel(book, [place for place in book.quotes if place not in ladder])
        for book, ladder in ladders:
            for side, price in ladder:
                if (side, price) not in book.quotes:
                    self._quote(book, side, price)
        for book in books:
            if book is books[0] or book.shock is not None or self._random.random() < 0.25:
                self._trade(book)

    def _move_fair_price(self, books: list[_Book]) -> None:
        """It wanders, and goes to wherever a user's trade or a supervisor has put one of its books."""
        leaders = {book.depth.symbol: book for book in reversed(books)}
        for book in leaders.values():
            book.fair = book.fair or book.anchor
        main = books[0]
        factor = 1 + self._random.gauss(0, min(0.6 * main.step / main.fair, _SHARE_STEP))
        for book in reversed(leaders.values()):
            day = book.depth.statistics
            is_news = day is not None and day.trades != book.trades_seen
            book.trades_seen = day.trades if day else 0
            if day and is_news and abs(to_units(day.last) - book.fair) > _SURPRISE_STEPS * book.step:
                factor = to_units(day.last) / book.fair
                break
            if book is main and abs(book.anchor - book.fair) > 0.02 * book.fair + book.step:
                factor = book.anchor / book.fair
                break
        for book in leaders.values():
            book.fair *= factor
        for book in books:
            book.fair = leaders[book.depth.symbol].fair

    def _ladder(self, book: _Book) -> list[tuple[Side, int]]:
        """An earlier settlement is bid lower, by the interest. A later one is offered higher."""
        depth, ticks, ladder = book.depth, book.ticks, list[tuple[Side, int]]()
        if depth.phase != "continuous" and depth.phase not in _CALLS:
            return ladder
        carry = 0 if self._overnight[depth.symbol] else _CARRY * (depth.term - book.instrument.rules.standard_term)
        tick = ticks.tick_at(int(book.fair))
        step = round(book.step / tick) * tick
        bid, offer = (int(book.fair * (1 + pick(carry, 0))) // step * step for pick in (min, max))
        low, high = to_units(depth.low_limit) if depth.low_limit else 1, depth.high_limit and to_units(depth.high_limit)
        for level in range(_QUOTES_PER_SIDE):
            if bid > level * step:
                ladder.append(("buy", ticks.floor(bid - level * step)))
            ladder.append(("sell", ticks.ceiling(offer + (level + 1) * step)))
        # Beyond its bands a book is led there, one trade at a time.
        return [(s, min(p, ticks.floor(high or p)) if s == "buy" else max(p, ticks.ceiling(low))) for s, p in ladder]

    def _trade(self, book: _Book) -> None:
        depth, chance = book.depth, self._random.random()
        side = self._random.choice(_SIDES)
        if book.shock is not None:
            if depth.phase == "continuous" and depth.offers and to_units(depth.offers[0].price) == book.shock:
                self._order(book, TAKER, "buy", book.shock)
                book.shock = None
        elif depth.phase == "continuous":
            facing = [price for own, price in book.quotes if own != side]
            if facing and chance < 0.5:
                self._order(book, TAKER, side, min(facing) if side == "buy" else max(facing), tif="ioc")
            elif chance > 0.97 and book.instrument.rules.closing_cross_seconds and depth.term:
                self._order(book, TAKER, side, self._beyond(book, side, 10), tif="cpx")
        elif depth.phase in _CALLS and chance < 0.6:
            self._order(book, TAKER, side, self._beyond(book, side, 2))
        elif depth.phase == "closing_cross" and depth.close and chance < 0.3:
            self._order(book, TAKER, side, to_units(depth.close))

    def _beyond(self, book: _Book, side: Side, steps: int) -> int:
        """A valid price some steps to the eager side of the fair one."""
        return book.ticks.nearest(max(1, int(book.fair + (steps if side == "buy" else -steps) * book.step)), 1)

    def _quote(self, book: _Book, side: Side, price: int) -> None:
        member = self._random.choice(MAKERS)
        name = self._order(book, member, side, price, units=self._random.randint(10, 60))
        book.quotes[side, price], self._places[name] = (member, name), (book, (side, price))

    def _cancel(self, book: _Book, places: list[tuple[Side, int]]) -> None:
        for place in places:
            member, name = book.quotes.pop(place)
            del self._places[name]
            self._out.append((member, Cancel(id=next(self._ids), symbol=book.depth.symbol, order=name)))

    def _order(self, book: _Book, member: str, side: Side, price: int, units: int = 0, **options: Any) -> str:
        instrument = book.instrument
        unit = max(instrument.min_quantity, 10 * instrument.rules.quoted_per)
        order = New(
            id=next(self._ids),
            symbol=instrument.symbol,
            term=options.pop("term", book.depth.term),
            account=f"{side}-{self._random.randint(1, 20)}",
            side=side,
            quantity=-(-unit // instrument.lot) * instrument.lot * (units or self._random.randint(1, 20)),
            price=from_units(price),
            **options,
        )
        self._out.append((member, order))
        return order.id
