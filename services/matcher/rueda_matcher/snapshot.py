"""The matcher's whole state as bytes, for snapshots and checkpoints.

The live state is a graph, in which an order is reached from its sender, its book's queue and perhaps a hold. The
structs here are the same state as a tree, which is stored as JSON. Each order is stored once, under its sender, and a
book refers to it by its place in the list of all the security's orders, sender after sender.

Whatever can be worked out is left out: the queues' totals, a call's running totals, the price limits and the caches.
`load` rebuilds them, by adding the orders to their books again in the sequence that they had.

Checkpoints stay on the log, so the name and place of every field here are frozen, and `rename` keeps the stored names
that the code no longer uses. A new field goes last, with a default.
"""

from datetime import date, datetime
from typing import Any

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

# The first format had no `revision`, since there was only one.
FORMAT = Format(lambda stored: stored.update(revision=1))

# The fields that are stored as they are, under the same name in the live object and in its struct.
_PARTITION_FIELDS = ("now", "day", "seed", "trade_base", "balances", "resting_limits", "icebergs")
_SECURITY_STATUS = ("standing", "interruptions", "halted", "free_opening", "idle_days", "had_outage", "open_terms")
_SECURITY_FIELDS = (*_SECURITY_STATUS, "awaiting_consent", "actions")
_BOOK_FIELDS = ("phase", "control_price", "depth_due", "quiet_until")
_AUCTION_FIELDS = ("cause", "until", "ends", "extensions")


class _Order(Struct, array_like=True, omit_defaults=True, gc=False):
    """A stored order, which is a JSON array in the order of these fields. A market order is not `priced`."""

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
    """A stored book. `resting`, `parked` and `holds` name each order by its place among the security's orders."""

    term: int
    session: SessionState
    phase: Phase
    control_price: int
    tape: str | None
    auction: _Auction | None
    resting: list[int]
    parked: list[int]
    # Each hold's number, buy order, sell order, price, quantity and end.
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
    icebergs: bool = True


def dump(state: PartitionState) -> bytes:
    """Return the state as bytes. The same state always gives the same bytes."""
    stored = _Partition(
        format=FORMAT.number,
        numbering=state.outbox.numbering(),
        restrictions=list(state.restrictions.values()),
        callers=[_dump_sender(sender) for sender in state.callers.values()],
        timers=sorted(state.timers),
        securities=[_dump_security(security) for security in state.securities.values()],
        revision=state.revision.number,
        **_fields(state, _PARTITION_FIELDS),
    )
    return json.encode(stored)


def load(partition: int, data: bytes) -> PartitionState:
    """Rebuild a partition's state from what `dump` returned, in this release or an earlier one."""
    stored = FORMAT.read("the matcher's state", data, _Partition)
    if stored.revision not in REVISIONS:
        raise StateError(f"the matcher's state is of revision {stored.revision} of the rules; upgrade Rueda")
    state = PartitionState(partition, Outbox(stored.numbering), REVISIONS[stored.revision])
    _copy_fields(stored, state, _PARTITION_FIELDS)
    state.restrictions = {admission.member.name: admission for admission in stored.restrictions}
    for caller in stored.callers:
        state.sender(state.callers, caller.name).used_ids.update(caller.used_ids)
    # They were stored sorted, and a sorted list is a heap.
    state.timers = stored.timers
    if state.timers:
        state.next_due = state.timers[0][0]
    state.securities = {security.instrument.symbol: _load_security(state, security) for security in stored.securities}
    return state


def _fields(source: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _copy_fields(source: object, target: object, names: tuple[str, ...]) -> None:
    for name in names:
        setattr(target, name, getattr(source, name))


def _dump_sender(sender: SenderState) -> _Sender:
    # By position, in the order of `_Order`'s fields: matching waits while every resting order is dumped.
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
        instrument=security.instrument,
        tapes=list(security.tapes.values()),
        senders=[_dump_sender(sender) for sender in security.senders.values()],
        books=[_dump_book(book, places) for book in security.books.values()],
        **_fields(security, _SECURITY_FIELDS),
    )


def _dump_book(book: BookState, places: dict[Order, int]) -> _Book:
    return _Book(
        term=book.term,
        session=book.session,
        tape=book.tape.prefix if book.tape else None,
        auction=_Auction(**_fields(book.auction, _AUCTION_FIELDS)) if book.auction else None,
        resting=[places[order] for order in book.orders() if order not in book.parked],
        parked=[places[order] for order in book.parked],
        holds=[(h.number, places[h.buy], places[h.sell], h.price, h.quantity, h.ends) for h in book.holds],
        **_fields(book, _BOOK_FIELDS),
    )


def _load_security(state: PartitionState, stored: _Security) -> Security:
    security = Security(stored.instrument)
    _copy_fields(stored, security, _SECURITY_FIELDS)
    security.tapes = {tape.prefix: tape for tape in stored.tapes}
    orders: list[Order] = []
    for stored_sender in stored.senders:
        sender = state.sender(security.senders, stored_sender.name)
        sender.orders = {order.id: _load_order(sender, order) for order in stored_sender.orders}
        # Live ids first, so that the set shares their strings.
        used = set(stored_sender.used_ids)
        sender.used_ids = {order_id for order_id in sender.orders if order_id in used} | used
        orders += sender.orders.values()
    security.books = {book.term: _load_book(state, security, book, orders) for book in stored.books}
    security.standard = security.books[security.rules.standard_term]
    return security


def _load_order(sender: SenderState, o: _Order) -> Order:
    price = from_units(abs(o.rank)) if o.priced else None
    # By position, in the order of the fields of `Resting` and then `Order`, since it runs for every resting order.
    # fmt: off
    return Order(o.buying, o.rank, o.size, sender, o.account, o.id, o.term, "buy" if o.buying else "sell",
                 price, o.quantity, o.leaves, o.tif, o.expires, o.filled, o.withdrawn, o.first_filled,
                 o.history, peak=o.peak, hidden=o.hidden)
    # fmt: on


def _load_book(state: PartitionState, security: Security, stored: _Book, orders: list[Order]) -> BookState:
    """Rebuild a book. `orders` is the list of all the security's orders, in which the stored book has its places."""
    book = BookState(security, stored.term, stored.session)
    _copy_fields(stored, book, _BOOK_FIELDS)
    book.follow_control_price()
    book.tape = security.tapes[stored.tape] if stored.tape else None
    set_accrual(state, book)
    if stored.auction:
        auction = Auction(book.order_book, stored.auction.cause, book.control_price)
        _copy_fields(stored.auction, auction, _AUCTION_FIELDS)
        book.set_auction(auction)
    for place in stored.resting:
        order = orders[place]
        # The book adds up what is hidden as it changes. So an iceberg goes in with nothing hidden, and is then set.
        hidden = order.hidden
        order.hidden = 0
        book.home.add(order)
        if order.peak:
            book.order_book.hide(order, hidden)
    for place in stored.parked:
        book.parked.add(orders[place])
    for number, buy, sell, price, quantity, ends in stored.holds:
        book.holds.append(Hold(number, orders[buy], orders[sell], price, quantity, ends))
    return book
