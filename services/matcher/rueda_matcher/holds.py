"""Quantity held out of the book while an oficialización is announced (BVM art. 7)."""

from collections.abc import Callable
from datetime import timedelta
from typing import Literal

from rueda_market.money import from_units
from rueda_matcher.order import Order
from rueda_matcher.reports import report
from rueda_matcher.state import BookState, Hold, PartitionState, Security, Timer
from rueda_schemas.market_data import Officialization


def hold(state: PartitionState, book: BookState, incoming: Order, resting: Order, seconds: int) -> None:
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
    for held in [each for each in book.holds if is_void(each)]:
        for order in (held.buy, held.sell):
            cancel_held(state, book, order, held.quantity, why)
        announce_hold(state, book, held, "cancelled")
        book.holds.remove(held)


def cancel_holds_of(state: PartitionState, security: Security, member: str, why: str) -> None:
    for book in security.books.values():
        cancel_holds(state, book, lambda held: held.buy.owner.name == member, why)


def cancel_held(state: PartitionState, book: BookState, order: Order, quantity: int, why: str) -> None:
    order.leaves -= quantity
    if order.leaves:
        order.quantity -= quantity
    else:
        del order.owner.orders[order.id]
    report(state, book, order, "cancelled", None, None, "unfilled", f"{quantity} held were cancelled: {why}")


def announce_hold(
    state: PartitionState, book: BookState, held: Hold, outcome: Literal["announced", "completed", "cancelled"]
) -> None:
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
