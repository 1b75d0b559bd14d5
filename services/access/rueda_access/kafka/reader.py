"""Reading Kafka on demand. A topic is followed only while someone needs it, so an idle door reads almost nothing."""

import asyncio
import logging
from time import monotonic

from aiokafka import AIOKafkaConsumer, TopicPartition

from rueda_access.subscriptions import Subscription, Subscriptions
from rueda_bus.connection import IDLE_FETCH_MS, BusError, Connection
from rueda_bus.reading import assign, end_fetches, fetch_together, partitions_of
from rueda_bus.status import Status

log = logging.getLogger(__name__)

# A topic is followed for this long after its last use, since REST calls come one by one.
LINGER_SECONDS = 120
# Applying more at once would keep clients waiting.
_BATCH_RECORDS = 500
_PROBE_SECONDS = 2


class Reader(Subscriptions):
    """One consumer for all the subscriptions that are in use."""

    def __init__(self, connection: Connection, status: Status) -> None:
        self.is_up = False
        self._connection = connection
        self._status = status
        self._wanted: dict[Subscription, None] = {}
        # Each subscription that is being read, with the ends that it has yet to reach.
        self._open: dict[Subscription, dict[TopicPartition, int]] = {}
        self._owners: dict[TopicPartition, Subscription] = {}
        self._retry_at: dict[Subscription, float] = {}
        self._more_wanted = asyncio.Event()

    def want(self, subscription: Subscription) -> None:
        subscription.wanted_until = monotonic() + LINGER_SECONDS
        if subscription not in self._wanted:
            self._wanted[subscription] = None
            self._more_wanted.set()

    async def run(self) -> None:
        connection = self._connection
        self._open.clear()
        # The second consumer asks questions, which would otherwise queue behind the first one's long polls.
        async with (
            connection.open(connection.consumer(fetch_max_wait_ms=IDLE_FETCH_MS)) as reader,
            connection.open(connection.consumer()) as asker,
        ):
            probed = 0.0
            fetch_together(reader)
            try:
                while True:
                    if await self._adjust(asker):
                        self._owners = {TopicPartition(*where): each for each in self._open for where in each.offsets}
                        end_fetches(reader)
                        assign(
                            reader, {where: subscription.offsets[where] for where, subscription in self._owners.items()}
                        )
                    if monotonic() - probed > _PROBE_SECONDS and self._owners:
                        # A consumer says nothing when Kafka has gone.
                        await asker.end_offsets([next(iter(self._owners))])
                        probed, self.is_up = monotonic(), True
                        self._status.working()
                    await self._read(reader)
            finally:
                self.is_up = False

    async def _adjust(self, asker: AIOKafkaConsumer) -> bool:
        """Opens and closes subscriptions. Gives whether any changed."""
        now = monotonic()
        self._more_wanted.clear()
        idle = [
            subscription
            for subscription in self._wanted
            if not subscription.holders and subscription.wanted_until < now
        ]
        for subscription in idle:
            del self._wanted[subscription]
            self._open.pop(subscription, None)
            subscription.close()
        new = [
            subscription
            for subscription in self._wanted
            if subscription not in self._open and self._retry_at.get(subscription, 0) < now
        ]
        for outcome in await asyncio.gather(
            *(self._start(asker, subscription) for subscription in new), return_exceptions=True
        ):
            if outcome is not None:
                raise outcome
        return bool(idle) or any(subscription in self._open for subscription in new)

    async def _start(self, asker: AIOKafkaConsumer, subscription: Subscription) -> None:
        try:
            partitions = [each for name in subscription.names for each in await partitions_of(asker, name)]
        except BusError as error:
            # One member's missing topic must not shut out the others.
            log.warning(str(error))
            self._retry_at[subscription] = monotonic() + 5
            return
        self._open[subscription] = ends = await asker.end_offsets(partitions)
        subscription.openings += not subscription.offsets
        subscription.start_at(ends)
        for where, first in (await asker.beginning_offsets(partitions)).items():
            # What was pruned is passed over.
            subscription.offsets[where] = max(first, subscription.offsets[where])

    async def _read(self, reader: AIOKafkaConsumer) -> None:
        for subscription, ends in self._open.items():
            if not subscription.caught_up.is_set() and all(
                [await reader.position(each) >= end for each, end in ends.items()]
            ):
                subscription.caught_up.set()
        # Markers move a position and give no record, so one that is catching up has to look.
        wait_ms = 1000 if all(subscription.caught_up.is_set() for subscription in self._open) else 20
        reading = asyncio.ensure_future(reader.getmany(timeout_ms=wait_ms, max_records=_BATCH_RECORDS))
        wanting = asyncio.ensure_future(self._more_wanted.wait())
        try:
            await asyncio.wait([reading, wanting], return_when=asyncio.FIRST_COMPLETED)
        finally:
            wanting.cancel()
            is_read = not reading.cancel()
        for where, records in reading.result().items() if is_read else ():
            self._owners[where].deliver(where, records)
