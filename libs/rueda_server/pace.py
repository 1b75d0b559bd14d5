"""Sharing one event loop among members: long work is done in short slices, and one member's slices wait in line.

So however many requests a member has in hand, it holds the loop for about one slice at a time.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable
from time import monotonic
from typing import TypeVar

Item = TypeVar("Item")

SLICE_SECONDS = 0.005
# Another member's order takes dozens of short turns of the loop. A pause lets them run with no slice between them.
PAUSE_SECONDS = 0.002


class Pace:
    """The pace of one request or connection.

    All of a member's share one lock, `line`, in which they wait their turn.
    """

    def __init__(self, line: asyncio.Lock) -> None:
        self._line = line
        self._ends = monotonic() + SLICE_SECONDS

    @property
    def is_due(self) -> bool:
        """Say whether the slice is used up, so that others are due a turn."""
        return monotonic() >= self._ends

    async def take_turn(self, pause_seconds: float = 0) -> None:
        """Let everyone else run, and then begin a new slice."""
        async with self._line:
            await asyncio.sleep(pause_seconds)
        self._ends = monotonic() + SLICE_SECONDS

    async def give_way(self) -> None:
        """Let others run briefly if the slice is used up. Call it between messages, which may be urgent."""
        if self.is_due:
            await self.take_turn()

    async def pause(self) -> None:
        """Let others run for `PAUSE_SECONDS` if the slice is used up. Call it between the steps of long work."""
        if self.is_due:
            await self.take_turn(PAUSE_SECONDS)

    async def through(self, items: Iterable[Item]) -> AsyncIterator[Item]:
        """Yield the items, pausing between them. Whatever they are drawn from may change meanwhile."""
        for item in items:
            yield item
            await self.pause()

    async def finish(self, steps: Iterable[object]) -> None:
        """Run a generator of steps to its end, pausing between them."""
        for _ in steps:
            await self.pause()
