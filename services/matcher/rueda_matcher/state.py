"""The matcher's state: a partition's securities, each with one book for each settlement term."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import IntEnum
from heapq import heappush
from typing import Literal

from msgspec import Struct

from rueda_base.errors import StateError
from rueda_bus.machine import NEVER, Outbox
from rueda_market.money import to_cents, to_units
from rueda_market.settlement import Accrual
from rueda_market.ticks import TickTable
from rueda_matcher.auction import Auction
from rueda_matcher.book import OrderBook
from rueda_matcher.order import ClosingCrossOrders, Order, SenderState
from rueda_matcher.price_limits import Limits, limits_around
from rueda_matcher.tape import Tape, TradeRecord
from rueda_schemas import topics
from rueda_schemas.balances import Position
from rueda_schemas.base import Phase
from rueda_schemas.events import AnnulledTerms
from rueda_schemas.log import Admission
from rueda_schemas.officers import Annul, CorporateAction
from rueda_schemas.reference import Bond, Day, Hours, Instrument, Interruption, Standing

# Where a book is in its timetable. Its phase also depends on calls and interruptions.
Stage = Literal["idle", "before_open", "trading", "closing_call", "publication", "cross", "ended"]

# By member and account: the number of its balance, and what this partition's fills have moved since.
Balances = dict[str, dict[str, tuple[int, tuple[Position, ...]]]]

CACHE_SIZE = 4096


class Timer(IntEnum):
    """Timers that are due together fire in this order."""

    LAPSE = 0
    AUCTION = 1
    STAGE = 2
    DEPTH = 3


class Hold(Struct):
    """The quantity that an oficialización keeps out of the book."""

    number: int
    buy: Order
    sell: Order
    price: int
    quantity: int
    ends: datetime


class SessionState(Struct, kw_only=True):
    """The plain part of a book's state, which a snapshot stores as it is."""

    stage: Stage = "idle"
    stage_ends: datetime | None = None
    previous_close: int
    # The day that `previous_close` is of, or None if it is not this book's own close.
    previous_date: date | None = None
    # Whether the closing service has published it, and the term that it was taken from if it is another's.
    is_published: bool = False
    follows: int | None = None
    # The control price before any trade has moved it, and the number of trades that came before it was set.
    base: int
    base_after: int = 0
    base_is_close: bool = True
    next_opening_price: int | None = None
    trading_ended: bool = False
    close: int | None = None
    draws: int = 0
    holds_announced: int = 0


class BookState:
    """One symbol at one term: a book and its session."""

    __slots__ = (
        *("accrual", "auction", "control_price", "depth_due", "holds", "home", "limits", "order_book", "parked"),
        *("phase", "quiet_until", "security", "session", "special", "symbol", "tape", "term"),
    )

    def __init__(self, security: "Security", term: int, session: SessionState) -> None:
        self.security = security
        self.symbol = security.symbol
        self.term = term
        self.special = term not in security.terms
        self.session = session
        self.phase: Phase = "closed"
        self.order_book: OrderBook[Order] = OrderBook()
        self.auction: Auction | None = None
        # Where orders rest: the book, or during a call the call.
        self.home: OrderBook[Order] | Auction = self.order_book
        self.parked = ClosingCrossOrders()
        self.holds: list[Hold] = []
        self.tape: Tape | None = None
        self.accrual: Accrual | None = None
        self.control_price = session.base
        # Lags `control_price` until the command that moved it is done, so that the limits stay put meanwhile.
        self.limits = security.limits_at(self.control_price)
        self.depth_due: datetime | None = None
        self.quiet_until: datetime | None = None

    @property
    def is_standard(self) -> bool:
        return self.term == self.security.rules.standard_term

    def set_auction(self, auction: Auction | None) -> None:
        self.auction = auction
        self.home = auction or self.order_book

    def place_of(self, order: Order) -> OrderBook[Order] | Auction | ClosingCrossOrders:
        return self.parked if self.parked and order in self.parked else self.home

    def orders(self) -> list[Order]:
        """All that rest here, in an order that rebuilds the same queues."""
        return [*self.order_book, *(self.auction.unpriced if self.auction else ()), *self.parked]

    def follow_control_price(self) -> None:
        self.limits = self.security.limits_at(self.control_price)

    def recompute_control_price(self) -> None:
        """After an annulment or a new base, the control price is the last valid trade large enough to move it."""
        self.control_price = self.session.base
        if self.tape is not None and not self.special:
            for entry in self.tape.valid(self.session.base_after):
                if entry.cents >= self.security.static_min_cents:
                    self.control_price = entry.price
        self.follow_control_price()


