"""A price-time order book. It knows nothing of sessions, rules or messages.

An order's rank is its price if it buys and minus its price if it sells. On both sides the higher rank is then the
better one, and two opposite orders cross when their ranks add up to zero or more.
"""

from bisect import bisect_left, insort
from collections import OrderedDict
from collections.abc import Iterator
from itertools import accumulate
from typing import Generic, TypeVar

from msgspec import Struct

# An incoming order takes this many refills one by one. After that it takes each iceberg in one piece.
MOST_REFILLS = 1000


class _Iceberg(Struct, kw_only=True, eq=False, gc=False):
    """An iceberg's two fields.

    It shows `peak` at a time, and while it rests `hidden` of its size is not shown. They have a class of their own so
    that they are keyword-only, and the fields of subclasses need no defaults.
    """

    peak: int = 0
    hidden: int = 0


class Resting(_Iceberg, eq=False, gc=False):
    """What the book needs of an order. `size` is the quantity that can still be matched.

    It is hidden from the garbage collector, so its fields are set three times as fast and no collection walks the book.
    """

    buying: bool
    rank: int
    size: int
    owner: object
    account: str


AnyOrder = TypeVar("AnyOrder", bound=Resting)


class PriceLevel(Struct, Generic[AnyOrder], eq=False, gc=False):
    """The queue of orders at one price, with its total size and how much of that is hidden.

    An OrderedDict removes from the middle and reads the front in constant time.
    """

    orders: OrderedDict[AnyOrder, None]
    size: int
    hidden: int = 0


class BookSide(Generic[AnyOrder]):
    """One side's queues, by rank. `ranks` is sorted with the best last, where a list is cheap to change."""

    __slots__ = ("hidden", "queues", "ranks")

    def __init__(self) -> None:
        self.queues: dict[int, PriceLevel[AnyOrder]] = {}
        self.ranks: list[int] = []
        self.hidden = 0

    def first(self, worst: int) -> AnyOrder | None:
        """Return the order at the front of the best queue, if its rank is `worst` or better."""
        if self.ranks and self.ranks[-1] >= worst:
            return next(iter(self.queues[self.ranks[-1]].orders))
        return None

    def best_queues(self, worst: int) -> Iterator[PriceLevel[AnyOrder]]:
        """Yield the queues from the best down to the rank `worst`."""
        for rank in reversed(self.ranks):
            if rank < worst:
                return
            yield self.queues[rank]

    def best_orders(self, worst: int) -> Iterator[AnyOrder]:
        """Yield the orders by price and time, down to the rank `worst`."""
        for queue in self.best_queues(worst):
            yield from queue.orders

    def size_between(self, low: int, high: int) -> int:
        """Return the quantity at ranks from `low` up to, but not including, `high`."""
        ranks = self.ranks[bisect_left(self.ranks, low) : bisect_left(self.ranks, high)]
        return sum([self.queues[rank].size for rank in ranks])


