"""The matcher's state: a partition's securities, each with one book for each settlement term.

A `PartitionState` holds a `Security` for each symbol. A security holds a `BookState` for each term, and a `SenderState`
for each sender. Every price here is a whole number of millionths, and every amount a whole number of cents.
"""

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
from rueda_market.products import product_of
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
from rueda_schemas.log import Admission
from rueda_schemas.officers import Annul, CorporateAction
from rueda_schemas.reference import Bond, Day, Hours, Instrument, Interruption, Standing

# Where a book is in its timetable. Its phase also depends on calls and interruptions.
Stage = Literal["idle", "before_open", "trading", "closing_call", "publication", "cross", "ended"]

# By member and account: the number of its balance, and what this partition's fills have moved since.
Balances = dict[str, dict[str, tuple[int, tuple[Position, ...]]]]

CACHE_SIZE = 4096


class Timer(IntEnum):
    """What a timer is for: a hold's lapse, the end of a call, the end of a stage, or depth that is waiting to go out.

    Timers that are due together fire in this order.
    """

    LAPSE = 0
    AUCTION = 1
    STAGE = 2
    DEPTH = 3


class Hold(Struct):
    """A quantity that an oficialización keeps out of the book until its lapse `ends`. Both orders are one member's."""

    number: int
    buy: Order
    sell: Order
    price: int
    quantity: int
    ends: datetime


class SessionState(Struct, kw_only=True):
    """The part of a book's state that is plain values, which a snapshot stores as it is."""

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
    # False while the base is a price that the supervisor set.
    base_is_close: bool = True
    # A price that the supervisor set while the book was not trading, which becomes the base when it next opens.
    next_opening_price: int | None = None
    trading_ended: bool = False
    # Today's closing price, once the closing service has published it.
    close: int | None = None
    # Counts for the day, which number the random ends of calls and the oficializaciones.
    draws: int = 0
    holds_announced: int = 0


class BookState:
    """One symbol at one settlement term: its orders, its phase, its price limits and today's trades."""

    # The stars only let the names share two lines, which the formatter would otherwise give a line each.
    __slots__ = (
        *("accrual", "auction", "control_price", "depth_due", "holds", "home", "limits", "order_book", "parked"),
        *("phase", "quiet_until", "security", "session", "special", "symbol", "tape", "term"),
    )

    def __init__(self, security: "Security", term: int, session: SessionState) -> None:
        self.security = security
        self.symbol = security.symbol
        self.term = term
        # A special book is for a term that a member named (BVM art. 6e). Its trades move no price.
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
        # When a change that is waiting will be published, and the earliest time at which the next depth may be.
        self.depth_due: datetime | None = None
        self.quiet_until: datetime | None = None

    @property
    def is_standard(self) -> bool:
        return self.term == self.security.rules.standard_term

    def set_auction(self, auction: Auction | None) -> None:
        """Put the book in a call or, with None, take it out of one."""
        self.auction = auction
        self.home = auction or self.order_book

    def place_of(self, order: Order) -> OrderBook[Order] | Auction | ClosingCrossOrders:
        """Return what a resting order waits in: the closing cross's queue, the call or the book."""
        return self.parked if self.parked and order in self.parked else self.home

    def orders(self) -> list[Order]:
        """Return every resting order, in a sequence that rebuilds the same queues if they are added again."""
        return [*self.order_book, *(self.auction.unpriced if self.auction else ()), *self.parked]

    def follow_control_price(self) -> None:
        """Measure the price limits anew from the control price."""
        self.limits = self.security.limits_at(self.control_price)

    def recompute_control_price(self) -> None:
        """Work out the control price from the tape, as is needed after an annulment or a new base.

        It is the price of the last valid trade since the base that is large enough to move it, or else the base itself.
        """
        self.control_price = self.session.base
        if self.tape is not None and not self.special:
            for trade in self.tape.valid(self.session.base_after):
                if trade.cents >= self.security.static_min_cents:
                    self.control_price = trade.price
        self.follow_control_price()


