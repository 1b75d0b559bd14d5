"""Venue time, which may be shifted or faster than real time: the gateway stores it with its position."""

import asyncio
from collections import deque
from datetime import datetime
from statistics import median_high
from time import monotonic
from typing import Any

from msgspec import json

from rueda_bus.checkpoints import last_position, positions_of
from rueda_bus.gateway_cursor import GatewayCursor
from rueda_bus.reading import partitions_of, seeking_consumer
from rueda_console.host import Host
from rueda_console.sources.base import Source, next_version

_STALLED_SECONDS = 5
_ANSWER_SECONDS = 8
# Ticks are too coarse to tell real speed from nearly that, so any rate up to this one counts as 1.
_LEAST_FAST_RATE = 1.7


class Clock(Source):
    """Venue time and its speed, from the gateway's latest position, which is read once a second."""

    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self.now = datetime.min
        self._moved = monotonic()
        # Venue seconds per real second between the latest readings.
        self._rates: deque[float] = deque(maxlen=5)

    def panel(self) -> dict[str, Any]:
        """Return venue time, and the speed at which the page should run its own clock until the next reading."""
        stalled = monotonic() - self._moved > _STALLED_SECONDS
        # The median passes over a jump of the clock.
        rate = median_high(self._rates) if len(self._rates) > 2 else 1
        speed = rate if rate > _LEAST_FAST_RATE else 1
        return {"now": self.now, "speed": 0 if stalled else speed, "stalled": stalled}

    async def run(self) -> None:
        async with self.host.connection.open(seeking_consumer(self.host.connection)) as consumer:
            await partitions_of(consumer, positions_of("gateway"))
            while True:
                async with asyncio.timeout(_ANSWER_SECONDS):
                    position = await last_position(consumer, "gateway", 0)
                if position is not None and position.checkpoint is not None:
                    self._note(json.decode(position.memo, type=GatewayCursor).now)
                consumer.unsubscribe()
                await asyncio.sleep(1)

    def _note(self, now: datetime) -> None:
        """Take in a reading of venue time."""
        if not self.ready.is_set() or now > self.now:
            if self.ready.is_set():
                self._rates.append((now - self.now).total_seconds() / (monotonic() - self._moved))
            self.now, self._moved = now, monotonic()
        self.version = next_version()
        self.ready.set()
