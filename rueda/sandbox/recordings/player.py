"""The orders that make the books follow recorded snapshots. Users' orders rest and trade among them as among any."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count

from rueda.sandbox.recordings.market_data import Level, Played, Snapshot
from rueda_market.money import from_units
from rueda_market.ticks import TickTable
from rueda_schemas import Amend, Cancel, Command, New, Report, Side
from rueda_schemas.officers import SetPrice
from rueda_schemas.reference import Instrument

# The reference price is set again after a move of this share, so that no band or auction stands in the way.
_DRIFT = 0.01


@dataclass
class _Resting:
    id: str
    quantity: int
    filled: int = 0


@dataclass
class _Book:
    instrument: Instrument
    term: int
    ticks: TickTable
    sides: dict[Side, dict[int, _Resting]] = field(default_factory=lambda: {"buy": {}, "sell": {}})
    previous: Snapshot | None = None


class Player:
    """A `SetPrice` among its commands is for a supervisor to send, and the rest are for one member."""

    def __init__(self, instruments: Mapping[str, Instrument], prefix: str) -> None:
        self.prefix = prefix
        self.played = Played()
        self._instruments = instruments
        self._ids = (f"{prefix}{number}" for number in count(1))
        self._books: dict[tuple[str, int], _Book] = {}
        self._references: dict[str, int] = {}
        self._places: dict[str, tuple[dict[int, _Resting], int]] = {}
        self._out: list[Command] = []

    def restart(self, instruments: Mapping[str, Instrument]) -> None:
        """For another recording. Its orders stay, and the market may have moved meanwhile."""
        self.played, self._instruments = Played(), instruments
        self._references.clear()

    def observe(self, report: Report) -> None:
        if report.status == "rejected" and report.reason != "unknown_order" and str(report.id).startswith(self.prefix):
            self.played.rejected[str(report.reason)] += 1
        if place := self._places.get(report.order or ""):
            side, price = place
            side[price].filled = report.filled
            if not report.leaves:
                del self._places[side.pop(price).id]

    def follow(self, snapshot: Snapshot) -> list[Command]:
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
            self._trade(book, wanted, book.ticks.nearest(trade[0], 1), _in_lots(book, trade[1]))
        if best := [pick(wanted[side]) for side, pick in (("buy", max), ("sell", min)) if wanted[side]]:  # type: ignore[index]
            self._refer(book, sum(best) // len(best))
        for side, levels in wanted.items():
            for price, size in levels.items():
                self._rest(book, side, price, size)
        book.previous, out, self._out = snapshot, self._out, []
        return out

    def _book_of(self, snapshot: Snapshot) -> _Book | None:
        symbol, term = snapshot.book or ("", 0)
        instrument = self._instruments.get(symbol)
        if instrument is None:
            return None
        # Until 2024 the standard term was 48 hs.
        if term not in instrument.rules.other_terms and instrument.rules.max_special_term is None:
            term = instrument.rules.standard_term if term else term
        if (symbol, term) not in self._books:
            self._books[symbol, term] = _Book(instrument, term, TickTable(instrument.rules.ticks))
        return self._books[symbol, term]

    def _trade(self, book: _Book, wanted: dict[Side, dict[int, int]], price: int, size: int) -> None:
        """A user's order at that price or a better one gets the trade. Otherwise the player trades with itself."""
        before = _wanted(book, book.previous) if book.previous else wanted
        bid, offer = max(before["buy"], default=0), min(before["sell"], default=2 * price)
        passive: Side = "buy" if price - bid < offer - price else "sell"
        for side, sign in (("buy", 1), ("sell", -1)):
            for each in [each for each in book.sides[side] if sign * (each - price) >= 0]:  # type: ignore[index]
                self._cancel(book, side, each)  # type: ignore[arg-type]
        self._refer(book, price)
        order = self._order(book, passive, price, size)
        self._order(book, "sell" if passive == "buy" else "buy", price, size).tif = "ioc"
        self._out.append(Cancel(id=next(self._ids), symbol=order.symbol, order=order.id))

    def _refer(self, book: _Book, price: int) -> None:
        symbol = book.instrument.symbol
        if abs(price - self._references.get(symbol, 0)) > price * _DRIFT:
            self._references[symbol] = price = book.ticks.nearest(price, 1)
            self._out.append(SetPrice(id=next(self._ids), symbol=symbol, price=from_units(price), source="a recording"))

    def _rest(self, book: _Book, side: Side, price: int, size: int) -> None:
        resting = book.sides[side].get(price)
        if resting is None:
            name = self._order(book, side, price, size).id
            book.sides[side][price], self._places[name] = _Resting(name, size), (book.sides[side], price)
        elif resting.quantity != resting.filled + size:
            resting.quantity, symbol = resting.filled + size, book.instrument.symbol
            self._out.append(Amend(id=next(self._ids), symbol=symbol, order=resting.id, quantity=resting.quantity))

    def _order(self, book: _Book, side: Side, price: int, size: int) -> New:
        where = {"symbol": book.instrument.symbol, "account": f"market-{side}"}
        order = New(id=next(self._ids), term=book.term, side=side, quantity=size, price=from_units(price), **where)  # type: ignore[arg-type]
        self._out.append(order)
        return order

    def _cancel(self, book: _Book, side: Side, price: int) -> None:
        del self._places[name := book.sides[side].pop(price).id]
        self._out.append(Cancel(id=next(self._ids), symbol=book.instrument.symbol, order=name))


def _wanted(book: _Book, snapshot: Snapshot) -> dict[Side, dict[int, int]]:
    """Sizes by price, on the venue's ticks. Levels that cross, as they do in a call, are left out."""
    wanted: dict[Side, dict[int, int]] = {"buy": {}, "sell": {}}
    for side, levels in zip(wanted, (snapshot.bids, snapshot.offers), strict=True):
        if levels is None:
            wanted[side] = {price: each.quantity - each.filled for price, each in book.sides[side].items()}
        for price, size in levels or ():
            if size and (price := book.ticks.floor(price) if side == "buy" else book.ticks.ceiling(price)):
                wanted[side][price] = wanted[side].get(price, 0) + _in_lots(book, size)
    bids, offers = wanted.values()
    if bids and offers and (bid := max(bids)) >= (offer := min(offers)):
        return {
            "buy": {p: n for p, n in bids.items() if p < offer},
            "sell": {p: n for p, n in offers.items() if p > bid},
        }
    return wanted


def _trade_between(before: Snapshot | None, after: Snapshot) -> Level | None:
    """Several trades can hide in one message. They are played as one, at the last price."""
    if before is None or after.last is None:
        return None
    traded = after.volume - before.volume if after.volume is not None and before.volume is not None else 0
    if traded > 0 or (before.last, before.last_at) != (after.last, after.last_at):
        return after.last[0], traded if traded > 0 else after.last[1]
    return None


def _in_lots(book: _Book, size: int) -> int:
    lot = book.instrument.lot
    return -(-max(size, book.instrument.min_quantity) // lot) * lot
