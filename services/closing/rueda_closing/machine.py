"""The closing service, which turns trades into opening and closing prices. Each matcher partition has one machine.

It reads two topics, `trades` and `session-state`, and Kafka keeps no order between them. But each event names the last
event that the matcher wrote to the other topic before it, and `is_next` holds an event back until that one has been
applied. So the machine sees both topics in the matcher's own order, however they arrive.

A book's first trade of the day is published at once, as its opening price. The session event that ends its trading
carries the `ClosingTerms`, and the close is then worked out from the day's trades, by `prices.py`.

A trade can be annulled until it settles, so each book's days are kept until then. After an annulment the closes of all
those days are worked out again, since a day with no trade closes at the close before it. Any price that has changed is
published again, marked as `corrected`.
"""

from __future__ import annotations

from datetime import date, datetime

from msgspec import Struct, json

from rueda_base.errors import StateError
from rueda_base.formats import Format
from rueda_bus.machine import NEVER, Numbering, Outbox, Service
from rueda_closing.prices import Close, ClosingTrade, closing_price
from rueda_market.money import from_units, to_cents, to_units
from rueda_schemas import topics
from rueda_schemas.day_end import TRADE_BASE_STEP
from rueda_schemas.events import Annulment, ClosingPrice, ClosingTerms, OpeningPrice, Session, Trade

FORMAT = Format()

Input = Trade | Annulment | Session


class BookDay(Struct):
    """One book's day: the trades that stand, the closing terms once trading has ended, and the close last published."""

    settlement_date: date
    date: date
    deals: list[ClosingTrade] = []
    terms: ClosingTerms | None = None
    close: Close | None = None


class History(Struct):
    """A book's days that have not settled, and so can still be corrected, and the close before them."""

    symbol: str
    term: int
    days: list[BookDay] = []
    settled_close: int | None = None


class State(Struct):
    """Everything that the machine stores. `trade_seq` and `session_seq` are the last `seq` applied from each topic."""

    format: int = FORMAT.number
    numbering: Numbering = []
    today: date = date.min
    trade_seq: int = 0
    session_seq: int = 0
    books: dict[str, History] = {}


class Closing:
    """Publishes the opening and closing prices of one partition's books."""

    next_due = NEVER

    def __init__(self, partition: int, state: bytes | None = None) -> None:
        self._state = State() if state is None else FORMAT.read("the closing service's state", state, State)
        self.outbox = Outbox(self._state.numbering)
        self._prices = self.outbox.stream(topics.PRICES, partition)

    def is_next(self, event: Input) -> bool:
        """Return whether the event that came before this one on the other topic has been applied."""
        if isinstance(event, Session):
            return event.trade_seq <= self._state.trade_seq
        return event.session_seq <= self._state.session_seq

    def starts_day(self, event: Input) -> date | None:
        """Return the date of the day that the event begins, which the first session event of a new date does."""
        return event.date if type(event) is Session and event.date != self._state.today else None

    def dump(self) -> bytes:
        self._state.numbering = self.outbox.numbering()
        return json.encode(self._state)

    def apply(self, event: Input) -> None:
        state = self._state
        last = state.session_seq if isinstance(event, Session) else state.trade_seq
        if event.seq != last + 1:
            raise StateError(f"{type(event).__name__} {event.seq} follows {last}: the matcher's output has a gap")
        if isinstance(event, Session):
            state.session_seq = event.seq
            self._on_session(event)
            return
        state.trade_seq = event.seq
        if isinstance(event, Annulment):
            self._on_annulment(event)
        else:
            self._on_trade(event)

    def _on_session(self, event: Session) -> None:
        if event.date != self._state.today:
            self._state.today = event.date
            self._forget_settled()
        if event.closing is not None:
            history = self._history(event)
            self._today(history, event.closing.settlement_date).terms = event.closing
            self._publish_closes(history, event.at)

    def _on_trade(self, trade: Trade) -> None:
        history = self._history(trade)
        day = self._today(history, trade.settlement_date)
        price, cents = to_units(trade.price), to_cents(trade.amount)
        deal = ClosingTrade(_number(trade), trade.at, price, trade.quantity, cents, trade.kind == "closing_auction")
        deal.in_closing_cross = trade.kind == "closing_cross"
        day.deals.append(deal)
        if len(day.deals) == 1:
            # If it is not the day's first trade, all those before it were annulled.
            self._publish_opening(history, day, trade.at, corrected=deal.number > 1)

    def _on_annulment(self, annulment: Annulment) -> None:
        """Drop an annulled trade, and correct the opening price and the closes that it had set."""
        history = self._history(annulment)
        for day in history.days:
            if day.date == annulment.trade_date and day.deals:
                first = day.deals[0]
                day.deals = [deal for deal in day.deals if deal.number != _number(annulment)]
                if not day.deals or day.deals[0].price != first.price:
                    self._publish_opening(history, day, annulment.at, corrected=True)
        self._publish_closes(history, annulment.at)

    def _publish_opening(self, history: History, day: BookDay, at: datetime, corrected: bool) -> None:
        """Publish the opening price, which is that of the day's first trade that stands, if any does (BYMA §V)."""
        price = from_units(day.deals[0].price) if day.deals else None
        book = {"symbol": history.symbol, "term": history.term, "date": day.date}
        self.outbox.emit(self._prices, OpeningPrice, at, **book, price=price, corrected=corrected)

    def _publish_closes(self, history: History, at: datetime) -> None:
        """Work out the close of each of a book's unsettled days, and publish those that are new or have changed.

        The oldest goes first, since a corrected close can be a later day's close too.
        """
        previous = history.settled_close
        for day in history.days:
            if day.terms is None:
                continue
            if day.terms.previous_close is not None:
                previous = to_units(day.terms.previous_close)
            close = closing_price(day.deals, day.terms, previous or 0)
            # Under revision 1 a book that became the standard term came with no close.
            if not close.price:
                continue
            if close != day.close:
                self.outbox.emit(
                    self._prices,
                    ClosingPrice,
                    at,
                    symbol=history.symbol,
                    term=history.term,
                    date=day.date,
                    price=from_units(close.price),
                    method=close.method,
                    unrounded=None if close.unrounded is None else from_units(close.unrounded),
                    corrected=day.close is not None,
                )
                day.close = close
            previous = close.price

    def _history(self, event: Input) -> History:
        """Return the history of the book that an event is about, and start one if there is none."""
        key = f"{event.symbol} {event.term}"
        return self._state.books.setdefault(key, History(event.symbol, event.term))

    def _today(self, history: History, settlement_date: date) -> BookDay:
        """Return today's entry in a book's history, and add it if there is none."""
        if not history.days or history.days[-1].date != self._state.today:
            history.days.append(BookDay(settlement_date, self._state.today))
        return history.days[-1]

    def _forget_settled(self) -> None:
        """Drop the days that have settled, and keep only the last of their closes."""
        for history in self._state.books.values():
            while history.days and history.days[0].settlement_date < self._state.today:
                if close := history.days.pop(0).close:
                    history.settled_close = close.price


def _number(event: Trade | Annulment) -> int:
    """Return a trade's number within its book's day, without the base that a restore adds to its id."""
    return int(event.trade_id.rpartition("-")[2]) % TRADE_BASE_STEP


SERVICE = Service(
    name="closing",
    inputs=(topics.TRADES, topics.SESSION_STATE),
    outputs=(topics.PRICES,),
    message_type=Input,
    create=Closing,
    readers={"everyone": (topics.PRICES,)},
    is_next=Closing.is_next,
)
