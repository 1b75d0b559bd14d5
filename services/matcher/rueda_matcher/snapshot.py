"""The matcher's whole state as bytes, for snapshots and checkpoints."""

from datetime import date, datetime

from msgspec import Struct, json

from rueda_base.errors import StateError
from rueda_base.formats import Format
from rueda_bus.machine import Numbering, Outbox
from rueda_market.money import from_units
from rueda_matcher.auction import Auction
from rueda_matcher.order import History, Order, SenderState
from rueda_matcher.reference_data import set_accrual
from rueda_matcher.revisions import REVISIONS
from rueda_matcher.state import Balances, BookState, Hold, PartitionState, Security, SessionState, Timer
from rueda_matcher.tape import Tape
from rueda_schemas.base import Phase, TimeInForce
from rueda_schemas.events import CallCause
from rueda_schemas.log import Admission
from rueda_schemas.officers import Annul, CorporateAction
from rueda_schemas.reference import Day, Instrument, Interruption, Standing

FORMAT = Format(lambda stored: stored.update(revision=1))


class _Order(Struct, array_like=True, omit_defaults=True, gc=False):
    id: str
    account: str
    term: int
    buying: bool
    rank: int
    priced: bool
    quantity: int
    filled: int
    leaves: int
    size: int
    tif: TimeInForce
    expires: date | None
    withdrawn: bool
    first_filled: datetime | None = None
    peak: int = 0
    hidden: int = 0
    history: History | None = None


class _Sender(Struct):
    name: str
    used_ids: list[str]
    orders: list[_Order]


class _Auction(Struct):
    cause: CallCause
    until: datetime | None
    ends: datetime | None
    extensions: int


class _Book(Struct, rename={"session": "course", "control_price": "anchor", "auction": "call"}):
    """Orders are named by their place among the security's, sender after sender."""

    term: int
    session: SessionState
    phase: Phase
    control_price: int
    tape: str | None
    auction: _Auction | None
    resting: list[int]
    parked: list[int]
    holds: list[tuple[int, int, int, int, int, datetime]]
    depth_due: datetime | None
    quiet_until: datetime | None


class _Security(Struct, rename={"senders": "traders", "books": "markets"}):
    instrument: Instrument
    standing: Standing
    interruptions: tuple[Interruption, ...]
    halted: bool
    free_opening: bool
    idle_days: int
    tapes: list[Tape]
    awaiting_consent: list[tuple[str, Annul]]
    senders: list[_Sender]
    books: list[_Book]
    actions: list[CorporateAction] = []
    had_outage: bool = False
    open_terms: tuple[int, ...] = ()


class _Partition(Struct):
    format: int
    numbering: Numbering
    now: datetime
    day: Day
    seed: str
    restrictions: list[Admission]
    callers: list[_Sender]
    timers: list[tuple[datetime, Timer, str, int]]
    securities: list[_Security]
    revision: int
    trade_base: int = 0
    balances: Balances = {}
    resting_limits: dict[str, int] = {}


def dump(state: PartitionState) -> bytes:
    stored = _Partition(
        FORMAT.number,
        state.outbox.numbering(),
        state.now,
        state.day,
        state.seed,
        list(state.restrictions.values()),
        [_dump_sender(sender) for sender in state.callers.values()],
        sorted(state.timers),
        [_dump_security(security) for security in state.securities.values()],
        state.revision.number,
        state.trade_base,
        state.balances,
        state.resting_limits,
    )
    return json.encode(stored)


def load(partition: int, data: bytes) -> PartitionState:
    stored = FORMAT.read("the matcher's state", data, _Partition)
    if stored.revision not in REVISIONS:
        raise StateError(f"the matcher's state is of revision {stored.revision} of the rules; upgrade Rueda")
    state = PartitionState(partition, Outbox(stored.numbering), REVISIONS[stored.revision])
    state.trade_base, state.balances = stored.trade_base, stored.balances
    state.now, state.day, state.seed = stored.now, stored.day, stored.seed
    state.restrictions = {admission.member.name: admission for admission in stored.restrictions}
    state.resting_limits = stored.resting_limits
    for caller in stored.callers:
        state.sender(state.callers, caller.name).used_ids.update(caller.used_ids)
    state.timers = stored.timers
    if state.timers:
        state.next_due = state.timers[0][0]
    state.securities = {each.instrument.symbol: _load_security(state, each) for each in stored.securities}
    return state


