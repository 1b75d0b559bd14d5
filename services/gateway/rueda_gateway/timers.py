"""When each service's next timer is due, so that a log gets a tick only if it would fire one."""

import asyncio
import logging
from collections.abc import Sequence
from datetime import datetime

from aiokafka import ConsumerRecord, TopicPartition
from msgspec import json

from rueda_bus.checkpoints import positions_of, read_position
from rueda_bus.connection import IDLE_FETCH_MS, PASSING, BusError, Connection
from rueda_bus.machine import Stream
from rueda_bus.reading import assign, partitions_of

log = logging.getLogger(__name__)

# Between readings, in venue time. A timer is set well before it is due, and heartbeats would wake it far more often.
_PAUSE_SECONDS = 1
_DUE = json.Decoder(datetime | None)


class Timers:
    """Each service stores its next timer with its position. Until that is known, its log is ticked every second."""

    def __init__(self, connection: Connection, readers: dict[str, str], speed: float) -> None:
        """`readers` names the service that reads each log."""
        self._connection = connection
        self._logs = {positions_of(service): topic for topic, service in readers.items()}
        self._pause = _PAUSE_SECONDS / max(speed, 1)
        self._due: dict[tuple[str, int], datetime | None] = {}
        # The last tick of each log, in venue time and in real time.
        self._ticked: dict[Stream, tuple[datetime, float]] = {}

    def take_due(self, logs: Sequence[Stream], now: datetime, seconds: float) -> list[Stream]:
        """The logs that need a tick, which the caller writes. `seconds` is any monotonic clock."""
        due = [stream for stream in logs if self._is_due(stream, now, seconds)]
        self._ticked |= dict.fromkeys(due, (now, seconds))
        return due

    def _is_due(self, stream: Stream, now: datetime, seconds: float) -> bool:
        if stream not in self._ticked:
            return True
        due, (at, ticked) = self._due.get((stream.topic, stream.partition)), self._ticked[stream]
        # A timer that a tick has passed and that is still there may have been set since.
        return (due is None or due <= now) and (seconds - ticked >= 1 or (due is not None and at < due))

    async def follow(self) -> None:
        """Runs until it is cancelled."""
        while True:
            try:
                await self._follow()
            except PASSING:
                await asyncio.sleep(1)
            except BusError as error:
                log.warning(f"ticking every second until `rueda provision` has been run: {error}")
                await asyncio.sleep(600)
            finally:
                self._due.clear()

    async def _follow(self) -> None:
        connection = self._connection
        async with connection.open_consumer(fetch_max_wait_ms=IDLE_FETCH_MS) as consumer:
            partitions = [each for topic in self._logs for each in await partitions_of(consumer, topic)]
            assign(consumer, await consumer.end_offsets(partitions))
            while True:
                for where, records in (await consumer.getmany(timeout_ms=60_000)).items():
                    self._note(where, records[-1])
                await asyncio.sleep(self._pause)

    def _note(self, where: TopicPartition, record: ConsumerRecord) -> None:
        memo = read_position(where.topic, record.value).memo
        self._due[self._logs[where.topic], where.partition] = _DUE.decode(memo)
