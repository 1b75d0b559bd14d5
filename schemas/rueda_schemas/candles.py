"""One-minute candles (velas). They are for display: no official number depends on them."""

from decimal import Decimal

from msgspec import Struct

from rueda_schemas.base import Instant


class DayFigures(Struct, gc=False):
    """The figures of a book's day so far, without annulled trades. `average` is weighted by quantity."""

    open: Decimal
    high: Decimal
    low: Decimal
    last: Decimal
    average: Decimal
    volume: int
    amount: Decimal
    trades: int


class Candle(Struct, tag="candle", tag_field="type", gc=False):
    """A book's trades in the minute from `start`. The latest record for a minute is the true one.

    Its prices are null if all the minute's trades were annulled, and so is `day` if all the day's were.
    `as_of` is the time of the last trade or annulment that it takes into account.
    """

    symbol: str
    term: int
    start: Instant
    open: Decimal | None
    high: Decimal | None
    low: Decimal | None
    close: Decimal | None
    volume: int
    amount: Decimal
    trades: int
    day: DayFigures | None
    as_of: Instant