class OrderBook(Generic[AnyOrder]):
    """The bids and offers of one book. Iterating gives the bids and then the offers, each by price and time."""

    __slots__ = ("bids", "offers")

    def __init__(self) -> None:
        self.bids: BookSide[AnyOrder] = BookSide()
        self.offers: BookSide[AnyOrder] = BookSide()

    def facing(self, order: AnyOrder) -> BookSide[AnyOrder]:
        """Return the side that an order would trade against."""
        return self.offers if order.buying else self.bids

    def is_crossed(self) -> bool:
        """Return whether the best bid reaches the best offer, as it can during a call."""
        return bool(self.bids.ranks and self.offers.ranks and self.bids.ranks[-1] + self.offers.ranks[-1] >= 0)

    def add(self, order: AnyOrder, if_passive: bool = False) -> bool:
        """Put an order at the back of its price's queue, and return whether it was added.

        With `if_passive`, an order that crosses the other side is left out.
        """
        rank = order.rank
        book_side = self.bids if order.buying else self.offers
        facing = self.offers.ranks if order.buying else self.bids.ranks
        if if_passive and facing and facing[-1] >= -rank:
            return False
        queue = book_side.queues.get(rank)
        if queue is None:
            queue = book_side.queues[rank] = PriceLevel(OrderedDict(), 0)
            insort(book_side.ranks, rank)
        queue.orders[order] = None
        queue.size += order.size
        if order.peak:
            self.hide(order, order.size - order.peak)
        return True

    def hide(self, order: AnyOrder, quantity: int) -> None:
        """Set how much of a resting order is hidden. A negative quantity counts as 0."""
        book_side = self.bids if order.buying else self.offers
        change = max(quantity, 0) - order.hidden
        order.hidden += change
        book_side.hidden += change
        book_side.queues[order.rank].hidden += change

    def refill(self, order: AnyOrder, to_back: bool) -> None:
        """Show a full part of an iceberg again and, with `to_back`, move it to the back of its queue."""
        self.hide(order, order.size - order.peak)
        if to_back:
            book_side = self.bids if order.buying else self.offers
            book_side.queues[order.rank].orders.move_to_end(order)

    def reduce(self, order: AnyOrder, quantity: int) -> None:
        """Take quantity off a resting order, from its hidden part first. It keeps its place unless nothing is left."""
        if order.hidden:
            self.hide(order, order.hidden - quantity)
        book_side = self.bids if order.buying else self.offers
        queue = book_side.queues[order.rank]
        queue.size -= quantity
        order.size -= quantity
        if not order.size:
            del queue.orders[order]
            if not queue.size:
                del book_side.queues[order.rank]
                del book_side.ranks[bisect_left(book_side.ranks, order.rank)]

    def match(self, order: AnyOrder, reach: int, any_account: bool) -> list[tuple[AnyOrder, int]]:
        """Match an incoming order as far as the rank `reach`, and return each order that it met with the quantity.

        The quantities come off both orders' sizes, and the caller reports the trades. Matching stops at an order of the
        same owner and account or, with `any_account`, at any order of the same owner.
        """
        book_side = self.offers if order.buying else self.bids
        ranks = book_side.ranks
        fills = []
        refills = 0
        while order.size and ranks and ranks[-1] >= -reach:
            resting = next(iter(book_side.queues[ranks[-1]].orders))
            if resting.owner is order.owner and (any_account or resting.account == order.account):
                break
            # This is `min`, without the cost of a call.
            quantity = resting.size if resting.size < order.size else order.size
            if resting.hidden:
                shown = resting.size - resting.hidden
                if refills < MOST_REFILLS:
                    quantity = min(quantity, shown)
                self.reduce(resting, quantity)
                if quantity < shown:
                    # `reduce` took from the hidden part, but a trade takes from the part that is shown.
                    self.hide(resting, resting.size - (shown - quantity))
                elif resting.size:
                    self.refill(resting, to_back=True)
                    refills += 1
            else:
                self.reduce(resting, quantity)
            order.size -= quantity
            fills.append((resting, quantity))
        return fills

    def can_fill(self, order: AnyOrder, quantity: int, reach: int, any_account: bool) -> bool:
        """Return whether `match` would take at least `quantity`, without changing anything."""
        book_side = self.facing(order)
        # Whole queues first, so that a hopeless order does not walk every resting one.
        running_totals = accumulate(queue.size for queue in book_side.best_queues(-reach))
        if not any(total >= quantity for total in running_totals):
            return False
        for queue in book_side.best_queues(-reach):
            for resting in queue.orders:
                if resting.owner is order.owner and (any_account or resting.account == order.account):
                    return False
                quantity -= resting.size - resting.hidden
                if quantity <= 0:
                    return True
            # Refills come behind the whole queue.
            quantity -= queue.hidden
            if quantity <= 0:
                return True
        return False

    def __iter__(self) -> Iterator[AnyOrder]:
        for book_side in (self.bids, self.offers):
            for rank in reversed(book_side.ranks):
                yield from book_side.queues[rank].orders