class Security:
    """A symbol: its rules, its books, and who trades in it."""

    def __init__(self, instrument: Instrument) -> None:
        self.symbol = instrument.symbol
        self.books: dict[int, BookState] = {}
        self.senders: dict[str, SenderState] = {}
        self.standing: Standing = "unlisted"
        self.interruptions: tuple[Interruption, ...] = ()
        self.halted = False
        self.free_opening = False
        self.idle_days = 0
        # Today's and all that have not settled, by the prefix of their trade ids.
        self.tapes: dict[str, Tape] = {}
        self.awaiting_consent: list[tuple[str, Annul]] = []
        self.actions: list[CorporateAction] = []
        # Whether an outage has stopped trading, which then resumes through a call.
        self.had_outage = False
        # A caución's terms that end on a settlement day.
        self.open_terms: tuple[int, ...] = ()
        self.standard: BookState
        self.define(instrument)

    def define(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self.rules = rules = instrument.rules
        self.terms = tuple(dict.fromkeys((rules.standard_term, *rules.other_terms)))
        self.is_security = rules.product == "security"
        self.ticks = TickTable(rules.ticks)
        self.static_min_cents = to_cents(rules.static_min_amount)
        # Prices known to be on a tick, by their spelling: hashing a Decimal costs more than printing it.
        self.valid_prices: dict[str, tuple[int, Decimal]] = {}
        self.valid_quantities: set[int] = set()
        self._limits: dict[int, Limits] = {}

    def new_book(self, term: int) -> BookState:
        previous_close = to_units(self.instrument.previous_close)
        return BookState(self, term, SessionState(previous_close=previous_close, base=previous_close))

    def limits_at(self, control_price: int) -> Limits:
        limits = self._limits.get(control_price)
        if limits is None:
            if len(self._limits) >= CACHE_SIZE:
                self._limits.clear()
            limits = self._limits[control_price] = limits_around(control_price, self.rules)
        return limits

    @property
    def is_interrupted(self) -> bool:
        return self.halted or bool(self.interruptions)

    @property
    def is_dormant(self) -> bool:
        return self.rules.dormant_days is not None and self.idle_days >= self.rules.dormant_days


@dataclass(frozen=True)
class Revision:
    """The steps in which revisions of the rules differ. `revisions.py` has each revision's."""

    number: int
    carry_prices: Callable[[Security, Day], None]
    adopt_prices: Callable[[BookState, BookState], None]
    close_without_trades: Callable[[BookState], int | None]
    clear_beyond_band: Callable[["PartitionState", BookState], None]
    clear_outside_collar: Callable[["PartitionState", Security], None]
    cancel_holds_of: Callable[["PartitionState", Security, str, str], None]
    put_back_close: Callable[["PartitionState", BookState, datetime], None]
    annulled_terms: Callable[[Security, Tape, TradeRecord], AnnulledTerms | None]
    is_order_of: Callable[[Order, TradeRecord], bool]
    accrual: Callable[[Bond, date], Accrual]
    # The last day on which a book's trades of one day are kept.
    keeps_until: Callable[[Security, Tape], date]
    # Whether a `gtd` order has a `History`, and its expiry in the report that accepts it.
    keeps_history: bool


class PartitionState:
    """One partition: its securities, its time and its timers, and the streams that it writes."""

    def __init__(self, partition: int, outbox: Outbox, revision: Revision) -> None:
        self.outbox = outbox
        self.revision = revision
        self.trade_base = 0
        self.pending = outbox.pending
        self.own_partition = topics.FIRST_MATCHER_PARTITION + partition
        self.trades = outbox.stream(topics.TRADES, partition)
        self.sessions = outbox.stream(topics.SESSION_STATE, partition)
        self.feed = outbox.stream(topics.MARKET_DATA, partition)
        self.supervision = outbox.stream(topics.SUPERVISION, self.own_partition)
        self.now = NEVER.replace(year=1900)
        self.day = Day(date.min, "", None, ())
        self.seed = ""
        self.securities: dict[str, Security] = {}
        self.restrictions: dict[str, Admission] = {}
        # By member: the most orders that it may have resting in one symbol.
        self.resting_limits: dict[str, int] = {}
        self.balances: Balances = {}
        # Senders of commands that name no symbol.
        self.callers: dict[str, SenderState] = {}
        # A timer is a hint: whoever it wakes checks its own due time, so none ever has to be withdrawn.
        self.timers: list[tuple[datetime, Timer, str, int]] = []
        self.next_due = NEVER

    @property
    def hours(self) -> Hours:
        if self.day.hours is None:
            raise StateError(f"a market is running on {self.day.date}, which has no hours")
        return self.day.hours

    def wake(self, due: datetime, timer: Timer, book: BookState) -> None:
        heappush(self.timers, (due, timer, book.symbol, book.term))
        self.next_due = self.timers[0][0]

    def sender(self, among: dict[str, SenderState], name: str) -> SenderState:
        if name not in among:
            reports = self.outbox.stream(topics.reports_of(name), self.own_partition)
            among[name] = SenderState(name, reports, self.restrictions.get(name), self.resting_limits.get(name))
        return among[name]
