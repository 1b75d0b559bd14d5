"""The orders that make the books follow recorded snapshots. Users' orders rest and trade among them as among any."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count

from rueda.sandbox.orders import counterparty_order, whole_lots
from rueda.sandbox.recordings.market_data import Level, Played, Snapshot
from rueda_market.money import from_units
from rueda_market.ticks import TickTable
from rueda_schemas import Amend, Cancel, Command, New, Report, Side
from rueda_schemas.officers import SetPrice
from rueda_schemas.reference import Instrument

# The reference price is set again after a move of this share, so that no band or auction stands in the way.
_DRIFT = 0.01

# The size at each price of each side. Prices are in millionths.
_Sizes = dict[Side, dict[int, int]]


@dataclass
class _Resting:
    """The player's one order at a price."""

    id: str
    quantity: int
    filled: int = 0


@dataclass
class _Book:
    """The player's orders in one book, by side and price, and the snapshot that they follow."""

    instrument: Instrument
    term: int
    ticks: TickTable
    sides: dict[Side, dict[int, _Resting]] = field(default_factory=lambda: {"buy": {}, "sell": {}})
    previous: Snapshot | None = None


class Player:
    """Turns snapshots into commands, whose ids begin with `prefix`.

    A `SetPrice` among them is for a supervisor to send, and the rest are for one member.
    """

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.played = Played()
        self._instruments: Mapping[str, Instrument] = {}
        self._ids = (f"{prefix}{number}" for number in count(1))
        self._books: dict[tuple[str, int], _Book] = {}
        self._references: dict[str, int] = {}
        # The side of a book and the price at which each of its orders rests, by id.
        self._places: dict[str, tuple[dict[int, _Resting], int]] = {}
        self._out: list[Command] = []

    def restart(self, instruments: Mapping[str, Instrument]) -> None:
        """Prepare for a recording. Orders of earlier ones stay, but reference prices may have moved meanwhile."""
        self.played, self._instruments = Played(), instruments
        self._references.clear()

    def observe(self, report: Report) -> None:
        """Take in a report of the member whose orders follow the recording."""
        # A cancel of an order that a user has just filled is no trouble.
        if report.status == "rejected" and report.reason != "unknown_order" and str(report.id).startswith(self.prefix):
            self.played.rejected[str(report.reason)] += 1
        if report.order in self._places:
            resting, price = self._places[report.order]
            resting[price].filled = report.filled
            if not report.leaves:
                del resting[price], self._places[report.order]

    def follow(self, snapshot: Snapshot) -> list[Command]:
        """Return the commands that take a book from its last snapshot to this one."""
        book = self._book_of(snapshot)
        if book is None:
            self.played.note_unlisted(snapshot.name)
            return []
        self.played.messages += 1
        wanted = _wanted(book, snapshot)
        for side, resting in book.sides.items():
            for price in [price for price in resting if price not in wanted[side]]:
                self._cancel(book, side, price)
        if trade := _trade_between(book.previous, snapshot):
            price, size = trade
            self._trade(book, wanted, book.ticks.nearest(price, 1), _in_lots(book, size))
        best_prices = [price for price in _best_prices(wanted) if price is not None]
        if best_prices:
            self._refer(book, sum(best_prices) // len(best_prices))
        for side, levels in wanted.items():
            for price, size in levels.items():
                self._rest(book, side, price, size)
        book.previous = snapshot
        commands, self._out = self._out, []
        return commands

    def _book_of(self, snapshot: Snapshot) -> _Book | None:
        """Return the book that a snapshot is played in, or None if the venue does not list its symbol."""
        symbol, term = snapshot.book or ("", 0)
        instrument = self._instruments.get(symbol)
        if instrument is None:
            return None
        # Until 2024 the standard term was 48 hs, so a term that the venue lacks stands for its standard one.
        if term and term not in instrument.rules.other_terms and instrument.rules.max_special_term is None:
            term = instrument.rules.standard_term
        if (symbol, term) not in self._books:
            self._books[symbol, term] = _Book(instrument, term, TickTable(instrument.rules.ticks))
        return self._books[symbol, term]

    def _trade(self, book: _Book, wanted: _Sizes, price: int, size: int) -> None:
        """Print a trade. A user's order at that price or a better one gets it; otherwise the player meets itself."""
        bid, offer = _best_prices(_wanted(book, book.previous) if book.previous else wanted)
        # The side that the price was nearer to is taken to have been resting.
        passive: Side = "buy" if price - (bid or 0) < (offer or 2 * price) - price else "sell"
        for bid in [bid for bid in book.sides["buy"] if bid >= price]:
            self._cancel(book, "buy", bid)
        for offer in [offer for offer in book.sides["sell"] if offer <= price]:
            self._cancel(book, "sell", offer)
        self._refer(book, price)
        resting = self._order(book, passive, price, size)
        taking = self._order(book, "sell" if passive == "buy" else "buy", price, size)
        taking.tif = "ioc"
        self._out.append(Cancel(id=next(self._ids), symbol=resting.symbol, order=resting.id))

    def _refer(self, book: _Book, price: int) -> None:
        """Have the supervisor set the reference price, if the recording has drifted from it."""
        symbol = book.instrument.symbol
        if abs(price - self._references.get(symbol, 0)) > price * _DRIFT:
            self._references[symbol] = price = book.ticks.nearest(price, 1)
            self._out.append(SetPrice(id=next(self._ids), symbol=symbol, price=from_units(price), source="a recording"))

    def _rest(self, book: _Book, side: Side, price: int, size: int) -> None:
        """Enter or amend the player's order at a price, so that `size` of it is left to trade."""
        resting, symbol = book.sides[side].get(price), book.instrument.symbol
        if resting is None:
            order = self._order(book, side, price, size)
            book.sides[side][price] = _Resting(order.id, size)
            self._places[order.id] = (book.sides[side], price)
        elif resting.quantity != resting.filled + size:
            resting.quantity = resting.filled + size
            self._out.append(Amend(id=next(self._ids), symbol=symbol, order=resting.id, quantity=resting.quantity))

    def _order(self, book: _Book, side: Side, price: int, size: int) -> New:
        order = counterparty_order(next(self._ids), (book.instrument.symbol, book.term), side, size, from_units(price))
        self._out.append(order)
        return order

    def _cancel(self, book: _Book, side: Side, price: int) -> None:
        resting = book.sides[side].pop(price)
        del self._places[resting.id]
        self._out.append(Cancel(id=next(self._ids), symbol=book.instrument.symbol, order=resting.id))


def _wanted(book: _Book, snapshot: Snapshot) -> _Sizes:
    """Return a snapshot's sizes on the venue's ticks and lots. Levels that cross, as in a call, are left out."""
    wanted: _Sizes = {"buy": {}, "sell": {}}
    for side, levels in zip(wanted, (snapshot.bids, snapshot.offers), strict=True):
        if levels is None:
            # A side that was not recorded stays as it is.
            wanted[side] = {price: order.quantity - order.filled for price, order in book.sides[side].items()}
        for recorded_price, size in levels or ():
            price = book.ticks.floor(recorded_price) if side == "buy" else book.ticks.ceiling(recorded_price)
            if size and price:
                wanted[side][price] = wanted[side].get(price, 0) + _in_lots(book, size)
    bid, offer = _best_prices(wanted)
    if bid and offer and bid >= offer:
        wanted["buy"] = {price: size for price, size in wanted["buy"].items() if price < offer}
        wanted["sell"] = {price: size for price, size in wanted["sell"].items() if price > bid}
    return wanted


def _best_prices(sizes: _Sizes) -> tuple[int | None, int | None]:
    """Return the highest bid and the lowest offer, with None for an empty side."""
    return max(sizes["buy"], default=None), min(sizes["sell"], default=None)


def _trade_between(before: Snapshot | None, after: Snapshot) -> Level | None:
    """Return what traded between two snapshots. Several trades can hide in one, and count as one at the last price."""
    if before is None or after.last is None:
        return None
    if before.volume is not None and after.volume is not None and after.volume > before.volume:
        return after.last[0], after.volume - before.volume
    return after.last if (before.last, before.last_at) != (after.last, after.last_at) else None


def _in_lots(book: _Book, size: int) -> int:
    """Round a recorded size up to one that the venue accepts."""
    return whole_lots(max(size, book.instrument.min_quantity), book.instrument.lot)
