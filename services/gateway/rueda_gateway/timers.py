"""When each service's next timer is due, so that a log gets a tick only if it would fire one."""

import asyncio
import logging
from collections.abc import Sequence
from datetime import datetime

from msgspec import json

from rueda_bus.checkpoints import positions_of, read_position
from rueda_bus.connection import IDLE_FETCH_MS, PASSING, BusError, Connection
from rueda_bus.machine import Stream
from rueda_bus.reading import assign, partitions_of

log = logging.getLogger(__name__)

# The pause between readings of the positions, in venue time. A timer is set well before it is due, and without the
# pause every heartbeat would wake the reader.
_PAUSE_SECONDS = 1
_DUE = json.Decoder(datetime | None)


class Timers:
    """The next timer of each service, read from the memo of its position.

    Until a service's timer is known, its log is ticked every second.
    """

    def __init__(self, connection: Connection, readers: dict[str, str], speed: float) -> None:
        """Prepare to follow the positions. `readers` names the service that reads each log."""
        self._connection = connection
        self._logs = {positions_of(service): topic for topic, service in readers.items()}
        self._pause = _PAUSE_SECONDS / max(speed, 1)
        self._due: dict[tuple[str, int], datetime | None] = {}
        # The last tick of each log, in venue time and in real time.
        self._ticked: dict[Stream, tuple[datetime, float]] = {}

    def take_due(self, logs: Sequence[Stream], now: datetime, seconds: float) -> list[Stream]:
        """Return the logs that need a tick at `now`, which the caller must write. `seconds` is any monotonic clock."""
        due = [stream for stream in logs if self._is_due(stream, now, seconds)]
        self._ticked |= dict.fromkeys(due, (now, seconds))
        return due

    def _is_due(self, stream: Stream, now: datetime, seconds: float) -> bool:
        if stream not in self._ticked:
            return True
        due = self._due.get((stream.topic, stream.partition))
        last_tick, last_tick_seconds = self._ticked[stream]
        if due is not None and due > last_tick:
            return due <= now
        # The timer is unknown, or a tick has passed it. One that is still there may have been set since.
        return seconds - last_tick_seconds >= 1

    async def follow(self) -> None:
        """Read the services' positions until cancelled. After an error each timer is unknown until read again."""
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
        async with self._connection.open_consumer(fetch_max_wait_ms=IDLE_FETCH_MS) as consumer:
            partitions = [where for topic in self._logs for where in await partitions_of(consumer, topic)]
            assign(consumer, await consumer.end_offsets(partitions))
            while True:
                for where, records in (await consumer.getmany(timeout_ms=60_000)).items():
                    memo = read_position(where.topic, records[-1].value).memo
                    self._due[self._logs[where.topic], where.partition] = _DUE.decode(memo)
                await asyncio.sleep(self._pause)
