"""What both doors share: the users, each member's order entry, the market, and the connections to Kafka."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

from aiokafka import TopicPartition

from rueda_access.drop_copy import ClearingLog
from rueda_access.executions import forget_before
from rueda_access.market import Catalogue, Clock, Quotes
from rueda_access.order_entry import OrderEntry
from rueda_access.sender import CommandSender, OutboundCommand
from rueda_access.store import Store
from rueda_access.subscriptions import Subscriptions
from rueda_access.users import User, door_settings, traders
from rueda_bus import checkpoints
from rueda_bus.connection import PASSING, Connection
from rueda_bus.days import first_day
from rueda_bus.reading import partitions_of, read_backwards
from rueda_bus.status import Status
from rueda_market.venue import Venue
from rueda_schemas import TradingDay, decode_event, topics
from rueda_schemas.reference import Day
from rueda_server.logins import Logins
from rueda_server.signed_out import SignedOut

# How long finished orders, and FIX messages that can be sent again, are kept. Trades are kept until pruned.
KEPT = timedelta(days=10)
_FORGOTTEN_AT_ONCE = 2000


class StartPosition(NamedTuple):
    """Where the venue is: the gateway's position, and the latest day with its offset in the reference data."""

    position: checkpoints.Position
    day: Day
    offset: int


async def find_start(connection: Connection) -> StartPosition:
    """Waits, on a new venue, until the gateway has begun the first day."""
    async with connection.open(connection.consumer()) as consumer:
        [where] = await partitions_of(consumer, topics.REFERENCE_DATA)
        await partitions_of(consumer, checkpoints.positions_of("gateway"))
        while True:
            position = await checkpoints.last_position(consumer, "gateway", 0)
            if position is not None and position.checkpoint is not None:
                async with aclosing(read_backwards(consumer, where)) as records:
                    async for record in records:
                        if isinstance(event := decode_event(where.topic, record.value), TradingDay):
                            return StartPosition(position, event.day, record.offset)
            await asyncio.sleep(0.1)


class AccessContext:
    def __init__(
        self, connection: Connection, venue: Venue, logins: Logins, folder: Path, status: Status, start: StartPosition
    ) -> None:
        self.connection = connection
        self.venue = venue
        self.settings = door_settings(venue)
        self.logins = logins
        self._status = status
        self._admitted = logins.admitted
        self._users = traders(venue, self._admitted)
        self.signed_out = SignedOut(folder / "signed-out.json")
        self.store = Store(folder, start.position.log_id)
        self.subscriptions = Subscriptions(connection, status)
        self.clock = Clock(start.position)
        self.catalogue = Catalogue(start.day)
        self.catalogue.subscription.offsets[TopicPartition(topics.REFERENCE_DATA, 0)] = start.offset
        self.quotes = Quotes(connection, self.subscriptions, self.catalogue)
        self.clearing = ClearingLog(self.store)
        self._command_sender = CommandSender(connection, venue, self._unanswered)
        self._order_entries: dict[str, OrderEntry] = {}
        for (member,) in self.store.read("SELECT DISTINCT member FROM requests"):
            self.order_entry(member)

    def user(self, name: str) -> User | None:
        """None for whoever has a password and no place here, such as an officer or a former member."""
        if name not in self._users and self.logins.admitted != self._admitted:
            self._admitted = self.logins.admitted
            self._users = traders(self.venue, self._admitted)
        return self._users.get(name)

    def user_of(self, token: str) -> User | None:
        return None if token in self.signed_out else self.user(self.logins.user_of(token) or "")

    def order_entry(self, member: str) -> OrderEntry:
        if member not in self._order_entries:
            self._order_entries[member] = OrderEntry(
                member, self.store, self.subscriptions, self._command_sender, self.clock.now
            )
        return self._order_entries[member]

    async def ready_order_entry(self, member: str) -> OrderEntry:
        order_entry = self.order_entry(member)
        self.subscriptions.want(order_entry.subscription)
        await self.subscriptions.ready(self.clock.subscription)
        await self.subscriptions.ready(order_entry.subscription)
        return order_entry

    async def connected(self) -> None:
        await self.catalogue.subscription.caught_up.wait()
        await self._command_sender.has_started.wait()

    async def run(self) -> None:
        """Runs until it is cancelled, or raises what cannot be mended by trying again."""
        runs = (self.subscriptions.run, self._command_sender.run, self._forget)
        work = [*(_persist(run, self._status) for run in runs), self._tend()]
        tasks = [asyncio.create_task(each) for each in work]
        try:
            with self.subscriptions.holding(self.catalogue.subscription):
                done, _ = await asyncio.wait([*tasks, self.store.failure], return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def _unanswered(self) -> list[OutboundCommand]:
        self.store.commit()
        return [
            (member, each)
            for member, order_entry in self._order_entries.items()
            for each in order_entry.tracker.unanswered.values()
        ]

    async def _tend(self) -> None:
        """Keeps reading for members that are owed an answer, and the clock for those that are connected."""
        while True:
            for order_entry in self._order_entries.values():
                if order_entry.tracker.unanswered:
                    self.subscriptions.want(order_entry.subscription)
                if order_entry.subscription.holders:
                    self.subscriptions.want(self.clock.subscription)
            await asyncio.sleep(1)

    async def _forget(self) -> None:
        """Once a day. It also catches up for all who have used the doors, before their reports can be pruned."""
        while True:
            today, (first, is_pruned) = self.catalogue.today, await first_day(self.connection)
            for (topic,) in self.store.read("SELECT DISTINCT topic FROM offsets"):
                member = topic.removeprefix(topics.reports_of(""))
                self.subscriptions.want((self.clearing if member == topic else self.order_entry(member)).subscription)
            pruned = first if is_pruned else date.min
            while forget_before(self.store, max(today - KEPT, pruned), _FORGOTTEN_AT_ONCE, pruned):  # noqa: ASYNC110
                await asyncio.sleep(0.2)
            while self.catalogue.today == today:  # noqa: ASYNC110
                await asyncio.sleep(1)


async def _persist(run: Callable[[], Awaitable[None]], status: Status) -> None:
    while True:
        try:
            await run()
        except PASSING as error:
            status.failed(error)
            await asyncio.sleep(0.5)
