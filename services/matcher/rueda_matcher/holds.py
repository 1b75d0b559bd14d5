"""Quantity that is held out of the book while an oficialización is announced (BVM art. 7).

`officialization.py` has what happens when the lapse ends.
"""

from collections.abc import Callable
from datetime import timedelta
from typing import Literal

from rueda_market.money import from_units
from rueda_matcher.order import Order
from rueda_matcher.reports import report
from rueda_matcher.state import BookState, Hold, PartitionState, Security, Timer
from rueda_schemas.market_data import Officialization

Outcome = Literal["announced", "completed", "cancelled"]


def hold(state: PartitionState, book: BookState, incoming: Order, resting: Order, seconds: int) -> None:
    """Take what one member's two orders would trade out of both, and announce it at the resting order's price."""
    quantity = min(incoming.size, resting.size)
    incoming.size -= quantity
    book.order_book.reduce(resting, quantity)
    buy, sell = (incoming, resting) if incoming.buying else (resting, incoming)
    book.session.holds_announced += 1
    ends = state.now + timedelta(seconds=seconds)
    held = Hold(book.session.holds_announced, buy, sell, abs(resting.rank), quantity, ends)
    book.holds.append(held)
    state.wake(ends, Timer.LAPSE, book)
    announce_hold(state, book, held, "announced")


def cancel_holds(
    state: PartitionState,
    book: BookState,
    is_void: Callable[[Hold], bool] = lambda held: True,
    why: str = "continuous trading stopped during the oficialización",
) -> None:
    """Cancel a book's holds, or only those that `is_void` picks. Both orders lose the held quantity."""
    for held in list(filter(is_void, book.holds)):
        for order in (held.buy, held.sell):
            cancel_held(state, book, order, held.quantity, why)
        announce_hold(state, book, held, "cancelled")
        book.holds.remove(held)


def cancel_holds_of(state: PartitionState, security: Security, member: str, why: str) -> None:
    """Cancel one member's holds in all of a security's books."""
    for book in security.books.values():
        cancel_holds(state, book, lambda held: held.buy.owner.name == member, why)


def cancel_held(state: PartitionState, book: BookState, order: Order, quantity: int, why: str) -> None:
    """Take a held quantity off an order for good, and tell its owner why."""
    order.leaves -= quantity
    if order.leaves:
        order.quantity -= quantity
    else:
        del order.owner.orders[order.id]
    report(state, book, order, "cancelled", reason="unfilled", text=f"{quantity} held were cancelled: {why}")


def announce_hold(state: PartitionState, book: BookState, held: Hold, outcome: Outcome) -> None:
    """Tell the market that a hold has begun, or how it ended."""
    state.outbox.emit(
        state.feed,
        Officialization,
        state.now,
        symbol=book.symbol,
        term=book.term,
        number=held.number,
        price=from_units(held.price),
        quantity=held.quantity,
        until=held.ends,
        state=outcome,
    )
