"""Following the venue's events, each topic only while someone needs it."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple, TypeVar

from rueda_access.errors import RequestRejected
from rueda_access.store import Store

READY_SECONDS = 20

# A topic and a partition.
Listener = TypeVar("Listener")
Place = tuple[str, int]


class Record(NamedTuple):
    """The fields of Kafka's record that the doors read."""

    topic: str
    offset: int
    value: bytes


class Subscription:
    """Some topics, the position reached in each partition, and the function that receives their records.

    With a `store` it reads the topics whole, and its position is saved in the same transaction as whatever `receive`
    writes. Without one it starts `lookback` offsets from the end each time that it is opened. `on_gap` is called with a
    partition that was pruned beyond its position.
    """

    def __init__(
        self,
        names: Sequence[str],
        receive: Callable[[int, list[Record]], None],
        store: Store | None = None,
        lookback: int = 0,
        on_gap: Callable[[int], None] = lambda partition: None,
    ) -> None:
        self.names = names
        self.offsets: dict[Place, int] = {}
        # It is read while anyone holds it, and otherwise until `wanted_until`.
        self.holders = 0
        self.wanted_until = 0.0
        self.caught_up = asyncio.Event()
        # How often it has been opened. Events may have been missed between two openings, so a cache checks this.
        self.openings = 0
        self._receive = receive
        self._store = store
        self._lookback = lookback
        self._on_gap = on_gap

    def start_at(self, ends: dict[Place, int]) -> None:
        """Choose where to start in each partition that has no position yet, given where each ends."""
        for where, end in ends.items():
            if self._store is None:
                self.offsets.setdefault(where, max(0, end - self._lookback))
            elif where not in self.offsets:
                saved = self._store.read("SELECT next FROM offsets WHERE topic = ? AND partition = ?", *where)
                self.offsets[where] = saved[0][0] if saved else 0

    def skip_to(self, where: Place, first: int) -> None:
        """Move up to `first`, the oldest offset that a partition still has, and report any gap."""
        if self.offsets[where] < first:
            self.offsets[where] = first
            self._on_gap(where[1])

    def deliver(self, where: Place, records: list[Record]) -> None:
        """Pass on a batch of one partition's records, and move the position past them."""
        self._receive(where[1], records)
        self.offsets[where] = records[-1].offset + 1
        if self._store is not None:
            self._store.write("INSERT OR REPLACE INTO offsets VALUES (?, ?, ?)", *where, self.offsets[where])

    def close(self) -> None:
        """Forget the positions in memory, so that the subscription starts afresh when it is next opened."""
        self.offsets.clear()
        self.caught_up.clear()


class Subscriptions(ABC):
    """The reader that feeds whichever subscriptions are in use. `is_up` says whether it can read just now."""

    is_up: bool

    @abstractmethod
    def want(self, subscription: Subscription) -> None:
        """Start reading a subscription, or go on reading it, for a while at least."""

    @contextmanager
    def holding(self, subscription: Subscription) -> Iterator[None]:
        """Keep reading a subscription until the block ends, and for a while after."""
        self.want(subscription)
        subscription.holders += 1
        try:
            yield
        finally:
            subscription.holders -= 1
            self.want(subscription)

    @contextmanager
    def listening(self, subscription: Subscription, listeners: set[Listener], listener: Listener) -> Iterator[None]:
        """Hold a subscription until the block ends, with `listener` among the `listeners` that its reader tells."""
        listeners.add(listener)
        try:
            with self.holding(subscription):
                yield
        finally:
            listeners.discard(listener)

    async def ready(self, subscription: Subscription) -> None:
        """Wait until a subscription has read all that there was when it was opened, or raise `RequestRejected`."""
        self.want(subscription)
        if not subscription.caught_up.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(subscription.caught_up.wait(), READY_SECONDS)
        if not subscription.caught_up.is_set():
            raise RequestRejected(
                "unavailable", f"the door is still reading {subscription.names[0]}; try again in a moment"
            )
