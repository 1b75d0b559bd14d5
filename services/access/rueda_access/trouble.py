"""What a broker's line can do to a program, on request. Only a test venue takes such requests."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rueda_access.errors import RequestRejected


class Trouble:
    """The faults that have been asked for: a delay on all output, and texts with which to reject the next orders."""

    def __init__(self) -> None:
        self.delay_seconds = 0.0
        self.rejections: deque[str] = deque()
        # The connections of FIX sessions and WebSockets.
        self.lines: set[asyncio.WriteTransport] = set()
        self._held: deque[tuple[float, Callable[[], object]]] = deque()

    @contextmanager
    def line(self, transport: asyncio.WriteTransport) -> Iterator[None]:
        """Let `disconnect` cut a connection, until the block ends."""
        self.lines.add(transport)
        try:
            yield
        finally:
            self.lines.discard(transport)

    async def disconnect(self) -> None:
        """Cut every line, with no Logout and no closing frame, and wait until their sessions have ended."""
        cut = set(self.lines)
        for transport in cut:
            transport.abort()
        while cut & self.lines:  # noqa: ASYNC110
            await asyncio.sleep(0.002)

    def take_rejection(self) -> RequestRejected | None:
        """Return the next rejection that was asked for, if there is one, and use it up."""
        return RequestRejected("not_authorised", self.rejections.popleft()) if self.rejections else None

    def send(self, write: Callable[[], object]) -> None:
        """Call `write` after the delay, if there is one, and never before a write that was given earlier."""
        if self._held or self.delay_seconds:
            self._held.append((monotonic() + self.delay_seconds, write))
            if len(self._held) == 1:
                self._release()
        else:
            write()

    def _release(self) -> None:
        """Make the writes that are due, and set a timer for the next."""
        while self._held:
            due, write = self._held[0]
            if due > monotonic():
                asyncio.get_running_loop().call_later(due - monotonic(), self._release)
                return
            self._held.popleft()
            write()
