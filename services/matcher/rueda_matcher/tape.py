"""One book's trades of one day. They are kept until their last payment, to be annulled or announced again."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, datetime

from msgspec import Struct, json

from rueda_market.money import from_cents, from_units
from rueda_schemas.day_end import TRADE_BASE_STEP
from rueda_schemas.market_data import Statistics
from rueda_schemas.reference import Fee


class TradeRecord(Struct, array_like=True, gc=False):
    """What is kept of one trade. `cents` is its amount, and `settlement_cents` what changes hands for it."""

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
    """The running figures of a book's day, over the trades that stand."""

    open: int
    high: int
    low: int
    last: TradeRecord
    volume: int = 0
    cents: int = 0
    trades: int = 0


_INDEX_STEP = 64
_NEWLINE = ord("\n")
_encode = json.Encoder().encode_into
_decode = json.Decoder(TradeRecord).decode


class Tape(Struct, kw_only=True, gc=False):
    """The trades that one book made on one day, numbered from 1, with their totals. A snapshot stores it as it is."""

    term: int
    settlement_date: date
    date: date
    currency: str
    # Trade ids are this prefix and a number, counting from 1.
    prefix: str
    reference_min_cents: int
    count: int = 0
    # One JSON line for each trade: a third of the memory of objects, and they are seldom read back.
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
        """Add a trade, and return its id."""
        if self.count == len(self.index) * _INDEX_STEP:
            self.index.append(len(self.lines))
        # An offset of -1 appends.
        _encode(entry, self.lines, -1)
        self.lines.append(_NEWLINE)
        self.count += 1
        self._tally(entry)
        # With no bases this is what `id_of` gives, for less than a call costs.
        return self.id_of(self.count) if self.bases else f"{self.prefix}{self.count}"

    def rebase(self, base: int) -> None:
        """Add `base` to the number in the id of every later trade, so that a restored venue repeats no id."""
        if base:
            self.bases[self.count] = base

    def id_of(self, number: int) -> str:
        """Return the id of the trade with this number."""
        base = next((base for before, base in reversed(self.bases.items()) if before < number), 0)
        return f"{self.prefix}{base + number}"

    def number_of(self, trade_id: str) -> int | None:
        """Return the number of the trade with this id, or None if the tape has no such trade."""
        digits = trade_id.removeprefix(self.prefix)
        number = int(digits) if digits.isascii() and digits.isdigit() else 0
        if self.bases:
            number %= TRADE_BASE_STEP
        return number if 0 < number <= self.count and self.id_of(number) == trade_id else None

    def entry(self, number: int) -> TradeRecord:
        """Return the trade with this number, reading on from the nearest line that the index has."""
        # A tape from an earlier release has no index.
        step = max(0, min((number - 1) // _INDEX_STEP, len(self.index) - 1))
        start = self.index[step] if self.index else 0
        for _ in range(number - 1 - step * _INDEX_STEP):
            start = self.lines.index(_NEWLINE, start) + 1
        return _decode(self.lines[start : self.lines.index(_NEWLINE, start)])

    def valid(self, after: int = 0) -> Iterator[TradeRecord]:
        """Yield the trades that have not been annulled, leaving out the first `after`."""
        return (entry for _, entry in self.numbered(after))

    def numbered(self, after: int = 0) -> Iterator[tuple[int, TradeRecord]]:
        """Yield the number and the record of each trade that has not been annulled, leaving out the first `after`."""
        void = set(self.annulled)
        lines = self.lines.splitlines()[after:]
        return ((number, _decode(line)) for number, line in enumerate(lines, after + 1) if number not in void)

    def annul(self, number: int) -> None:
        """Mark a trade as annulled, and add up the totals again without it."""
        self.annulled.append(number)
        self.requests.pop(number, None)
        self.totals = self.reference = None
        for entry in self.valid():
            self._tally(entry)

    def statistics(self) -> Statistics | None:
        """Return the day's figures for the public feed, or None if no trade stands."""
        totals = self.totals
        if totals is None:
            return None
        return Statistics(
            open=from_units(totals.open),
            high=from_units(totals.high),
            low=from_units(totals.low),
            last=from_units(totals.last.price),
            last_quantity=totals.last.quantity,
            last_at=totals.last.at,
            volume=totals.volume,
            amount=from_cents(totals.cents),
            trades=totals.trades,
        )

    def _tally(self, entry: TradeRecord) -> None:
        """Count a trade in the totals and, if it is large enough, make its price the reference."""
        totals, price = self.totals, entry.price
        if totals is None:
            totals = self.totals = Totals(open=price, high=price, low=price, last=entry)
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
