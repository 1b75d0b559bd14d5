"""What the robots do. They see only the public feed and their own reports, and draw from one seed.

Each security has a fair price, which wanders. In each turn the makers move their quotes to a ladder around it, and the
taker may trade against them. Nothing here does I/O: whoever runs the robots passes events to `observe`, and sends what
`take` returns.
"""

from dataclasses import dataclass, field
from itertools import count
from random import Random
from typing import Any

from rueda.operate.robot_members import MAKERS, NAMES, TAKER
from rueda.sandbox.orders import whole_lots
from rueda_market.money import UNBOUNDED, from_units, to_units
from rueda_market.products import product_of
from rueda_market.securities import same_securities
from rueda_market.ticks import TickTable
from rueda_schemas import Cancel, CancelAll, Command, Definition, Depth, New, Report, Side
from rueda_schemas.reference import Instrument

_QUOTES_PER_SIDE = 5
_SECURITIES_PER_TURN = 40
_CALLS = ("opening_auction", "auction", "closing_auction")
_SIDES: tuple[Side, Side] = ("buy", "sell")
# These three are shares of the price: the space between quotes, for bonds and for the rest, and a day's interest.
_BOND_STEP = 0.0001
_SHARE_STEP = 0.0004
_CARRY = 0.0004
# A trade this many steps from the fair price was someone else's, and moves it.
_SURPRISE_STEPS = 12

# A side and a price, in millionths as all prices are here.
_Place = tuple[Side, int]


@dataclass
class _Book:
    """What the robots know of one book, and the quotes that they have in it."""

    instrument: Instrument
    ticks: TickTable
    depth: Depth
    # Each quote's member and id, by side and price.
    quotes: dict[_Place, tuple[str, str]] = field(default_factory=dict)
    fair: float = 0
    trades_seen: int = 0
    # The price that a shock is about to trade at.
    shock: int | None = None

    @property
    def anchor(self) -> int:
        """The price from which the venue measures the book's moves."""
        return to_units(self.depth.static_price or self.depth.reference_price)

    @property
    def step(self) -> float:
        """The distance between two quotes of the ladder, which is at least a tick."""
        share = _BOND_STEP if self.instrument.rules.quoted_per > 1 else _SHARE_STEP
        return max(self.ticks.tick_at(int(self.fair)), self.fair * share)


