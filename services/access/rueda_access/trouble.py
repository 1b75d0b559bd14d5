"""What a broker's line can do to a program, on request. Only a test venue takes such requests."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rueda_access.errors import RequestRejected


class Trouble:
    def __init__(self) -> None:
        self.delay_seconds = 0.0
        self.rejections: deque[str] = deque()
        # The connections of FIX sessions and WebSockets.
        self.lines: set[asyncio.WriteTransport] = set()
        self._held: deque[tuple[float, Callable[[], object]]] = deque()

    @contextmanager
    def line(self, transport: asyncio.WriteTransport) -> Iterator[None]:
        self.lines.add(transport)
        try:
            yield
        finally:
            self.lines.discard(transport)

    async def disconnect(self) -> None:
        """With no Logout and no closing frame. It returns once the sessions have ended."""
        cut = set(self.lines)
        for transport in cut:
            transport.abort()
        while cut & self.lines:  # noqa: ASYNC110
            await asyncio.sleep(0.002)

    def take_rejection(self) -> RequestRejected | None:
        return RequestRejected("not_authorised", self.rejections.popleft()) if self.rejections else None

    def send(self, write: Callable[[], object]) -> None:
        """Writes after the delay, and in any case in order."""
        if self._held or self.delay_seconds:
            self._held.append((monotonic() + self.delay_seconds, write))
            if len(self._held) == 1:
                self._release()
        else:
            write()

    def _release(self) -> None:
        while self._held and self._held[0][0] <= monotonic():
            self._held.popleft()[1]()
        if self._held:
            asyncio.get_running_loop().call_later(self._held[0][0] - monotonic(), self._release)
