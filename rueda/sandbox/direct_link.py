"""The doors' link to a venue in their own process."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterable
from datetime import date, datetime
from itertools import groupby, islice

from msgspec import json

from rueda.sandbox.simulated import Published, SimulatedVenue
from rueda_access.link import OutboundCommand
from rueda_access.orders import Request
from rueda_access.subscriptions import Record, Subscription, Subscriptions
from rueda_schemas import Depth, topics


class DirectLink(Subscriptions):
    """It is its own sender and clock. Nothing here can fail apart from the doors, so nothing is ever sent again."""

    is_up = is_test = True
    log_id, day_offset = "in-process", 0

    def __init__(self, venue: SimulatedVenue) -> None:
        self.day = venue.day
        self.subscriptions = self.sender = self.clock = self
        self.subscription = Subscription([], lambda partition, records: None)
        self._venue = venue
        self._following: dict[str, Subscription] = {}
        self._is_closed = False
        venue.listeners.append(self._deliver)

    def want(self, subscription: Subscription) -> None:
        if not subscription.caught_up.is_set():
            subscription.caught_up.set()
            subscription.openings += 1
            for topic in subscription.names:
                self._following[topic] = subscription
                for partition, value in self._venue.history(topic) if topic != topics.MARKET_DATA else ():
                    subscription.deliver((topic, partition), [Record(topic, 0, value)])

    def carry(self, member: str, request: Request) -> None:
        # Not at once, since the store is still telling others of the commit that recorded it.
        asyncio.get_running_loop().call_soon(lambda: self._is_closed or self._venue.send(member, request.command))

    def now(self) -> datetime:
        return self._venue.now

    async def run(self, unanswered: Callable[[], Iterable[OutboundCommand]]) -> None:
        try:
            await asyncio.Event().wait()
        finally:
            self._is_closed = True
            self._following.clear()

    async def connected(self) -> None:
        """It always is."""

    async def first_day(self) -> tuple[date, bool]:
        return self.day.date, False

    async def latest_depths(self, books: dict[int, set[tuple[str, int]]]) -> list[Depth]:
        return list(self._venue.depths.values())

    async def market_data(self, partition: int, first: date, before: date) -> AsyncGenerator[list[bytes], None]:
        events = self._venue.history(topics.MARKET_DATA)
        while batch := [value for _, value in islice(events, 1000)]:
            yield batch
            await asyncio.sleep(0)

    def _deliver(self, published: list[Published]) -> None:
        for (topic, partition), events in groupby(published, key=lambda each: each[:2]):
            if subscription := self._following.get(topic):
                records = [Record(topic, 0, json.encode(event)) for _, _, event in events]
                subscription.deliver((topic, partition), records)
