"""One book's trades of one day. They are kept until they settle, since until then they can be annulled."""

from collections.abc import Iterator
from datetime import date, datetime

from msgspec import Struct, json

from rueda_market.money import from_cents, from_units
from rueda_schemas.market_data import Statistics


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
    # One JSON line per print: a third of the memory of objects, and only an annulment reads them back.
    lines: bytearray = bytearray()
    totals: Totals | None = None
    # The last price whose amount reaches the rulebook's minimum.
    reference: int | None = None
    annulled: list[int] = []
    # The parties that have asked to annul each trade.
    requests: dict[int, list[str]] = {}

    def record(self, entry: TradeRecord) -> str:
        _encode(entry, self.lines, -1)
        self.lines.append(10)
        self.count += 1
        self._tally(entry)
        return f"{self.prefix}{self.count}"

    def entry(self, number: int) -> TradeRecord:
        return _decode(self.lines.split(b"\n", number)[number - 1])

    def valid(self, after: int = 0) -> Iterator[TradeRecord]:
        void = set(self.annulled)
        lines = self.lines.split(b"\n")[after:-1]
        return (_decode(line) for number, line in enumerate(lines, after + 1) if number not in void)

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
