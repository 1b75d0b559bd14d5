"""Quantity held out of the book while an oficialización is announced (BVM art. 7)."""

from datetime import timedelta
from typing import Literal

from rueda_market.money import from_units
from rueda_matcher.order import Order
from rueda_matcher.reports import report
from rueda_matcher.state import Floor, Hold, Market, Timer
from rueda_schemas.market_data import Officialization


def hold(floor: Floor, market: Market, incoming: Order, resting: Order, seconds: int) -> None:
    quantity = min(incoming.size, resting.size)
    incoming.size -= quantity
    market.book.reduce(resting, quantity)
    buy, sell = (incoming, resting) if incoming.buying else (resting, incoming)
    market.course.holds_announced += 1
    ends = floor.now + timedelta(seconds=seconds)
    held = Hold(market.course.holds_announced, buy, sell, abs(resting.rank), quantity, ends)
    market.holds.append(held)
    floor.wake(ends, Timer.LAPSE, market)
    announce_hold(floor, market, held, "announced")


def cancel_holds(floor: Floor, market: Market) -> None:
    for held in market.holds:
        for order in (held.buy, held.sell):
            cancel_held(floor, market, order, held.quantity, "continuous trading stopped during the oficialización")
        announce_hold(floor, market, held, "cancelled")
    market.holds.clear()


def cancel_held(floor: Floor, market: Market, order: Order, quantity: int, why: str) -> None:
    order.leaves -= quantity
    if order.leaves:
        order.quantity -= quantity
    else:
        del order.owner.orders[order.id]
    report(floor, market, order, "cancelled", None, None, "unfilled", f"{quantity} held were cancelled: {why}")


def announce_hold(
    floor: Floor, market: Market, held: Hold, state: Literal["announced", "completed", "cancelled"]
) -> None:
    floor.outbox.emit(
        floor.feed,
        Officialization,
        floor.now,
        symbol=market.symbol,
        term=market.term,
        number=held.number,
        price=from_units(held.price),
        quantity=held.quantity,
        until=held.ends,
        state=state,
    )
