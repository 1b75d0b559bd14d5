"""Where the doors meet the venue: they send commands and read events. It may be on Kafka, or in this process."""

from collections.abc import AsyncGenerator, Callable, Iterable
from datetime import date, datetime
from typing import Protocol

from rueda_access.orders import Request
from rueda_access.subscriptions import Subscription, Subscriptions
from rueda_schemas import Depth
from rueda_schemas.reference import Day

# A member, and its request.
OutboundCommand = tuple[str, Request]


class Clock(Protocol):
    """The venue's time, which is right only while `subscription` is being read. `is_test` marks a test clock."""

    subscription: Subscription
    is_test: bool

    def now(self) -> datetime: ...


class Sender(Protocol):
    """The way out for commands. `is_up` says whether the venue can be reached just now."""

    is_up: bool

    def carry(self, member: str, request: Request) -> None:
        """Queue a request for the venue, and return without waiting for it to arrive."""


class Link(Protocol):
    """Everything that the doors need of a venue. Its queries raise `RequestRejected` if the venue cannot be read."""

    # The name of the venue's history.
    log_id: str
    # The latest day, and its offset in the reference data.
    day: Day
    day_offset: int

    @property
    def subscriptions(self) -> Subscriptions: ...

    @property
    def sender(self) -> Sender: ...

    @property
    def clock(self) -> Clock: ...

    async def run(self, unanswered: Callable[[], Iterable[OutboundCommand]]) -> None:
        """Send and read until cancelled. After a failure, send again what `unanswered` returns."""

    async def connected(self) -> None:
        """Wait until the venue can be reached."""

    async def first_day(self) -> tuple[date, bool]:
        """Return the first day on the log, and whether earlier ones were pruned."""

    async def latest_depths(self, books: dict[int, set[tuple[str, int]]]) -> list[Depth]:
        """Return the latest depth of each book. `books` lists symbols and terms under their partitions."""

    def market_data(self, partition: int, first: date, before: date) -> AsyncGenerator[list[bytes], None]:
        """Yield batches of encoded events that hold at least these days' public trades and annulments."""
