"""The days that are open for replay. They are prepared one at a time, and only the latest few are kept."""

import asyncio
from dataclasses import dataclass
from datetime import date
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic

from rueda_console.day_index import DayIndex
from rueda_console.host import Host, ReplayFailed

DAYS_KEPT = 4
# A day that is still running is read again no more often than this, whoever asks.
REFRESH_SECONDS = 3


@dataclass
class Replay:
    """One day's replay. `index` is its latest good one, and `prepared` is when the latest attempt ended."""

    task: asyncio.Task[None] | None = None
    index: DayIndex | None = None
    failure: str | None = None
    prepared: float = 0

    @property
    def is_preparing(self) -> bool:
        return self.task is not None and not self.task.done()


class Busy(Exception):
    """There is no room for another day, since every one that is kept is still being prepared."""


class Replays:
    """The open replays, whose indexes are files in a temporary folder."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._days: dict[date, Replay] = {}
        self._turn = asyncio.Lock()
        self._numbers = count()
        self._folder: TemporaryDirectory[str] | None = None

    def close(self) -> None:
        """Stop preparing, and delete the indexes."""
        for replay in self._days.values():
            if replay.task:
                replay.task.cancel()
        if self._folder:
            self._folder.cleanup()

    def get(self, day: date) -> Replay | None:
        """Return a day's replay, or None if it is not open."""
        return self._days.get(day)

    def open(self, day: date) -> Replay:
        """Return a day's replay, and start to prepare it unless it is final or on its way already."""
        if day not in self._days and len(self._days) >= DAYS_KEPT:
            oldest = next((kept for kept, replay in self._days.items() if not replay.is_preparing), None)
            if oldest is None:
                raise Busy
            if index := self._days.pop(oldest).index:
                index.discard()
        # It moves to the end, so that the day that was opened longest ago comes first.
        replay = self._days[day] = self._days.pop(day, Replay())
        if not (replay.is_preparing or (replay.index and replay.index.about.finished)):
            replay.task = asyncio.create_task(self._prepare(day, replay))
        return replay

    async def _prepare(self, day: date, replay: Replay) -> None:
        """Have the host verify and index a day, in its turn, and put the new index in place of the old one."""
        await asyncio.sleep(max(0, replay.prepared + REFRESH_SECONDS - monotonic()))
        async with self._turn:
            try:
                self._folder = self._folder or TemporaryDirectory(prefix="rueda-console-", ignore_cleanup_errors=True)
                path = Path(self._folder.name, f"{next(self._numbers)}.sqlite")
                await self._host.index_day(day, path)
            except (ReplayFailed, OSError) as error:
                replay.failure = str(error)
            else:
                if replay.index:
                    replay.index.discard()
                replay.index, replay.failure = DayIndex(path), None
        replay.prepared = monotonic()
