"""Venue time, which may be shifted or faster than real time: the gateway stores it with its position."""

import asyncio
from collections import deque
from datetime import datetime
from time import monotonic
from typing import Any

from msgspec import json

from rueda_bus.checkpoints import last_position, positions_of
from rueda_bus.connection import Connection
from rueda_bus.gateway_cursor import GatewayCursor
from rueda_bus.reading import partitions_of, seeking_consumer
from rueda_console.sources.base import Source, next_version

_STALLED_SECONDS = 5
_ANSWER_SECONDS = 8


class Clock(Source):
    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self.now = datetime.min
        self._moved = monotonic()
        # Venue seconds per real second between the latest readings.
        self._rates: deque[float] = deque(maxlen=5)

    def panel(self) -> dict[str, Any]:
        stalled = monotonic() - self._moved > _STALLED_SECONDS
        # The median passes over a jump of the clock, and ticks are too coarse to tell 1 from nearly 1.
        rate = sorted(self._rates)[len(self._rates) // 2] if len(self._rates) > 2 else 1
        return {"now": self.now, "speed": 0 if stalled else rate if rate > 1.7 else 1, "stalled": stalled}

    async def run(self) -> None:
        async with self.connection.open(seeking_consumer(self.connection)) as consumer:
            await partitions_of(consumer, positions_of("gateway"))
            while True:
                async with asyncio.timeout(_ANSWER_SECONDS):
                    position = await last_position(consumer, "gateway", 0)
                if position is not None and position.checkpoint is not None:
                    self._note(json.decode(position.memo, type=GatewayCursor).now)
                consumer.unsubscribe()
                await asyncio.sleep(1)

    def _note(self, now: datetime) -> None:
        if not self.ready.is_set() or now > self.now:
            if self.ready.is_set():
                self._rates.append((now - self.now).total_seconds() / (monotonic() - self._moved))
            self.now, self._moved = now, monotonic()
        self.version = next_version()
        self.ready.set()
