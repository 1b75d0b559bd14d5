"""Sharing one event loop among members: long work is done in short slices, and one member's slices wait in line.

So however many requests a member has in hand, it holds the loop for about one slice at a time.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable
from time import monotonic
from typing import TypeVar

Item = TypeVar("Item")

SLICE_SECONDS = 0.005


class Pace:
    """The pace of one request or connection. All of a member's are given the same `line`."""

    def __init__(self, line: asyncio.Lock) -> None:
        self._line = line
        self._ends = monotonic() + SLICE_SECONDS

    @property
    def is_due(self) -> bool:
        return monotonic() >= self._ends

    async def take_turn(self) -> None:
        """Lets everyone else run, and begins a new slice."""
        async with self._line:
            await asyncio.sleep(0)
        self._ends = monotonic() + SLICE_SECONDS

    async def give_way(self) -> None:
        if self.is_due:
            await self.take_turn()

    async def through(self, items: Iterable[Item]) -> AsyncIterator[Item]:
        """Gives way between items. Whatever they are drawn from may change meanwhile."""
        for item in items:
            yield item
            await self.give_way()

    async def finish(self, steps: Iterable[object]) -> None:
        for _ in steps:
            await self.give_way()