class Security:
    """One symbol: its rules, its books, and the senders that trade in it."""

    def __init__(self, instrument: Instrument) -> None:
        self.symbol = instrument.symbol
        self.books: dict[int, BookState] = {}
        self.senders: dict[str, SenderState] = {}
        self.standing: Standing = "unlisted"
        self.interruptions: tuple[Interruption, ...] = ()
        self.halted = False
        self.free_opening = False
        self.idle_days = 0
        # Today's tapes and those of earlier days that have not settled, by the prefix of their trade ids.
        self.tapes: dict[str, Tape] = {}
        # The annulments that wait for a second officer, each with the name of the officer who asked.
        self.awaiting_consent: list[tuple[str, Annul]] = []
        self.actions: list[CorporateAction] = []
        # Whether an outage has stopped trading, which then resumes through a call.
        self.had_outage = False
        # The terms that the gateway announced as open today, for a product whose terms change from day to day.
        self.open_terms: tuple[int, ...] = ()
        self.standard: BookState
        self.define(instrument)

    def define(self, instrument: Instrument) -> None:
        """Adopt the instrument's definition, and empty the caches that depend on it."""
        self.instrument = instrument
        self.rules = rules = instrument.rules
        self.product = product_of(instrument)
        self.terms = self.product.usual_terms
        self.ticks = TickTable(rules.ticks)
        self.static_min_cents = to_cents(rules.static_min_amount)
        # Prices known to be on a tick, by their spelling: hashing a Decimal costs more than printing it.
        self.valid_prices: dict[str, tuple[int, Decimal]] = {}
        self.valid_quantities: set[int] = set()
        self._limits: dict[int, Limits] = {}

    def new_book(self, term: int) -> BookState:
        """Return an empty book at the instrument's previous close. The caller adds it to `books`."""
        previous_close = to_units(self.instrument.previous_close)
        return BookState(self, term, SessionState(previous_close=previous_close, base=previous_close))

    def limits_at(self, control_price: int) -> Limits:
        """Return the price limits around a control price. They are cached, since most trades move that price."""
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
        """Whether the security has gone so many days without a trade that it must re-open by a call (BYMA §VII)."""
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
    # Whether an annulment repeats the trade's terms to clearing, and its fees to each party.
    restates_annulled: bool
    is_order_of: Callable[[Order, TradeRecord], bool]
    accrual: Callable[[Bond, date], Accrual]
    # The last day on which a book's trades of one day are kept.
    keeps_until: Callable[[Security, Tape], date]
    # Whether a `gtd` order has a `History`, and its expiry in the report that accepts it.
    keeps_history: bool
    # Whether the rulebook takes iceberg orders on the day in hand.
    takes_icebergs: Callable[["PartitionState"], bool]


class PartitionState:
    """Everything that one matcher knows: its securities, its time and timers, and the streams that it writes."""

    def __init__(self, partition: int, outbox: Outbox, revision: Revision) -> None:
        self.outbox = outbox
        self.revision = revision
        # After a restore this is added to the numbers in trade ids, so that no id is given twice.
        self.trade_base = 0
        self.pending = outbox.pending
        # The partition of each `reports.<sender>` topic, and of `supervision`, that this matcher writes.
        self.own_partition = topics.FIRST_MATCHER_PARTITION + partition
        self.trades = outbox.stream(topics.TRADES, partition)
        self.sessions = outbox.stream(topics.SESSION_STATE, partition)
        self.feed = outbox.stream(topics.MARKET_DATA, partition)
        self.supervision = outbox.stream(topics.SUPERVISION, self.own_partition)
        # Earlier than any entry of the log.
        self.now = NEVER.replace(year=1900)
        self.day = Day(date.min, "", None, ())
        self.seed = ""
        self.icebergs = True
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
        """Today's trading hours. It is an error to ask on a day with no trading."""
        if self.day.hours is None:
            raise StateError(f"a market is running on {self.day.date}, which has no hours")
        return self.day.hours

    def wake(self, due: datetime, timer: Timer, book: BookState) -> None:
        """Set a timer for a book."""
        heappush(self.timers, (due, timer, book.symbol, book.term))
        self.next_due = self.timers[0][0]

    def sender(self, among: dict[str, SenderState], name: str) -> SenderState:
        """Return a sender's state from a security's `senders` or from `callers`, and add it there if it is new."""
        if name not in among:
            reports = self.outbox.stream(topics.reports_of(name), self.own_partition)
            among[name] = SenderState(name, reports, self.restrictions.get(name), self.resting_limits.get(name))
        return among[name]
