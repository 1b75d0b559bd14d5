"""A book during a call (subasta): its market orders, its indicative price and the pairing of its uncross."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from datetime import datetime
from heapq import heappop, heappush
from itertools import chain, count
from typing import NamedTuple

from rueda_market.money import UNBOUNDED
from rueda_matcher.book import OrderBook
from rueda_matcher.order import Order
from rueda_schemas.events import CallCause


class Balance(NamedTuple):
    """The demand and the supply at one price.

    `volume` is what would trade, and `surplus` is positive if buyers are left.
    """

    price: int
    demand: int
    supply: int

    @property
    def volume(self) -> int:
        return min(self.demand, self.supply)

    @property
    def surplus(self) -> int:
        return self.demand - self.supply


class Auction:
    """A call in progress. Orders enter and leave the book through it, so that it can keep running totals.

    The totals are the limit orders' demand and supply at one price, the pivot. Asking for the balance at another price
    moves the pivot there, and counts only the queues in between. The pivot thus stays near the equilibrium, and the
    indicative price costs a few steps however large the book is.
    """

    def __init__(self, order_book: OrderBook[Order], cause: CallCause, pivot: int) -> None:
        self.cause = cause
        # The end that is announced, and the true one after the random draw. Both are None if it has no end of its own.
        self.until: datetime | None = None
        self.ends: datetime | None = None
        self.extensions = 0
        self.order_book = order_book
        # Market orders, each ranked at the furthest price that it accepts.
        self.unpriced: OrderBook[Order] = OrderBook()
        self._pivot = pivot
        self._demand = order_book.bids.size_between(pivot, UNBOUNDED)
        self._supply = order_book.offers.size_between(-pivot, 1)
        # For each owner, account and side, a heap of (minus eagerness, arrival, order): the most eager is on top.
        self._by_account: dict[tuple[object, str, bool], list[tuple[int, int, Order]]] = {}
        self._arrivals = count()
        for order in order_book:
            self._index(order)

    def add(self, order: Order) -> None:
        self._index(order)
        self._count(order, order.size).add(order)

    def reduce(self, order: Order, quantity: int) -> None:
        self._count(order, -quantity).reduce(order, quantity)

    def crosses_own(self, owner: object, account: str, buying: bool, rank: int | None) -> bool:
        """Return whether an order at `rank` would cross one of its own account. A market order (None) crosses any."""
        heap = self._by_account.get((owner, account, not buying))
        while heap:
            key, _, order = heap[0]
            # The entry is stale if its order has left or has been given another price.
            if order.size and -key == _eagerness(order):
                return rank is None or rank >= key
            heappop(heap)
        return False

    def equilibrium(self, reference: int, last_step: Callable[[list[int]], int]) -> Balance | None:
        """Return the balance at the price of an uncross, or None if nothing would trade.

        Among the limit prices in the book, it is the one with the most volume, and then the least imbalance. A tie goes
        to the highest price if buyers are left over at all of them, and to the lowest if sellers are. Otherwise
        `last_step` chooses. If no limit price gives any volume, market orders meet at `reference`.
        """
        balances = [self._balance(price) for price in self._contenders()]
        volume = max((balance.volume for balance in balances), default=0)
        if not volume:
            at_reference = self._balance(reference)
            return at_reference if at_reference.volume else None
        least = min(abs(balance.surplus) for balance in balances if balance.volume == volume)
        tied = [balance for balance in balances if balance.volume == volume and abs(balance.surplus) == least]
        if len(tied) == 1 or all(balance.surplus > 0 for balance in tied):
            return tied[-1]
        if all(balance.surplus < 0 for balance in tied):
            return tied[0]
        return self._balance(last_step([balance.price for balance in tied]))

    def pairs(self, price: int) -> list[tuple[Order, Order, int]]:
        """Return the buyer, seller and quantity of each trade at `price`: market orders, then by price and time."""
        buyers = chain(self.unpriced.bids.best_orders(price), self.order_book.bids.best_orders(price))
        sellers = chain(self.unpriced.offers.best_orders(-price), self.order_book.offers.best_orders(-price))
        return list(_pair_off(buyers, sellers))

    def _index(self, order: Order) -> None:
        """Note an order among its account's, for `crosses_own`."""
        # Entries of orders that have left or moved are dropped when they reach the top.
        heap = self._by_account.setdefault((order.owner, order.account, order.buying), [])
        heappush(heap, (-_eagerness(order), next(self._arrivals), order))

    def _count(self, order: Order, change: int) -> OrderBook[Order]:
        """Add a change in an order's size to the running totals, and return the book that the order belongs in."""
        if order.price is None:
            return self.unpriced
        if order.buying and order.rank >= self._pivot:
            self._demand += change
        elif not order.buying and -order.rank <= self._pivot:
            self._supply += change
        return self.order_book

    def _balance(self, price: int) -> Balance:
        """Move the pivot to a price, and return the balance there, market orders included."""
        low, high = sorted((price, self._pivot))
        direction = 1 if price > self._pivot else -1
        self._demand -= direction * self.order_book.bids.size_between(low, high)
        self._supply += direction * self.order_book.offers.size_between(-high, -low)
        self._pivot = price
        demand = self._demand + self.unpriced.bids.size_between(price, UNBOUNDED + 1)
        supply = self._supply + self.unpriced.offers.size_between(-price, 1)
        return Balance(price, demand, supply)

    def _contenders(self) -> list[int]:
        """Return the two limit prices on each side of where supply overtakes demand, in rising order.

        Volume and imbalance only worsen away from that point, and at most two prices in a row can tie on both.
        """
        # Walk up while demand covers supply, and then down while it does not.
        edge = self._pivot
        while (higher := self._above(edge)) is not None and self._balance(higher).surplus >= 0:
            edge = higher
        while (lower := self._below(edge + 1)) is not None and self._balance(lower).surplus < 0:
            edge = lower - 1
        higher = self._above(edge)
        lowest = None if lower is None else self._below(lower)
        highest = None if higher is None else self._above(higher)
        return [price for price in (lowest, lower, higher, highest) if price is not None]

    def _above(self, price: int) -> int | None:
        """Return the nearest limit price above `price`, on either side of the book."""
        bids, offers = self.order_book.bids.ranks, self.order_book.offers.ranks
        # An offer's rank is minus its price, so `offers` runs from the highest price to the lowest.
        bid = bids[bisect_right(bids, price)] if bids and bids[-1] > price else UNBOUNDED
        offer = -offers[bisect_left(offers, -price) - 1] if offers and -offers[0] > price else UNBOUNDED
        nearest = min(bid, offer)
        return None if nearest == UNBOUNDED else nearest

    def _below(self, price: int) -> int | None:
        """Return the nearest limit price below `price`, on either side of the book."""
        bids, offers = self.order_book.bids.ranks, self.order_book.offers.ranks
        bid = bids[bisect_left(bids, price) - 1] if bids and bids[0] < price else 0
        offer = -offers[bisect_right(offers, -price)] if offers and -offers[-1] < price else 0
        return max(bid, offer) or None


def _eagerness(order: Order) -> int:
    """Return an order's rank, with a market order above any limit."""
    return UNBOUNDED if order.price is None else order.rank


def _pair_off(buyers: Iterator[Order], sellers: Iterator[Order]) -> Iterator[tuple[Order, Order, int]]:
    """Pair buyers with sellers in the order given, until one side runs out. No order is changed."""
    seller = None
    offered = 0
    for buyer in buyers:
        wanted = buyer.size
        while wanted:
            if seller is None or not offered:
                seller = next(sellers, None)
                if seller is None:
                    return
                offered = seller.size
            quantity = min(wanted, offered)
            wanted -= quantity
            offered -= quantity
            yield buyer, seller, quantity
