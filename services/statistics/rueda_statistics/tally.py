"""Turning one book's trades into its candles. There is no I/O here."""

from datetime import datetime
from functools import partial

from msgspec import Struct

from rueda_base.formats import Format
from rueda_market.money import divide_half_up, from_cents, from_units, to_cents, to_units
from rueda_schemas import Trade
from rueda_schemas.candles import Candle, DayFigures
from rueda_schemas.day_end import TRADE_BASE_STEP

FORMAT = Format()


class Totals(Struct):
    """The running figures of a minute or a day.

    Prices are in millionths. `weighted` is the sum of price times quantity, which can pass 64 bits.
    """

    open: int
    high: int
    low: int
    last: int
    volume: int = 0
    weighted: int = 0
    cents: int = 0
    trades: int = 0


class Tally(Struct):
    """What is kept of a book. `seq` is the last event of `trades` that it covers, so a repeat can be told."""

    format: int
    symbol: str
    term: int
    seq: int = 0
    # The last trade counted, or passed over as annulled.
    trade_id: str = ""
    # The latest minute that had a trade, with its totals and its day's. Totals are None if all was annulled.
    start: datetime | None = None
    minute: Totals | None = None
    day: Totals | None = None

    def is_followed_by(self, trade: Trade) -> bool:
        """Return whether the trade is its book's first of the day, or the next after the last one counted."""
        prefix, _, number = trade.trade_id.rpartition("-")
        return int(number) % TRADE_BASE_STEP == 1 or self.trade_id == f"{prefix}-{int(number) - 1}"

    def turn_to(self, trade: Trade) -> Candle | None:
        """Move on to a trade's minute. If that ends another minute, return that one's candle."""
        start = minute_of(trade.at)
        ended = None
        if start != self.start:
            ended = self.candle(trade.at) if self.start else None
            if self.start is None or self.start.date() != start.date():
                self.day = None
            self.start, self.minute = start, None
        self.trade_id = trade.trade_id
        return ended

    def count(self, trade: Trade) -> None:
        """Add a trade to the minute and the day. Call `turn_to` first."""
        price, cents = to_units(trade.price), to_cents(trade.amount)
        self.minute = _add(self.minute, price, trade.quantity, cents)
        self.day = _add(self.day, price, trade.quantity, cents)

    def candle(self, as_of: datetime) -> Candle:
        """Return the candle of the latest minute. It has no prices if all that minute's trades were annulled."""
        if self.start is None:
            raise ValueError(f"{self.symbol} has not traded")
        candle = partial(Candle, self.symbol, self.term, self.start, day=self.figures(), as_of=as_of)
        minute = self.minute
        if minute is None:
            return candle(open=None, high=None, low=None, close=None, volume=0, amount=from_cents(0), trades=0)
        first, high, low, last = map(from_units, (minute.open, minute.high, minute.low, minute.last))
        return candle(first, high, low, last, minute.volume, amount=from_cents(minute.cents), trades=minute.trades)

    def figures(self) -> DayFigures | None:
        """Return the day's figures so far, or None if no trade of the day stands."""
        day = self.day
        if day is None:
            return None
        prices = (day.open, day.high, day.low, day.last, divide_half_up(day.weighted, day.volume))
        first, high, low, last, average = map(from_units, prices)
        return DayFigures(first, high, low, last, average, day.volume, from_cents(day.cents), day.trades)


def minute_of(moment: datetime) -> datetime:
    return moment.replace(second=0, microsecond=0)


def _add(totals: Totals | None, price: int, quantity: int, cents: int) -> Totals:
    """Add a trade to `totals`, or to new ones, and return them."""
    if totals is None:
        totals = Totals(open=price, high=price, low=price, last=price)
    elif price > totals.high:
        totals.high = price
    elif price < totals.low:
        totals.low = price
    totals.last = price
    totals.volume += quantity
    totals.weighted += price * quantity
    totals.cents += cents
    totals.trades += 1
    return totals
