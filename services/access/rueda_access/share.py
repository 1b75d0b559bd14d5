"""One member's share of the doors: its turns on the event loop, and its subscriptions at both doors together."""

import asyncio
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from rueda_access.market import Book
from rueda_access.users import User
from rueda_server.pace import Pace

_ADVICE = "follow fewer, or close a connection"


class Share:
    """What all of one member's connections have in common, so that opening more of them gains it nothing."""

    def __init__(self) -> None:
        # A search gathers its findings in memory, so a member's searches run one after another.
        self.searching = asyncio.Lock()
        self._turns = asyncio.Lock()
        self._by_user: Counter[str] = Counter()
        self._by_book: Counter[Book] = Counter()

    def pace(self) -> Pace:
        """Return a pace for one request or connection, which takes turns with the member's others."""
        return Pace(self._turns)

    @contextmanager
    def subscribed(self, user: User, books: Collection[Book] = (), accounts: int = 0) -> Iterator[None]:
        """Count subscriptions against the limits until the block ends, or raise `RequestRejected` and count none.

        Each book or account that a connection follows is one subscription.
        """
        count = len(books) + accounts
        user.require_within("subscriptions_per_user", self._by_user[user.name] + count, "subscriptions", _ADVICE)
        user.require_within("subscriptions_per_member", self._by_user.total() + count, "subscriptions", _ADVICE)
        # Each change of a book is written once for each subscription to it, in one step.
        if busiest := max(books, key=self._by_book.__getitem__, default=None):
            what = f"subscriptions to {busiest.symbol} on one term"
            user.require_within("subscriptions_per_book", self._by_book[busiest] + 1, what, _ADVICE)
        self._by_user[user.name] += count
        self._by_book.update(books)
        try:
            yield
        finally:
            self._by_user[user.name] -= count
            self._by_book.subtract(books)
