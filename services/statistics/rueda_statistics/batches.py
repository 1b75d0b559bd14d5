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
    """The work of one partition's batch. Publish its `candles` before storing its `tallies`."""

    def __init__(self, stored: Mapping[bytes, bytes], reread: Reread) -> None:
        self._stored = stored
        self._reread = reread
        self._tallies: dict[bytes, Tally] = {}
        self._changed: set[bytes] = set()
        self._candles: dict[tuple[str, int, datetime], Candle] = {}
        self._as_of: datetime | None = None

    async def apply(self, event: Trade | Annulment, offset: int) -> None:
        key = f"{event.symbol} {event.term}".encode()
        tally = self._tallies.get(key) or self._load(key, event)
        if event.seq <= tally.seq:
            return
        self._as_of = event.at
        if isinstance(event, Trade) and tally.is_followed_by(event):
            was_changed, ended = key in self._changed, tally.turn_to(event)
            self._note([ended] if ended and was_changed else [])
            tally.count(event)
        else:
            self._note([tally.candle(event.at)] if key in self._changed else [])
            recounted = await self._recount(event, offset)
            if tally.start is None or (recounted.start is not None and recounted.start >= tally.start):
                tally = self._tallies[key] = recounted
        tally.seq = event.seq
        self._changed.add(key)

    def candles(self) -> list[Candle]:
        if self._as_of is not None:
            self._note(self._tallies[key].candle(self._as_of) for key in sorted(self._changed))
        return list(self._candles.values())

    def tallies(self) -> dict[bytes, bytes]:
        return {key: json.encode(self._tallies[key]) for key in self._changed}

    def _load(self, key: bytes, event: Trade | Annulment) -> Tally:
        stored = self._stored.get(key)
        fresh = Tally(FORMAT.number, event.symbol, event.term)
        self._tallies[key] = FORMAT.read(f"the tally of {event.symbol}", stored, Tally) if stored else fresh
        return self._tallies[key]

    def _note(self, candles: Iterable[Candle]) -> None:
        for candle in candles:
            # A reader takes the day's figures from the last record, so a newer one must also come later.
            key = (candle.symbol, candle.term, candle.start)
            self._candles.pop(key, None)
            self._candles[key] = candle

    async def _recount(self, event: Trade | Annulment, offset: int) -> Tally:
        """After an annulment it notes the minute corrected, and after a gap in the tally every minute."""
        day = event.trade_date if isinstance(event, Annulment) else event.at.date()
        prefix = event.trade_id.rpartition("-")[0]
        mark = b'"trade_id":"%b-' % prefix.encode()
        annulled = {each.trade_id async for each in self._reread(b'{"type":"annulment"', day, offset)}
        tally = Tally(FORMAT.number, event.symbol, event.term)
        candles: list[Candle] = []
        corrected = None
        async for each in self._reread(mark, day, offset):
            if isinstance(each, Trade) and (each.symbol, each.term) == (event.symbol, event.term):
                if ended := tally.turn_to(each):
                    candles.append(ended)
                if each.trade_id not in annulled:
                    tally.count(each)
                elif each.trade_id == event.trade_id:
                    corrected = minute_of(each.at)
        candles.append(tally.candle(event.at))
        for candle in candles:
            candle.day, candle.as_of = candles[-1].day, event.at
        self._note(candle for candle in candles if corrected in (None, candle.start))
        return tally
