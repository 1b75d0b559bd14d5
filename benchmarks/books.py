"""Order books with one interface: each plays operations, hears of every trade, and gives the volume traded."""

from collections.abc import Callable
from typing import Any

from benchmarks.flows import Operation
from rueda_matcher.book import OrderBook, Resting

Player = Callable[[list[Operation]], int]


def rueda_book() -> Player:
    book: OrderBook[Resting] = OrderBook()
    orders: dict[int, Resting] = {}

    def play(operations: list[Operation]) -> int:
        volume = 0
        for kind, number, buying, price, quantity, _ in operations:
            if kind != "new":
                order = orders.pop(number)
                book.reduce(order, order.size)
            if kind != "cancel":
                rank = price if buying else -price
                order = Resting(buying, rank, quantity, buying, "")
                orders[number] = order
                if not book.add(order, True):
                    for _, filled in book.match(order, rank, False):
                        volume += filled
                    if order.size:
                        book.add(order)
        return volume

    return play


def orderly_chaos() -> Player:
    """With no trade callback, which is its fastest way: `limit` gives the quantity filled."""
    from orderly_chaos import LimitOrderBook, Side

    book = LimitOrderBook()

    def play(operations: list[Operation]) -> int:
        volume, buy, sell = 0, Side.BUY, Side.SELL
        for kind, number, buying, price, quantity, _ in operations:
            if kind != "new":
                book.cancel(number)
            if kind != "cancel":
                volume += book.limit(buy if buying else sell, number, quantity, price)
        return volume

    return play


def liquibook() -> Player:
    import liquibook as library

    class Listener(library.OrderListener):  # type: ignore[misc]
        volume = 0

        def on_fill(self, one: Any, other: Any, quantity: int, cost: int) -> None:
            one.fill(quantity, cost, 0)
            other.fill(quantity, cost, 0)
            self.volume += quantity

        def ignore(self, *_: object) -> None:
            pass

        on_accept = on_cancel = on_replace = ignore

    book, listener = library.DepthOrderBook(), Listener()
    book.set_order_listener(listener)
    orders: dict[int, Any] = {}

    def play(operations: list[Operation]) -> int:
        listener.volume = 0
        for kind, number, buying, price, quantity, _ in operations:
            if kind != "new":
                book.cancel(orders.pop(number))
            if kind != "cancel":
                orders[number] = order = library.SimpleOrder(buying, price, quantity)
                book.add(order)
        return listener.volume

    return play


def pyorderbook() -> Player:
    from pyorderbook import Book, ask, bid

    book = Book()
    orders: dict[int, Any] = {}

    def play(operations: list[Operation]) -> int:
        volume = 0
        for kind, number, buying, price, quantity, _ in operations:
            if kind != "new":
                book.cancel(orders.pop(number))
            if kind != "cancel":
                orders[number] = order = (bid if buying else ask)("X", price, quantity)
                for trade in book.match(order).trades:
                    volume += trade.fill_quantity
        return volume

    return play


PEERS: dict[str, Callable[[], Player]] = {
    "orderly-chaos": orderly_chaos,
    "liquibook": liquibook,
    "pyorderbook": pyorderbook,
}
