"""A day's figures for a person, gathered from events alone."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from rich.console import Group
from rich.table import Table

from rueda.cli.terminal import figure, new_table
from rueda_schemas.base import Event
from rueda_schemas.events import Annulment, ClosingPrice, Report, Trade
from rueda_schemas.market_data import Depth, PublicTrade


@dataclass
class _Book:
    trades: dict[str, tuple[Decimal, int, Decimal]] = field(default_factory=dict)
    currency: str = ""
    close: ClosingPrice | None = None


class Summary:
    def __init__(self) -> None:
        self._books: dict[tuple[date, str, int], _Book] = {}
        self.answers: Counter[str] = Counter()
        self.rejections: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self.trades = 0
        self.annulments = 0

    def add(self, event: Event) -> None:
        if isinstance(event, Report) and (event.id is not None or event.status == "rejected"):
            self.answers[event.status] += 1
            if event.status == "rejected" and event.reason:
                self.rejections[event.reason] += 1
                self._examples.setdefault(event.reason, f"{event.id}: {event.text}")
        elif isinstance(event, Trade):
            self.trades += 1
            # Awards form no opening or closing price, so they have rows of their own.
            symbol = f"{event.symbol} {event.kind}" if event.kind in ("sale", "tender") else event.symbol
            book = self._book(event.at.date(), symbol, event.term)
            book.trades[event.trade_id] = (event.price, event.quantity, event.amount)
            book.currency = event.currency
        elif isinstance(event, Annulment):
            self.annulments += 1
            self._book(event.trade_date, event.symbol, event.term).trades.pop(event.trade_id, None)
        elif isinstance(event, ClosingPrice):
            self._book(event.date, event.symbol, event.term).close = event

    def add_all(self, events: Sequence[Event]) -> None:
        """Takes events of one topic. Reports are most of a day, so they are counted in bulk."""
        if events and type(events[0]) is Report:
            reports = [each for each in events if type(each) is Report]
            self.answers.update([each.status for each in reports if each.id is not None and each.reason is None])
            events = [each for each in reports if each.status == "rejected"]
        elif events and isinstance(events[0], Depth | PublicTrade):
            return
        for event in events:
            self.add(event)

    def __rich__(self) -> Group:
        days = sorted({day for (day, _, _), book in self._books.items() if book.currency})
        parts: list[Table | str] = [self._day_table(day) for day in days]
        if self.rejections:
            table = new_table("Rejections", ("Reason", ">Count", "<The first"))
            for reason, count in self.rejections.most_common():
                table.add_row(reason, figure(count), self._examples[reason])
            parts.append(table)
        annulled = f", {self.annulments:,} annulled" if self.annulments else ""
        commands = f"{self.answers.total():,} commands, {self.answers['rejected']:,} rejected"
        return Group(*parts, f"{commands}; {self.trades:,} trades{annulled}.")

    def _book(self, day: date, symbol: str, term: int) -> _Book:
        return self._books.setdefault((day, symbol, term), _Book())

    def _day_table(self, day: date) -> Table:
        headers = ("Book", ">Trades", ">Volume", ">Amount", ">Open", ">Close", "Method")
        table = new_table(f"Summary of {day}", headers)
        for (on, symbol, term), book in sorted(self._books.items()):
            if on == day and book.trades:
                prices, quantities, amounts = zip(*book.trades.values(), strict=True)
                figures = (len(prices), sum(quantities), sum(amounts), prices[0])
                close = (figure(book.close.price), book.close.method) if book.close else ("", "still open")
                close = ("", "awarded") if " " in symbol else close
                table.add_row(f"{symbol} T+{term}", *map(figure, figures), *close)
        return table
