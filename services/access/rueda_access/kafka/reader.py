"""Reading Kafka on demand. A topic is followed only while someone needs it, so an idle door reads almost nothing."""

import asyncio
import logging
from collections import deque
from time import monotonic

from aiokafka import AIOKafkaConsumer, TopicPartition

from rueda_access.subscriptions import Record, Subscription, Subscriptions
from rueda_bus import aiokafka_internals as internals
from rueda_bus.connection import BRISK_FETCH_MS, IDLE_FETCH_MS, BusError, Connection
from rueda_bus.reading import STALL_SECONDS, assign, finish_all, partitions_of
from rueda_bus.status import Status
from rueda_server.pace import PAUSE_SECONDS

log = logging.getLogger(__name__)

# A topic is followed for this long after its last use, since REST calls come one by one.
LINGER_SECONDS = 120
# Applying more of one partition at once would keep clients, and other members' reports, waiting.
_BATCH_RECORDS = 100
# Beyond this many records, a partition's backlog waits in Kafka.
_BACKLOG_RECORDS = 5000
# How often it checks that Kafka still answers.
_PROBE_SECONDS = 2


class Reader(Subscriptions):
    """One consumer for all the subscriptions that are in use.

    The consumer fetches nothing more until all that it holds has been taken. So records are taken at once and wait
    here, where the partitions take turns, and one member's flood does not hold back another's reports.
    """

    def __init__(self, connection: Connection, status: Status) -> None:
        self.is_up = False
        self._connection = connection
        self._status = status
        # The subscriptions that someone has asked for, as an ordered set.
        self._wanted: dict[Subscription, None] = {}
        # Each subscription that is being read, with the ends that it has yet to reach.
        self._open: dict[Subscription, dict[TopicPartition, int]] = {}
        self._owners: dict[TopicPartition, Subscription] = {}
        self._backlogs: dict[TopicPartition, deque[Record]] = {}
        self._retry_at: dict[Subscription, float] = {}
        self._more_wanted = asyncio.Event()

    def want(self, subscription: Subscription) -> None:
        """Have a subscription read from now on, and for `LINGER_SECONDS` at least."""
        subscription.wanted_until = monotonic() + LINGER_SECONDS
        if subscription not in self._wanted:
            self._wanted[subscription] = None
            self._more_wanted.set()

    async def run(self) -> None:
        """Read until cancelled or Kafka fails. A later call goes on after what each subscription has applied."""
        self._open.clear()
        self._backlogs.clear()
        # The second consumer asks questions, which would otherwise queue behind the first one's long polls.
        patient = self._connection.open_consumer(fetch_max_wait_ms=IDLE_FETCH_MS)
        async with patient as reader, self._connection.open_consumer() as asker:
            probed = 0.0
            internals.fetch_together(reader, STALL_SECONDS)
            try:
                while True:
                    if await self._adjust(asker):
                        self._assign(reader)
                    if monotonic() - probed > _PROBE_SECONDS and self._owners:
                        # A consumer says nothing when Kafka has gone.
                        await asker.end_offsets([next(iter(self._owners))])
                        probed = monotonic()
                        self.is_up = True
                        self._status.working()
                    await self._read(reader)
            finally:
                self.is_up = False

    def _assign(self, reader: AIOKafkaConsumer) -> None:
        """Point the consumer at every open subscription, just after what each has applied."""
        self._owners = {TopicPartition(*where): owner for owner in self._open for where in owner.offsets}
        # What waits in the backlogs has not been applied, so it is fetched again.
        self._backlogs.clear()
        internals.end_fetches(reader)
        assign(reader, {where: owner.offsets[where] for where, owner in self._owners.items()})

    async def _adjust(self, asker: AIOKafkaConsumer) -> bool:
        """Close the subscriptions that nobody needs, open those newly wanted, and return whether any changed."""
        now = monotonic()
        self._more_wanted.clear()
        idle = [wanted for wanted in self._wanted if not wanted.holders and wanted.wanted_until < now]
        for subscription in idle:
            del self._wanted[subscription]
            self._open.pop(subscription, None)
            subscription.close()
        new = [wanted for wanted in self._wanted if wanted not in self._open and self._retry_at.get(wanted, 0) < now]
        await finish_all(self._start(asker, subscription) for subscription in new)
        return bool(idle) or any(subscription in self._open for subscription in new)

    async def _start(self, asker: AIOKafkaConsumer, subscription: Subscription) -> None:
        """Open a subscription: note the ends that it must reach, and set the offsets that it starts from."""
        try:
            partitions = [where for name in subscription.names for where in await partitions_of(asker, name)]
        except BusError as error:
            # One member's missing topic must not shut out the others.
            log.warning(str(error))
            self._retry_at[subscription] = monotonic() + 5
            return
        self._open[subscription] = ends = await asker.end_offsets(partitions)
        if not subscription.offsets:
            subscription.openings += 1
        subscription.start_at(ends)
        for where, first in (await asker.beginning_offsets(partitions)).items():
            subscription.skip_to(where, first)

    async def _read(self, reader: AIOKafkaConsumer) -> None:
        """Mark the subscriptions that have caught up, fetch into the backlogs, and apply some of each."""
        for subscription, ends in self._open.items():
            if subscription.caught_up.is_set():
                continue
            if all([await self._next_to_apply(reader, where) >= end for where, end in ends.items()]):
                subscription.caught_up.set()
        for where, records in (await self._fetch(reader)).items():
            self._backlogs.setdefault(where, deque()).extend(records)
        await self._apply_some(reader)

    async def _next_to_apply(self, reader: AIOKafkaConsumer, where: TopicPartition) -> int:
        """Return the offset of the first record of a partition that has not been delivered."""
        return self._backlogs[where][0].offset if where in self._backlogs else int(await reader.position(where))

    async def _fetch(self, reader: AIOKafkaConsumer) -> dict[TopicPartition, list[Record]]:
        """Return what the consumer holds. With no backlog, wait for records or until a subscription is wanted."""
        if self._backlogs:
            return dict(await reader.getmany(timeout_ms=0, max_records=_BACKLOG_RECORDS))
        # Markers move a position and give no record, so one that is catching up has to look.
        wait_ms = 1000 if all(subscription.caught_up.is_set() for subscription in self._open) else 20
        reading = asyncio.ensure_future(reader.getmany(timeout_ms=wait_ms, max_records=_BACKLOG_RECORDS))
        wanting = asyncio.ensure_future(self._more_wanted.wait())
        try:
            await asyncio.wait([reading, wanting], return_when=asyncio.FIRST_COMPLETED)
        finally:
            wanting.cancel()
            # This does nothing to a read that has finished.
            reading.cancel()
        return reading.result() if reading.done() else {}

    async def _apply_some(self, reader: AIOKafkaConsumer) -> None:
        """Deliver one batch from each partition's backlog, and pause a partition whose backlog is long."""
        for where, backlog in list(self._backlogs.items()):
            count = min(len(backlog), _BATCH_RECORDS)
            self._owners[where].deliver(where, [backlog.popleft() for _ in range(count)])
            if len(backlog) > _BACKLOG_RECORDS:
                reader.pause(where)
            else:
                reader.resume(where)
            # A partition that is resumed cannot join a fetch that is waiting, so no fetch may wait long meanwhile.
            is_any_paused = max(map(len, self._backlogs.values())) > _BACKLOG_RECORDS
            internals.set_fetch_wait(reader, BRISK_FETCH_MS if is_any_paused else IDLE_FETCH_MS)
            if backlog:
                await asyncio.sleep(PAUSE_SECONDS if len(backlog) > _BATCH_RECORDS else 0)
            else:
                del self._backlogs[where]
