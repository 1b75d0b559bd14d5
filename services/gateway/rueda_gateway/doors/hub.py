"""What both doors share: the users, each member's desk, the market, and the connections to Kafka."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from aiokafka import TopicPartition

from rueda_bus import journal
from rueda_bus.connection import PASSING, Connection
from rueda_bus.logins import Logins
from rueda_bus.reading import partitions_of, read_backwards
from rueda_bus.status import Status
from rueda_gateway.doors.clearing import ClearingLog
from rueda_gateway.doors.courier import Courier, Parcel
from rueda_gateway.doors.desk import Desk
from rueda_gateway.doors.market import Catalogue, Clock, Quotes
from rueda_gateway.doors.records import forget_before
from rueda_gateway.doors.store import Store
from rueda_gateway.doors.taps import Taps
from rueda_gateway.doors.users import User, door_settings, traders
from rueda_market.venue import Venue
from rueda_schemas import TradingDay, decode_event, topics
from rueda_schemas.reference import Day

# How long finished orders, and FIX messages that can be sent again, are kept. Trades are kept for good.
KEPT = timedelta(days=10)
_FORGOTTEN_AT_ONCE = 2000


class Bearings(NamedTuple):
    """Where the venue is: the gateway's position, and the latest day with its offset in the reference data."""

    position: journal.Position
    day: Day
    offset: int


async def take_bearings(connection: Connection) -> Bearings:
    """Waits, on a new venue, until the gateway has begun the first day."""
    async with connection.open(connection.consumer()) as consumer:
        [where] = await partitions_of(consumer, topics.REFERENCE_DATA)
        await partitions_of(consumer, journal.positions_of("gateway"))
        while True:
            position = await journal.last_position(consumer, "gateway", 0)
            if position is not None and position.checkpoint is not None:
                async with aclosing(read_backwards(consumer, where)) as records:
                    async for record in records:
                        if isinstance(event := decode_event(where.topic, record.value), TradingDay):
                            return Bearings(position, event.day, record.offset)
            await asyncio.sleep(0.1)


class Hub:
    def __init__(
        self, connection: Connection, venue: Venue, logins: Logins, folder: Path, status: Status, bearings: Bearings
    ) -> None:
        self.connection = connection
        self.venue = venue
        self.settings = door_settings(venue)
        self.logins = logins
        self._status = status
        self._admitted = logins.admitted
        self._users = traders(venue, self._admitted)
        self.store = Store(folder, bearings.position.log_id)
        self.taps = Taps(connection, status)
        self.clock = Clock(bearings.position)
        self.catalogue = Catalogue(bearings.day)
        self.catalogue.tap.offsets[TopicPartition(topics.REFERENCE_DATA, 0)] = bearings.offset
        self.quotes = Quotes(connection, self.taps, self.catalogue)
        self.clearing = ClearingLog(self.store)
        self._courier = Courier(connection, venue, self._unanswered)
        self._desks: dict[str, Desk] = {}
        for (member,) in self.store.read("SELECT DISTINCT member FROM requests"):
            self.desk(member)

    def user(self, name: str) -> User | None:
        """None for whoever has a password and no place here, such as an officer or a former member."""
        if name not in self._users and self.logins.admitted != self._admitted:
            self._admitted = self.logins.admitted
            self._users = traders(self.venue, self._admitted)
        return self._users.get(name)

    def desk(self, member: str) -> Desk:
        if member not in self._desks:
            self._desks[member] = Desk(member, self.store, self.taps, self._courier, self.clock.now)
        return self._desks[member]

    async def ready_desk(self, member: str) -> Desk:
        desk = self.desk(member)
        self.taps.want(desk.tap)
        await self.taps.ready(self.clock.tap)
        await self.taps.ready(desk.tap)
        return desk

    async def connected(self) -> None:
        await self.catalogue.tap.caught_up.wait()
        await self._courier.has_started.wait()

    async def run(self) -> None:
        """Runs until it is cancelled, or raises what cannot be mended by trying again."""
        work = [
            *(_persist(each.run, self._status) for each in (self.taps, self._courier)),
            self._tend(),
            self._forget(),
        ]
        tasks = [asyncio.create_task(each) for each in work]
        try:
            with self.taps.holding(self.catalogue.tap):
                done, _ = await asyncio.wait([*tasks, self.store.failure], return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def _unanswered(self) -> list[Parcel]:
        self.store.commit()
        return [(member, each) for member, desk in self._desks.items() for each in desk.ledger.unanswered.values()]

    async def _tend(self) -> None:
        """Keeps reading for members that are owed an answer, and the clock for those that are connected."""
        while True:
            for desk in self._desks.values():
                if desk.ledger.unanswered:
                    self.taps.want(desk.tap)
                if desk.tap.holders:
                    self.taps.want(self.clock.tap)
            await asyncio.sleep(1)

    async def _forget(self) -> None:
        while True:
            day = self.catalogue.today - KEPT
            forgotten = forget_before(self.store, day, _FORGOTTEN_AT_ONCE) + self.store.write(
                "DELETE FROM messages WHERE (session, seq) IN "
                "(SELECT session, seq FROM messages WHERE day < ? LIMIT ?)",
                day.isoformat(),
                _FORGOTTEN_AT_ONCE,
            )
            await asyncio.sleep(0.2 if forgotten else 3600)


async def _persist(run: Callable[[], Awaitable[None]], status: Status) -> None:
    while True:
        try:
            await run()
        except PASSING as error:
            status.failed(error)
            await asyncio.sleep(0.5)