def _dump_sender(sender: SenderState) -> _Sender:
    # fmt: off
    orders = [
        _Order(o.id, o.account, o.term, o.buying, o.rank, o.price is not None,
               o.quantity, o.filled, o.leaves, o.size, o.tif, o.expires, o.withdrawn, o.first_filled, o.peak, o.hidden,
               o.history)
        for o in sender.orders.values()
    ]
    # fmt: on
    return _Sender(sender.name, sorted(sender.used_ids), orders)


def _dump_security(security: Security) -> _Security:
    orders = (order for sender in security.senders.values() for order in sender.orders.values())
    places = {order: place for place, order in enumerate(orders)}
    return _Security(
        security.instrument,
        security.standing,
        security.interruptions,
        security.halted,
        security.free_opening,
        security.idle_days,
        list(security.tapes.values()),
        security.awaiting_consent,
        [_dump_sender(sender) for sender in security.senders.values()],
        [_dump_book(book, places) for book in security.books.values()],
        security.actions,
        security.had_outage,
        security.open_terms,
    )


def _dump_book(book: BookState, places: dict[Order, int]) -> _Book:
    auction = book.auction
    return _Book(
        book.term,
        book.session,
        book.phase,
        book.control_price,
        book.tape.prefix if book.tape else None,
        _Auction(auction.cause, auction.until, auction.ends, auction.extensions) if auction else None,
        [places[order] for order in book.orders() if order not in book.parked],
        [places[order] for order in book.parked],
        [(h.number, places[h.buy], places[h.sell], h.price, h.quantity, h.ends) for h in book.holds],
        book.depth_due,
        book.quiet_until,
    )


def _load_security(state: PartitionState, stored: _Security) -> Security:
    security = Security(stored.instrument)
    security.standing, security.interruptions = stored.standing, stored.interruptions
    security.halted, security.free_opening, security.idle_days = stored.halted, stored.free_opening, stored.idle_days
    security.tapes = {tape.prefix: tape for tape in stored.tapes}
    security.awaiting_consent = stored.awaiting_consent
    security.actions, security.had_outage = stored.actions, stored.had_outage
    security.open_terms = stored.open_terms
    orders: list[Order] = []
    for each in stored.senders:
        sender = state.sender(security.senders, each.name)
        sender.orders = {order.id: _load_order(sender, order) for order in each.orders}
        # Live ids first, so that the set shares their strings.
        used = set(each.used_ids)
        sender.used_ids = {order_id for order_id in sender.orders if order_id in used} | used
        orders += sender.orders.values()
    security.books = {book.term: _load_book(state, security, book, orders) for book in stored.books}
    security.standard = security.books[security.rules.standard_term]
    return security


def _load_order(sender: SenderState, o: _Order) -> Order:
    price = from_units(abs(o.rank)) if o.priced else None
    # fmt: off
    return Order(o.buying, o.rank, o.size, sender, o.account, o.id, o.term, "buy" if o.buying else "sell",
                 price, o.quantity, o.leaves, o.tif, o.expires, o.filled, o.withdrawn, o.first_filled,
                 o.history, peak=o.peak, hidden=o.hidden)
    # fmt: on


def _load_book(state: PartitionState, security: Security, stored: _Book, orders: list[Order]) -> BookState:
    book = BookState(security, stored.term, stored.session)
    book.phase, book.control_price = stored.phase, stored.control_price
    book.follow_control_price()
    book.tape = security.tapes[stored.tape] if stored.tape else None
    set_accrual(state, book)
    if stored.auction:
        auction = Auction(book.order_book, stored.auction.cause, book.control_price)
        auction.until, auction.ends, auction.extensions = (
            stored.auction.until,
            stored.auction.ends,
            stored.auction.extensions,
        )
        book.set_auction(auction)
    for place in stored.resting:
        order = orders[place]
        hidden, order.hidden = order.hidden, 0
        book.home.add(order)
        if order.peak:
            book.order_book.hide(order, hidden)
    for place in stored.parked:
        book.parked.add(orders[place])
    for number, buy, sell, price, quantity, ends in stored.holds:
        book.holds.append(Hold(number, orders[buy], orders[sell], price, quantity, ends))
    book.depth_due, book.quiet_until = stored.depth_due, stored.quiet_until
    return book
