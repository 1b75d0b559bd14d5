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
    """Venue time. It is right while its subscription is being read."""

    subscription: Subscription
    is_test: bool

    def now(self) -> datetime: ...


class Sender(Protocol):
    is_up: bool

    def carry(self, member: str, request: Request) -> None: ...


class Link(Protocol):
    """A question raises `RequestRejected` if the venue cannot be read."""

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
        """Until it is cancelled. After a failure it sends again what is `unanswered`."""

    async def connected(self) -> None: ...

    async def first_day(self) -> tuple[date, bool]:
        """The first day on the log, and whether earlier ones were pruned."""

    async def latest_depths(self, books: dict[int, set[tuple[str, int]]]) -> list[Depth]:
        """Of each symbol and term, given by partition."""

    def market_data(self, partition: int, first: date, before: date) -> AsyncGenerator[list[bytes], None]:
        """The public trades and annulments of at least these days, perhaps among other events."""
