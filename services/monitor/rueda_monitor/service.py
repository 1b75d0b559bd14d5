"""The monitor: it reads the official topics as clearing would, and reports any event that is repeated or missing."""

import asyncio
import logging
from datetime import UTC, datetime
from time import monotonic

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from msgspec import json
from prometheus_client import Counter

from rueda_bus.connection import Connection
from rueda_bus.days import first_day
from rueda_bus.reading import assign, partitions_of
from rueda_bus.status import Status
from rueda_bus.worker import CHUNK
from rueda_bus.writer import Writer
from rueda_monitor.numbering import Numbering
from rueda_schemas import topics
from rueda_schemas.supervision import Alert

log = logging.getLogger(__name__)

# At start it looks this many offsets back, which covers its own restart. Replay proves what is older.
LOOK_BACK = 10_000
_NEW_TOPICS_SECONDS = 5
# One fault repeats a whole transaction, and needs only one alert.
_QUIET_SECONDS = 10
_BREAKS = Counter("rueda_integrity_faults", "Official events that were repeated, missing or unreadable", ("kind",))


class Monitor:
    """A reader of the official topics and of every sender's reports, which writes its alerts to `integrity`."""

    def __init__(self, connection: Connection, status: Status) -> None:
        self._connection = connection
        self._status = status
        self._numbering: dict[TopicPartition, Numbering] = {}
        self._offsets: dict[TopicPartition, int] = {}
        self._quiet_until: dict[str, float] = {}
        # Naming a label creates its counter, so that the first fault is a rise from zero.
        for kind in ("repeated", "missing", "unreadable"):
            _BREAKS.labels(kind)

    async def run(self, stopping: asyncio.Event) -> None:
        """Check every record until `stopping` is set."""
        looked = 0.0
        # Waiting for a full fetch keeps it from waking for every transaction.
        patient = self._connection.open_consumer(fetch_min_bytes=2**18, fetch_max_wait_ms=1000)
        async with patient as consumer, Writer(self._connection) as writer:
            self._offsets.clear()
            while not stopping.is_set():
                if monotonic() - looked > _NEW_TOPICS_SECONDS:
                    await self._follow_new_topics(consumer)
                    looked = monotonic()
                for where, records in (await consumer.getmany(timeout_ms=1000, max_records=CHUNK)).items():
                    for text in self._check(where, records):
                        await writer.write(topics.INTEGRITY, json.encode(Alert(seq=0, at=datetime.now(UTC), text=text)))
                self._status.working()

    async def _follow_new_topics(self, consumer: AIOKafkaConsumer) -> None:
        """Begin to read the topics that are not read yet, each from a little before its end."""
        reports = [name for name in await consumer.topics() if name.startswith(topics.reports_of(""))]
        names = {*topics.OFFICIAL, *reports} - {where.topic for where in self._offsets}
        if new := [where for name in names for where in await partitions_of(consumer, name)]:
            firsts, ends = await consumer.beginning_offsets(new), await consumer.end_offsets(new)
            # A restore that leaves out days starts each topic at offset 0, in the middle of its numbering.
            _, is_cut = await first_day(self._connection)
            for where in new:
                self._offsets[where] = start = max(firsts[where], ends[where] - LOOK_BACK)
                self._numbering[where] = Numbering(where.topic == topics.TRADES, from_start=start == 0 and not is_cut)
            assign(consumer, self._offsets)

    def _check(self, where: TopicPartition, records: list[ConsumerRecord]) -> list[str]:
        """Count the faults in a partition's next records, and return the alerts to write."""
        numbering = self._numbering[where]
        self._offsets[where] = records[-1].offset + 1
        if numbering.pass_if_in_order([record.value for record in records]):
            return []
        alerts = []
        for record in records:
            for found in numbering.check(record.value):
                _BREAKS.labels(found.kind).inc()
                if monotonic() > self._quiet_until.get(where.topic, 0):
                    self._quiet_until[where.topic] = monotonic() + _QUIET_SECONDS
                    place = f"{where.topic} partition {where.partition}, offset {record.offset}"
                    alerts.append(f"{place}: {found.text}; hold settlement, and check the day with `rueda replay`")
                    log.critical(alerts[-1])
        return alerts
