"""One book's trades of one day. They are kept while they are open, to be annulled or announced again."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, datetime

from msgspec import Struct, json

from rueda_market.money import from_cents, from_units
from rueda_schemas.day_end import TRADE_BASE_STEP
from rueda_schemas.market_data import Statistics
from rueda_schemas.reference import Fee


class TradeRecord(Struct, array_like=True, gc=False):
    at: datetime
    price: int
    quantity: int
    cents: int
    settlement_cents: int
    buyer: str
    buy_account: str
    buy_order: str
    seller: str
    sell_account: str
    sell_order: str


class Totals(Struct, gc=False):
    open: int
    high: int
    low: int
    last: TradeRecord
    volume: int = 0
    cents: int = 0
    trades: int = 0


_INDEX_STEP = 64
_encode = json.Encoder().encode_into
_decode = json.Decoder(TradeRecord).decode


class Tape(Struct, kw_only=True, gc=False):
    term: int
    settlement_date: date
    date: date
    currency: str
    # Trade ids are this prefix and a number, counting from 1.
    prefix: str
    reference_min_cents: int
    count: int = 0
    # One JSON line per print: a third of the memory of objects, and they are seldom read back.
    lines: bytearray = bytearray()
    totals: Totals | None = None
    # The last price whose amount reaches the rulebook's minimum.
    reference: int | None = None
    annulled: list[int] = []
    # The parties that have asked to annul each trade.
    requests: dict[int, list[str]] = {}
    # The table that the day's trades were charged by.
    fees: tuple[Fee, ...] | None = None
    # After a restore: what is added to the numbers in trade ids, by the count of trades before it.
    bases: dict[int, int] = {}
    # Where every `_INDEX_STEP`-th line starts.
    index: list[int] = []

    def record(self, entry: TradeRecord) -> str:
        if self.count == len(self.index) * _INDEX_STEP:
            self.index.append(len(self.lines))
        _encode(entry, self.lines, -1)
        self.lines.append(10)
        self.count += 1
        self._tally(entry)
        return self.id_of(self.count) if self.bases else f"{self.prefix}{self.count}"

    def rebase(self, base: int) -> None:
        if base:
            self.bases[self.count] = base

    def id_of(self, number: int) -> str:
        base = next((base for before, base in reversed(self.bases.items()) if before < number), 0)
        return f"{self.prefix}{base + number}"

    def number_of(self, trade_id: str) -> int | None:
        digits = trade_id.removeprefix(self.prefix)
        number = int(digits) if digits.isascii() and digits.isdigit() else 0
        number = number % TRADE_BASE_STEP if self.bases else number
        return number if 0 < number <= self.count and self.id_of(number) == trade_id else None

    def entry(self, number: int) -> TradeRecord:
        # A tape from an earlier release has no index.
        step = max(0, min((number - 1) // _INDEX_STEP, len(self.index) - 1))
        start = self.index[step] if self.index else 0
        for _ in range(number - 1 - step * _INDEX_STEP):
            start = self.lines.index(10, start) + 1
        return _decode(self.lines[start : self.lines.index(10, start)])

    def valid(self, after: int = 0) -> Iterator[TradeRecord]:
        return (entry for _, entry in self.numbered(after))

    def numbered(self, after: int = 0) -> Iterator[tuple[int, TradeRecord]]:
        """The trades that stand, each with its number."""
        void = set(self.annulled)
        lines = self.lines.split(b"\n")[after:-1]
        return ((number, _decode(line)) for number, line in enumerate(lines, after + 1) if number not in void)

    def annul(self, number: int) -> None:
        self.annulled.append(number)
        self.requests.pop(number, None)
        self.totals = self.reference = None
        for entry in self.valid():
            self._tally(entry)

    def statistics(self) -> Statistics | None:
        totals = self.totals
        if totals is None:
            return None
        last = totals.last
        return Statistics(
            from_units(totals.open),
            from_units(totals.high),
            from_units(totals.low),
            from_units(last.price),
            last.quantity,
            last.at,
            totals.volume,
            from_cents(totals.cents),
            totals.trades,
        )

    def _tally(self, entry: TradeRecord) -> None:
        totals, price = self.totals, entry.price
        if totals is None:
            totals = self.totals = Totals(price, price, price, entry)
        elif price > totals.high:
            totals.high = price
        elif price < totals.low:
            totals.low = price
        totals.last = entry
        totals.volume += entry.quantity
        totals.cents += entry.cents
        totals.trades += 1
        if entry.cents >= self.reference_min_cents:
            self.reference = price
