"""Applying a batch of `trades` to the books' tallies.

A tally holds running totals only, which cannot give up a high or a low. So an annulment, which is rare, counts its
book's day again from the log.
"""

from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from datetime import date, datetime

from msgspec import json

from rueda_schemas import Annulment, Trade
from rueda_schemas.candles import Candle
from rueda_statistics.tally import FORMAT, Tally, minute_of

# Gives the records of `trades` that hold some text, from the start of a date up to and including an offset.
Reread = Callable[[bytes, date, int], AsyncIterator[Trade | Annulment]]


class Batch:
    """The work on one batch of one partition. Publish its `candles` before storing its `tallies`."""

    def __init__(self, stored: Mapping[bytes, bytes], reread: Reread) -> None:
        self._stored = stored
        self._reread = reread
        self._tallies: dict[bytes, Tally] = {}
        self._changed: set[bytes] = set()
        self._candles: dict[tuple[str, int, datetime], Candle] = {}
        self._as_of: datetime | None = None

    async def apply(self, event: Trade | Annulment, offset: int) -> None:
        """Count a trade or an annulment in its book's tally, unless the tally covers it already."""
        key = f"{event.symbol} {event.term}".encode()
        tally = self._tallies.get(key) or self._load(key, event)
        if event.seq <= tally.seq:
            return
        self._as_of = event.at
        if isinstance(event, Trade) and tally.is_followed_by(event):
            ended = tally.turn_to(event)
            # A minute that this batch has not changed was published by an earlier one.
            if ended and key in self._changed:
                self._note([ended])
            tally.count(event)
        else:
            if key in self._changed:
                self._note([tally.candle(event.at)])
            recounted = await self._recount(event, offset)
            # The recount of an earlier day corrects its candle, and leaves today's tally alone.
            if tally.start is None or (recounted.start is not None and recounted.start >= tally.start):
                tally = self._tallies[key] = recounted
        tally.seq = event.seq
        self._changed.add(key)

    def candles(self) -> list[Candle]:
        """Return the latest candle of each minute that the batch has changed, in the order in which to publish them."""
        if self._as_of is not None:
            self._note(self._tallies[key].candle(self._as_of) for key in sorted(self._changed))
        return list(self._candles.values())

    def tallies(self) -> dict[bytes, bytes]:
        """Return the tallies that the batch has changed, encoded, by their keys in the table."""
        return {key: json.encode(self._tallies[key]) for key in self._changed}

    def _load(self, key: bytes, event: Trade | Annulment) -> Tally:
        """Return a book's stored tally, or a new one, and keep it for the rest of the batch."""
        stored = self._stored.get(key)
        fresh = Tally(FORMAT.number, event.symbol, event.term)
        self._tallies[key] = FORMAT.read(f"the tally of {event.symbol}", stored, Tally) if stored else fresh
        return self._tallies[key]

    def _note(self, candles: Iterable[Candle]) -> None:
        """Keep candles for publishing. Each replaces any earlier one of its book and minute."""
        for candle in candles:
            # A reader takes the day's figures from the last record, so a newer one must also come later.
            key = (candle.symbol, candle.term, candle.start)
            self._candles.pop(key, None)
            self._candles[key] = candle

    async def _recount(self, event: Trade | Annulment, offset: int) -> Tally:
        """Count a book's day again from the log, up to `offset`, and return the new tally.

        After an annulment it notes the candle of the minute that is corrected. After a gap in the tally, it notes all.
        """
        day = event.trade_date if isinstance(event, Annulment) else event.at.date()
        prefix, _, _ = event.trade_id.rpartition("-")
        mark = b'"trade_id":"%b-' % prefix.encode()
        annulled = {annulment.trade_id async for annulment in self._reread(b'{"type":"annulment"', day, offset)}
        tally = Tally(FORMAT.number, event.symbol, event.term)
        candles: list[Candle] = []
        corrected = None
        async for trade in self._reread(mark, day, offset):
            if isinstance(trade, Trade) and (trade.symbol, trade.term) == (event.symbol, event.term):
                if ended := tally.turn_to(trade):
                    candles.append(ended)
                if trade.trade_id not in annulled:
                    tally.count(trade)
                elif trade.trade_id == event.trade_id:
                    corrected = minute_of(trade.at)
        candles.append(tally.candle(event.at))
        for candle in candles:
            candle.day, candle.as_of = candles[-1].day, event.at
        self._note(candle for candle in candles if corrected in (None, candle.start))
        return tally
