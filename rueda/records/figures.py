"""The figures of a day or of several, gathered from events alone."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from rueda_schemas.base import Event
from rueda_schemas.events import Annulment, ClosingPrice, Report, Trade
from rueda_schemas.market_data import Depth, PublicTrade


@dataclass
class BookFigures:
    """What one book did on one day. `trades` has the price, quantity and amount of each that stands, by its id."""

    trades: dict[str, tuple[Decimal, int, Decimal]] = field(default_factory=dict)
    close: ClosingPrice | None = None
    is_of_awards: bool = False

    def totals(self) -> tuple[Decimal | int, ...]:
        """Return the number of trades, their volume, their amount and the first price."""
        prices, quantities, amounts = zip(*self.trades.values(), strict=True)
        return len(prices), sum(quantities), sum(amounts), prices[0]


class Figures:
    """Counts of answers, rejections and trades, and each book's trades. Give it the events in each topic's order."""

    def __init__(self) -> None:
        self._books: dict[tuple[date, str, int], BookFigures] = defaultdict(BookFigures)
        self.days_traded: set[date] = set()
        # By status.
        self.answers: Counter[str] = Counter()
        # By reason.
        self.rejections: Counter[str] = Counter()
        self.first_rejections: dict[str, Report] = {}
        self.trades = 0
        self.annulments = 0

    def add(self, event: Event) -> None:
        """Count one event. A report counts only if it is an answer or a rejection."""
        if isinstance(event, Report) and (event.id is not None or event.status == "rejected"):
            self.answers[event.status] += 1
            if event.status == "rejected" and event.reason:
                self.rejections[event.reason] += 1
                self.first_rejections.setdefault(event.reason, event)
        elif isinstance(event, Trade):
            self.trades += 1
            self.days_traded.add(event.at.date())
            # Awards form no opening or closing price, so they are kept apart from the symbol's other trades.
            is_award = event.kind in ("sale", "tender")
            name = f"{event.symbol} {event.kind}" if is_award else event.symbol
            book = self._books[event.at.date(), name, event.term]
            book.trades[event.trade_id] = (event.price, event.quantity, event.amount)
            book.is_of_awards = is_award
        elif isinstance(event, Annulment):
            self.annulments += 1
            self._books[event.trade_date, event.symbol, event.term].trades.pop(event.trade_id, None)
        elif isinstance(event, ClosingPrice):
            self._books[event.date, event.symbol, event.term].close = event

    def add_all(self, events: Sequence[Event]) -> None:
        """Add events that are all of one topic. Reports and market data are most of a day, so they go in bulk."""
        if events and type(events[0]) is Report:
            reports = [event for event in events if type(event) is Report]
            accepted = [report.status for report in reports if report.id is not None and report.reason is None]
            self.answers.update(accepted)
            events = [report for report in reports if report.status == "rejected"]
        elif events and isinstance(events[0], Depth | PublicTrade):
            return
        for event in events:
            self.add(event)

    def books_of(self, day: date) -> Iterator[tuple[str, int, BookFigures]]:
        """Yield the name, term and figures of each book in which a trade of that day stands, in order of name."""
        for (traded_on, name, term), book in sorted(self._books.items()):
            if traded_on == day and book.trades:
                yield name, term, book