class Crowd:
    """All the robots together. A security has one fair price, which its books in every term and currency follow."""

    def __init__(self, seed: int, id_prefix: str = "r") -> None:
        self._random = Random(seed)
        self._ids = (f"{id_prefix}{number}" for number in count(1))
        self._instruments: dict[str, Instrument] = {}
        # Each caución's shortest open term, which is the only one that they quote.
        self._overnight: dict[str, int | None] = {}
        # The symbols of each security, one for each currency, in the order in which they get a turn.
        self._securities: list[tuple[str, ...]] = []
        self._books: dict[str, dict[int, _Book]] = {}
        # Where each live quote is, by its id.
        self._places: dict[str, tuple[_Book, _Place]] = {}
        # Quotes left by an earlier run are unknown to this one.
        self._out: list[tuple[str, Command]] = [(name, CancelAll(id=next(self._ids))) for name in NAMES]

    def observe(self, event: object) -> None:
        """Take in a definition, a depth, or the report that a quote has finished. Other events are ignored."""
        if isinstance(event, Definition):
            self._instruments[event.instrument.symbol] = event.instrument
            # The next turn groups the symbols again.
            self._securities = []
            self._overnight[event.instrument.symbol] = min(event.open_terms, default=None)
        elif isinstance(event, Depth) and (instrument := self._instruments.get(event.symbol)):
            if event.term in (*product_of(instrument).usual_terms, self._overnight[event.symbol]):
                books = self._books.setdefault(event.symbol, {})
                if event.term not in books:
                    books[event.term] = _Book(instrument, TickTable(instrument.rules.ticks), event)
                book = books[event.term]
                book.depth = event
                if book.instrument != instrument:
                    book.instrument, book.ticks = instrument, TickTable(instrument.rules.ticks)
        elif isinstance(event, Report) and not event.leaves and event.order in self._places:
            book, place = self._places.pop(event.order)
            del book.quotes[place]

    def shock(self, symbol: str) -> None:
        """Make the next trade of a symbol jump far enough to start an auction."""
        rules = self._instruments[symbol].rules
        book = self._books[symbol][rules.standard_term]
        percent = rules.volatility_percent or rules.collar_up_percent or 3
        # It goes a fifth further than the move that starts an auction.
        book.shock = book.ticks.ceiling(int(book.anchor * (1 + float(percent) * 1.2 / 100)))
        self._cancel(book, [(side, price) for side, price in book.quotes if side == "sell"])
        self._quote(book, "sell", book.shock)

    def take(self) -> list[tuple[str, Command]]:
        """Play one turn, and return each command with its sender. On a large venue the securities take turns."""
        if not self._securities:
            self._securities = sorted(set(same_securities(self._instruments.values()).values()))
        for symbols in self._securities[:_SECURITIES_PER_TURN]:
            if books := [book for symbol in symbols for book in self._books_to_quote(symbol)]:
                self._play(books)
        self._securities = self._securities[_SECURITIES_PER_TURN:] + self._securities[:_SECURITIES_PER_TURN]
        out, self._out = self._out, []
        return out

    def _books_to_quote(self, symbol: str) -> list[_Book]:
        """Return a symbol's books with the standard one first, or a caución's overnight book alone."""
        standard = self._instruments[symbol].rules.standard_term
        books = self._books.get(symbol, {})
        overnight = self._overnight[symbol]
        if not (overnight and books):
            return [books[term] for term in sorted(books, key=lambda term: (term != standard, term))]
        book = books.get(overnight)
        if overnight != standard and (book is None or book.depth.at.date() < books[standard].depth.at.date()):
            # A term's book exists only once it has had an order, so now and then they send one that will not trade.
            if self._random.random() < 0.2:
                self._order(books[standard], TAKER, "buy", books[standard].ticks.tick_at(1), tif="ioc", term=overnight)
            return []
        return [book] if book else []

    def _play(self, books: list[_Book]) -> None:
        """Play one turn in the books of one security: move its price, renew the quotes, and perhaps trade."""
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
        """Let a security's fair price wander, or jump to where a user's trade or a supervisor has put a book."""
        # Each symbol's first book leads its others.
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

    def _ladder(self, book: _Book) -> list[_Place]:
        """Return where a book should have quotes: a few on each side of its fair price, a step apart."""
        depth, ticks = book.depth, book.ticks
        if depth.phase != "continuous" and depth.phase not in _CALLS:
            return []
        # An earlier settlement is bid lower, by the interest, and a later one is offered higher.
        carry = 0 if self._overnight[depth.symbol] else _CARRY * (depth.term - book.instrument.rules.standard_term)
        tick = ticks.tick_at(int(book.fair))
        step = round(book.step / tick) * tick
        best_bid = int(book.fair * (1 + min(carry, 0))) // step * step
        best_offer = int(book.fair * (1 + max(carry, 0))) // step * step + step
        # No quote goes through the far band, so a book is led to a price beyond it one trade at a time.
        highest_bid = ticks.floor(to_units(depth.high_limit)) if depth.high_limit else UNBOUNDED
        lowest_offer = ticks.ceiling(to_units(depth.low_limit) if depth.low_limit else 1)
        ladder: list[_Place] = []
        for distance in range(0, _QUOTES_PER_SIDE * step, step):
            if best_bid > distance:
                ladder.append(("buy", min(ticks.floor(best_bid - distance), highest_bid)))
            ladder.append(("sell", max(ticks.ceiling(best_offer + distance), lowest_offer)))
        return ladder

    def _trade(self, book: _Book) -> None:
        """Perhaps send an order of the taker, of the kind that the book's phase calls for."""
        depth = book.depth
        chance = self._random.random()
        side = self._random.choice(_SIDES)
        if book.shock is not None:
            if depth.phase == "continuous" and depth.offers and to_units(depth.offers[0].price) == book.shock:
                self._order(book, TAKER, "buy", book.shock)
                book.shock = None
        elif depth.phase == "continuous":
            facing = [price for quoted_side, price in book.quotes if quoted_side != side]
            if facing and chance < 0.5:
                self._order(book, TAKER, side, min(facing) if side == "buy" else max(facing), tif="ioc")
            elif chance > 0.97 and book.instrument.rules.closing_cross_seconds and depth.term:
                self._order(book, TAKER, side, self._beyond(book, side, 10), tif="cpx")
        elif depth.phase in _CALLS and chance < 0.6:
            self._order(book, TAKER, side, self._beyond(book, side, 2))
        elif depth.phase == "closing_cross" and depth.close and chance < 0.3:
            self._order(book, TAKER, side, to_units(depth.close))

    def _beyond(self, book: _Book, side: Side, steps: int) -> int:
        """Return a valid price that is some steps above the fair one for a buyer, or below it for a seller."""
        return book.ticks.nearest(max(1, int(book.fair + (steps if side == "buy" else -steps) * book.step)), 1)

    def _quote(self, book: _Book, side: Side, price: int) -> None:
        member = self._random.choice(MAKERS)
        name = self._order(book, member, side, price, units=self._random.randint(10, 60))
        book.quotes[side, price] = (member, name)
        self._places[name] = (book, (side, price))

    def _cancel(self, book: _Book, places: list[_Place]) -> None:
        for place in places:
            member, name = book.quotes.pop(place)
            del self._places[name]
            self._out.append((member, Cancel(id=next(self._ids), symbol=book.depth.symbol, order=name)))

    def _order(self, book: _Book, member: str, side: Side, price: int, units: int = 0, **options: Any) -> str:
        """Queue an order of `units` round sizes, or of a random number of them, and return its id."""
        instrument = book.instrument
        unit = max(instrument.min_quantity, 10 * instrument.rules.quoted_per)
        order = New(
            id=next(self._ids),
            symbol=instrument.symbol,
            term=options.pop("term", book.depth.term),
            account=f"{side}-{self._random.randint(1, 20)}",
            side=side,
            quantity=whole_lots(unit, instrument.lot) * (units or self._random.randint(1, 20)),
            price=from_units(price),
            **options,
        )
        self._out.append((member, order))
        return order.id
