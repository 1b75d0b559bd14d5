"""What only officers see: the record of supervision, trades with their parties, and the services' health."""

import asyncio
from collections import deque
from datetime import date
from typing import Any

from aiohttp import ClientError, ClientSession, ClientTimeout
from aiokafka import AIOKafkaConsumer, TopicPartition
from msgspec import DecodeError, Struct, json

from rueda_bus.days import supervision_starts
from rueda_bus.reading import read_range, seeking_consumer
from rueda_console.host import Host
from rueda_console.sources.base import Offsets, Source, day_starts, ends_of, next_version
from rueda_market.supervision_record import SupervisionRecord
from rueda_schemas import Annulment, Trade, decode_event, topics
from rueda_schemas.supervision import Act

ROWS = 100
# How far back in each partition the latest trades are looked for.
_LOOK_BACK = 2000
_HEALTH_SECONDS = 2


class Supervision(Source):
    """The latest day's record of supervision, with the notices that are still due. It says who each user is."""

    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self.record = SupervisionRecord()
        self._requests: dict[str, deque[str]] = {}

    async def starts(self, consumer: AIOKafkaConsumer) -> Offsets:
        return await supervision_starts(consumer)

    def apply(self, where: TopicPartition, event: Any) -> None:
        today = self.record.today
        self.record.add(event)
        if self.record.today != today:
            self.record.forget_earlier_days()
        if isinstance(event, Act) and event.outcome == "pending" and event.command["type"] == "request_annulment":
            self._requests.setdefault(event.by, deque(maxlen=ROWS)).append(event.command["trade_id"])

    def roles_of(self, user: str) -> list[str]:
        """Return a user's roles today: an officer's own, "member", or none."""
        known = self.record.participants
        if known is None:
            return []
        return known.officers.get(user) or (["member"] if user in self.members() else [])

    def members(self) -> list[str]:
        """Return the names of today's members."""
        return [member.name for member in self.record.participants.members] if self.record.participants else []

    def requests_of(self, member: str) -> list[str]:
        """Return the ids of the trades that a member has asked to annul, which its own reports do not name."""
        return list(self._requests.get(member, ()))

    def panel(self) -> dict[str, Any]:
        """Return what waits for an officer, and today's acts and alerts with the latest first."""
        record = self.record
        todays = [each for each in (*record.acts, *record.alerts) if each.at.date() == record.today]
        return {
            "pending": record.pending()[:ROWS],
            "notices": record.notices_due(),
            "log": sorted(todays, key=lambda each: (each.at, each.seq), reverse=True)[:ROWS],
            "members": self.members(),
        }


class Counterparties(Source):
    """A day's latest trades, with their buyers and sellers, and which of them were annulled."""

    def __init__(self, host: Host, day: date) -> None:
        super().__init__(host)
        self._day = day
        self._trades: dict[TopicPartition, deque[Trade]] = {}
        self._annulled: set[str] = set()

    async def starts(self, consumer: AIOKafkaConsumer) -> Offsets:
        ends = await ends_of(consumer, topics.CLEARING)
        starts = await day_starts(consumer, topics.CLEARING, self._day)
        return {where: max(start, ends[where] - _LOOK_BACK) for where, start in starts.items()}

    def apply(self, where: TopicPartition, event: Any) -> None:
        if isinstance(event, Trade):
            self._trades.setdefault(where, deque(maxlen=ROWS)).append(event)
        elif isinstance(event, Annulment):
            self._annulled.add(event.trade_id)

    def panel(self) -> dict[str, Any]:
        """Return the latest trades of all partitions together, and the ids of those that were annulled."""
        found = (trade for trades in self._trades.values() for trade in trades)
        latest = sorted(found, key=lambda trade: (trade.at, trade.seq), reverse=True)[:ROWS]
        return {"trades": latest, "annulled": [trade.trade_id for trade in latest if trade.trade_id in self._annulled]}


async def find_trades(host: Host, day: date, word: str) -> dict[str, Any]:
    """Return the latest trades, from a day on, whose id, symbol, member, account or order is `word`."""
    # This source is never run. It is given only the records that match.
    found = Counterparties(host, day)
    # Records are searched as bytes, since few of them will be worth decoding.
    field_value = b":" + json.encode(word)
    async with host.connection.open(seeking_consumer(host.connection)) as consumer:
        ends = await ends_of(consumer, topics.CLEARING)
        for where, start in (await day_starts(consumer, topics.CLEARING, day)).items():
            async for records in read_range(consumer, where, start, ends[where]):
                for record in records:
                    if field_value in record.value or record.value.startswith(b'{"type":"annulment"'):
                        found.apply(where, decode_event(where.topic, record.value))
    return found.panel()


class _Partition(Struct):
    """What a service's `/health` says of one of its partitions."""

    partition: int
    state: str
    lag: int


class Health(Source):
    """The state and the lag of each service, which are asked of its status address every few seconds."""

    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self.services: list[dict[str, Any]] = []

    async def run(self) -> None:
        async with ClientSession(timeout=ClientTimeout(total=_HEALTH_SECONDS)) as http:
            while True:
                asked = (self._ask(http, name, address) for name, address in self.host.services().items())
                self.services = await asyncio.gather(*asked)
                self.version = next_version()
                self.ready.set()
                await asyncio.sleep(_HEALTH_SECONDS)

    async def _ask(self, http: ClientSession, name: str, address: str) -> dict[str, Any]:
        """Return one service's line, which says that it is down if it does not answer."""
        try:
            async with http.get(f"{address.rstrip('/')}/health", allow_redirects=False) as response:
                partitions = json.decode(await response.read(), type=list[_Partition])
        except (ClientError, TimeoutError, DecodeError):
            return {"name": name, "state": "down", "lag": None}
        states = {each.state for each in partitions} or {"starting"}
        # The least settled partition speaks for the service, and one that stands by counts last.
        state = next((each for each in ("starting", "recovering", "active") if each in states), "standby")
        if response.status != 200 and state == "active":
            state = "stuck"
        return {"name": name, "state": state, "lag": sum(each.lag for each in partitions)}
