"""A verified day's public feed in a scratch SQLite file, so that any instant of it is one look-up away."""

import sqlite3
from collections.abc import Iterable
from contextlib import closing
from datetime import datetime
from math import ceil
from pathlib import Path
from typing import Any

from msgspec import Raw, Struct, json

from rueda_console.sources.book import TAPE_LENGTH, candle_row
from rueda_schemas import Annulment, Depth, Trade
from rueda_schemas.candles import Candle
from rueda_schemas.reference import Day, Instrument

_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE about (content BLOB);
CREATE TABLE depths (symbol TEXT, term INT, ms INT, content BLOB);
CREATE TABLE trades (symbol TEXT, term INT, ms INT, id TEXT, content BLOB, buyer TEXT, seller TEXT);
CREATE TABLE annulments (id TEXT PRIMARY KEY, ms INT);
CREATE TABLE candles (symbol TEXT, term INT, content BLOB);
"""
_INDEXES = """
CREATE INDEX depths_in_time ON depths (symbol, term, ms);
CREATE INDEX trades_in_time ON trades (symbol, term, ms);
"""
# A book's latest rows of a table, up to an instant.
_LATEST = "WHERE symbol = ? AND term = ? AND {0}.ms <= ? ORDER BY {0}.ms DESC, {0}.rowid DESC LIMIT ?"


class About(Struct, kw_only=True):
    """How a day's replay went. `digest` is set if it gave the very events published, and `difference` if not."""

    day: Day
    finished: bool
    events: int
    digest: str | None
    difference: str | None
    instruments: dict[str, Instrument]
    books: list[tuple[str, int]] = []
    # The time of the last event, in milliseconds of the day.
    last_ms: int = 0


def write_index(path: Path, about: About, events: Iterable[object]) -> None:
    """Write a day's depths, trades, annulments and candles to a new index, and complete `about` from them."""
    with closing(sqlite3.connect(path)) as index:
        index.executescript(_SCHEMA)
        for event in events:
            match event:
                case Depth():
                    row: tuple[Any, ...] = (event.symbol, event.term, ms_of(event.at), json.encode(event))
                    index.execute("INSERT INTO depths VALUES (?, ?, ?, ?)", row)
                case Trade():
                    public = {key: getattr(event, key) for key in ("at", "trade_id", "price", "quantity", "kind")}
                    row = (event.symbol, event.term, ms_of(event.at), event.trade_id, json.encode(public))
                    parties = (event.buyer.member, event.seller.member)
                    index.execute("INSERT INTO trades VALUES (?, ?, ?, ?, ?, ?, ?)", (*row, *parties))
                case Annulment():
                    index.execute("INSERT OR IGNORE INTO annulments VALUES (?, ?)", (event.trade_id, ms_of(event.at)))
                case Candle():
                    row = (event.symbol, event.term, json.encode(candle_row(event)))
                    index.execute("INSERT INTO candles VALUES (?, ?, ?)", row)
        index.executescript(_INDEXES)
        about.books = index.execute("SELECT DISTINCT symbol, term FROM depths").fetchall()
        about.last_ms = max(about.last_ms, index.execute("SELECT max(ms) FROM depths").fetchone()[0] or 0)
        index.execute("INSERT INTO about VALUES (?)", (json.encode(about),))
        index.commit()


def ms_of(moment: datetime) -> int:
    """Return the milliseconds since midnight, rounded up so that nothing shows before it has happened."""
    seconds = (moment.hour * 60 + moment.minute) * 60 + moment.second
    return seconds * 1000 + ceil(moment.microsecond / 1000)


class DayIndex:
    """An index that `write_index` has made, open for reading."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._index = sqlite3.connect(path)
        self.about = json.decode(self._index.execute("SELECT content FROM about").fetchone()[0], type=About)

    def discard(self) -> None:
        """Close the index and delete its file."""
        self._index.close()
        self._path.unlink(missing_ok=True)

    def candles(self, symbol: str, term: int) -> list[Raw]:
        """Return a book's candles for the whole day, each as JSON."""
        rows = self._index.execute("SELECT content FROM candles WHERE symbol = ? AND term = ?", (symbol, term))
        return [Raw(content) for (content,) in rows]

    def book_at(self, symbol: str, term: int, ms: int, with_parties: bool) -> dict[str, Any]:
        """Return a book's depth and last trades at an instant, with their buyers and sellers if `with_parties`."""
        book = (symbol, term, ms)
        depth = self._index.execute(f"SELECT content FROM depths {_LATEST.format('depths')}", (*book, 1)).fetchone()
        rows = self._index.execute(
            "SELECT content, id, buyer, seller, annulments.ms FROM trades LEFT JOIN annulments USING (id) "
            + _LATEST.format("trades"),
            (*book, TAPE_LENGTH),
        ).fetchall()
        return {
            "depth": Raw(depth[0]) if depth else None,
            "trades": [Raw(content) for content, *_ in rows],
            "annulled": [name for _, name, _, _, annulled in rows if annulled is not None and annulled <= ms],
            "parties": {name: (buyer, seller) for _, name, buyer, seller, _ in rows} if with_parties else None,
        }
