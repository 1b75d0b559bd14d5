"""The doors' link to a venue in their own process."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterable
from datetime import date, datetime
from itertools import groupby, islice
from operator import itemgetter

from msgspec import json

from rueda.sandbox.simulated import Published, SimulatedVenue
from rueda_access.link import OutboundCommand
from rueda_access.orders import Request
from rueda_access.subscriptions import Record, Subscription, Subscriptions
from rueda_schemas import Depth, topics


class DirectLink(Subscriptions):
    """A `rueda_access.link.Link` that is also its own subscriptions, sender and clock.

    Nothing here can fail apart from the doors, so nothing is ever sent again, and every record has offset 0.
    """

    is_up = is_test = True
    log_id = "in-process"
    day_offset = 0

    def __init__(self, venue: SimulatedVenue) -> None:
        self.day = venue.day
        self.subscriptions = self.sender = self.clock = self
        self.subscription = Subscription([], lambda partition, records: None)
        self._venue = venue
        self._following: dict[str, Subscription] = {}
        self._is_closed = False
        venue.listeners.append(self._deliver)

    def want(self, subscription: Subscription) -> None:
        """Give a new subscription the history of its topics, and from then on each event as it is published."""
        if not subscription.caught_up.is_set():
            subscription.caught_up.set()
            subscription.openings += 1
            for topic in subscription.names:
                self._following[topic] = subscription
                # Market data is followed from its end. The doors ask for its past when they need it.
                if topic != topics.MARKET_DATA:
                    for partition, value in self._venue.history(topic):
                        subscription.deliver((topic, partition), [Record(topic, 0, value)])

    def carry(self, member: str, request: Request) -> None:
        """Send a member's request to the venue on the loop's next turn."""

        def send() -> None:
            if not self._is_closed:
                self._venue.send(member, request.command)

        # It cannot go at once, since the store is still telling others of the commit that recorded it.
        asyncio.get_running_loop().call_soon(send)

    def now(self) -> datetime:
        return self._venue.now

    async def run(self, unanswered: Callable[[], Iterable[OutboundCommand]]) -> None:
        """Wait to be cancelled, and then stop sending and delivering."""
        try:
            await asyncio.Event().wait()
        finally:
            self._is_closed = True
            self._following.clear()

    async def connected(self) -> None:
        """Return at once: an in-process link is always connected."""

    async def first_day(self) -> tuple[date, bool]:
        """Return the day on which the venue started. No earlier one was pruned."""
        return self.day.date, False

    async def latest_depths(self, books: dict[int, set[tuple[str, int]]]) -> list[Depth]:
        """Return the latest depth of every book, whichever were asked for."""
        return list(self._venue.depths.values())

    async def market_data(self, partition: int, first: date, before: date) -> AsyncGenerator[list[bytes], None]:
        """Yield the public feed's whole history in batches, and let others run between them."""
        events = self._venue.history(topics.MARKET_DATA)
        while batch := [value for _, value in islice(events, 1000)]:
            yield batch
            await asyncio.sleep(0)

    def _deliver(self, published: list[Published]) -> None:
        """Pass new events to the subscriptions, each run of one partition's events as a batch."""
        for (topic, partition), events in groupby(published, key=itemgetter(0, 1)):
            if subscription := self._following.get(topic):
                records = [Record(topic, 0, json.encode(event)) for _, _, event in events]
                subscription.deliver((topic, partition), records)
