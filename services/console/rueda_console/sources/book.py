"""What the public feed tells of one book."""

from collections import deque
from datetime import datetime
from typing import Any

from rueda_schemas import ClosingPrice, Depth, PublicTrade, Session
from rueda_schemas.candles import Candle, DayFigures
from rueda_schemas.market_data import Officialization

TAPE_LENGTH = 60


class Book:
    """One book's depth, phase, last trades and candles. `version` is the market's as of the book's latest change."""

    def __init__(self, symbol: str, term: int) -> None:
        self.symbol = symbol
        self.term = term
        self.version = 0
        self.depth: Depth | None = None
        self.session: Session | None = None
        self.close: ClosingPrice | None = None
        # The day's last trades, the latest first.
        self.tape: deque[PublicTrade] = deque(maxlen=TAPE_LENGTH)
        # The ids of today's trades that were annulled.
        self.annulled: set[str] = set()
        self.officializations: dict[int, Officialization] = {}
        # Each minute's candle, with the version at which it came.
        self.candles: dict[datetime, tuple[int, Candle]] = {}
        self.figures: DayFigures | None = None

    @property
    def lacks_history(self) -> bool:
        """Whether its depth, or some of the trades that its tape should show, have yet to be read back."""
        if self.depth is None:
            return True
        trades = self.depth.statistics.trades if self.depth.statistics else 0
        return len(self.tape) < min(TAPE_LENGTH, trades + len(self.annulled))

    def row(self) -> dict[str, Any] | None:
        """Return the book's line on the board, or None before its first depth."""
        depth, session = self.depth, self.session
        if depth is None:
            return None
        day = depth.statistics
        return {
            "symbol": self.symbol,
            "term": self.term,
            "phase": session.phase if session else depth.phase,
            "cause": session and session.cause,
            "until": session and session.until,
            "bid": depth.bids[0] if depth.bids else None,
            "offer": depth.offers[0] if depth.offers else None,
            "last": day and day.last,
            "volume": day and day.volume,
            "amount": day and day.amount,
            "previous_close": depth.previous_close,
            "indicative": depth.indicative and depth.indicative.price,
        }

    def detail(self) -> dict[str, Any]:
        """Return the panel of the book that a page has chosen."""
        return {
            "symbol": self.symbol,
            "term": self.term,
            "depth": self.depth,
            "close": self.close,
            "average": self.figures and self.figures.average,
            "trades": list(self.tape),
            "annulled": [trade.trade_id for trade in self.tape if trade.trade_id in self.annulled],
        }

    def candles_since(self, version: int) -> list[tuple[Any, ...]]:
        """Return the candles that have come or changed after a version."""
        return [candle_row(candle) for came, candle in self.candles.values() if came > version]


def candle_row(candle: Candle) -> tuple[Any, ...]:
    """Return a candle in the short form that the page's chart reads."""
    return candle.start, candle.open, candle.high, candle.low, candle.close, candle.volume
