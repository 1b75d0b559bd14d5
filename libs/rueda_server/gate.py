"""Who may hold a port's connections, so that neither strangers nor one member can take them all.

A gate has two pools of the same size, one for strangers and one for members, and each open connection is in one of
them.

Every connection begins as a stranger's, even before its TLS handshake. That is why the gate accepts connections itself:
asyncio's own server would tell it of one only after the handshake. When the strangers' pool is full a newcomer is let
in all the same, and the oldest stranger of the address that has the most is closed. Refusing the newcomer would let a
flood of silent connections lock every member out.

Once the server knows a connection's user it calls `admit`, which moves the connection to the members' pool if the user
and its member are within their quotas. The gate never closes a connection that is in that pool. Whatever the quotas
are, a member is refused once it holds as many places as are still free, so one member cannot take them all.

The gate learns that a connection has ended from `_Line`, which stands between the transport and the server's protocol.
"""

from __future__ import annotations

import asyncio
import logging
import socket
import ssl
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple, cast

log = logging.getLogger(__name__)

HANDSHAKE_SECONDS = 10
# Between these the loop runs, so that a member in a crowd of strangers has the time to say who it is.
_ACCEPTED_AT_ONCE = 20
_RETRY_SECONDS = 0.1


class Quota(NamedTuple):
    """The most that a user or a member may hold, or None for no limit, and the venue file's setting for it."""

    holder: str
    most: int | None
    setting: str

    def refusal(self, what: str) -> str:
        """Word the error for a holder that is at this limit. `what` names the things counted."""
        return f"{self.holder} is at its limit of {self.most} {what} ({self.setting})"


class Crowded(Exception):
    """There is no room for a connection or a request. The message names the limit and its setting."""


class Gate:
    """The connections of one port. `most` is the size of each pool, and `setting` is its name in the venue file."""

    def __init__(self, most: int, setting: str) -> None:
        self._most = most
        self._setting = setting
        # Each address's strangers, oldest first. The inner dict is an ordered set.
        self._strangers: dict[str, dict[_Line, None]] = {}
        self._admitted: dict[_Line, tuple[Quota, ...]] = {}
        # How many connections, and how many requests, count against each quota.
        self._held: Counter[Quota] = Counter()
        self._in_hand: Counter[Quota] = Counter()
        self._lines: dict[asyncio.BaseTransport | None, _Line] = {}
        self._opening: dict[asyncio.Task[None], _Line] = {}

    def admit(self, transport: asyncio.BaseTransport | None, *quotas: Quota) -> None:
        """Move a connection to the members' pool, or raise `Crowded` and leave it among the strangers.

        The last of the quotas must be the member's.
        """
        line = self._lines.get(transport)
        if line is None or self._admitted.get(line) == quotas:
            return
        # A proxy's connection serves one user after another.
        if line in self._admitted:
            self._forget(line)
            self._add_stranger(line)
        for quota in quotas:
            if quota.most is not None and self._held[quota] >= quota.most:
                raise Crowded(quota.refusal("connections"))
        # Whatever the settings are, no member gets more than half of the places that the others have left.
        member = quotas[-1]
        free = self._most - len(self._admitted)
        if self._held[member] >= free:
            raise Crowded(
                f"{member.holder} holds {self._held[member]} connections, "
                f"and only {free} of the {self._most} are left for the others ({self._setting})"
            )
        self._forget(line)
        self._admitted[line] = quotas
        self._held.update(quotas)

    @contextmanager
    def request_in_hand(self, *quotas: Quota) -> Iterator[None]:
        """Count a request against the quotas until the block ends, or raise `Crowded`.

        A request outlives a connection that is dropped, so counting connections alone would not bound them.
        """
        for quota in quotas:
            if quota.most is not None and self._in_hand[quota] >= quota.most:
                raise Crowded(quota.refusal("requests at once"))
        self._in_hand.update(quotas)
        try:
            yield
        finally:
            self._in_hand.subtract(quotas)

    @asynccontextmanager
    async def serving(
        self, listener: socket.socket, protocol: Callable[[], asyncio.Protocol], tls: ssl.SSLContext | None
    ) -> AsyncIterator[None]:
        """Accept connections until the block ends, then close the listener. Open ones are left to their protocols."""
        listener.setblocking(False)
        accepting = asyncio.create_task(self._accept(listener, protocol, tls))
        try:
            yield
        finally:
            accepting.cancel()
            for line in self._opening.values():
                line.cut()
            await asyncio.wait([accepting, *self._opening])
            listener.close()

    async def _accept(
        self, listener: socket.socket, protocol: Callable[[], asyncio.Protocol], tls: ssl.SSLContext | None
    ) -> None:
        """Accept connections for ever, and start opening each as a stranger's."""
        loop = asyncio.get_running_loop()
        while True:
            for _ in range(_ACCEPTED_AT_ONCE):
                try:
                    accepted, address = await loop.sock_accept(listener)
                except ConnectionError:
                    continue
                except OSError as error:
                    # The process has most likely run out of files, and a stranger's is the one to free.
                    log.warning("cannot accept a connection", extra={"why": str(error)})
                    self._close_a_stranger()
                    await asyncio.sleep(_RETRY_SECONDS)
                    continue
                line = _Line(accepted, address[0], server=protocol(), by_transport=self._lines, on_end=self._forget)
                self._add_stranger(line)
                opening = asyncio.create_task(self._open(line, tls))
                self._opening[opening] = line
                opening.add_done_callback(self._opening.pop)
            await asyncio.sleep(0)

    async def _open(self, line: _Line, tls: ssl.SSLContext | None) -> None:
        """Give an accepted socket a transport, after its TLS handshake if the port has TLS."""
        with suppress(OSError):
            line.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            await asyncio.get_running_loop().connect_accepted_socket(
                lambda: line, line.socket, ssl=tls, ssl_handshake_timeout=HANDSHAKE_SECONDS if tls else None
            )
        except OSError:
            # Its handshake failed, and the loop has closed it.
            self._forget(line)

    def _add_stranger(self, line: _Line) -> None:
        if sum(map(len, self._strangers.values())) >= self._most:
            self._close_a_stranger()
        self._strangers.setdefault(line.address, {})[line] = None

    def _close_a_stranger(self) -> None:
        """Close the oldest stranger of the address that has the most."""
        if self._strangers:
            of_busiest_address = max(self._strangers.values(), key=len)
            oldest = next(iter(of_busiest_address))
            self._forget(oldest)
            oldest.cut()

    def _forget(self, line: _Line) -> None:
        """Take a connection out of whichever pool it is in, if any."""
        self._held.subtract(self._admitted.pop(line, ()))
        from_address = self._strangers.get(line.address, {})
        if line in from_address:
            del from_address[line]
            if not from_address:
                del self._strangers[line.address]


# asyncio logs a protocol's `repr` with its errors, and a generated one would list every other connection.
@dataclass(eq=False, repr=False)
class _Line(asyncio.Protocol):
    """One connection. It passes everything on to the server's own protocol, and tells the gate when it ends."""

    socket: socket.socket
    address: str
    server: asyncio.Protocol
    # The gate's index of its lines, in which this one is listed for as long as it has a transport.
    by_transport: dict[asyncio.BaseTransport | None, _Line]
    on_end: Callable[[_Line], None]
    _transport: asyncio.Transport | None = None

    def cut(self) -> None:
        """Close the connection at once, even in the middle of its handshake."""
        if self._transport is not None:
            self._transport.abort()
        else:
            # The loop owns the socket during a handshake, and closes it on finding that it has ended.
            with suppress(OSError):
                self.socket.shutdown(socket.SHUT_RDWR)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.by_transport[transport] = self
        self.server.connection_made(transport)

    def connection_lost(self, error: Exception | None) -> None:
        self.on_end(self)
        if self.by_transport.pop(self._transport, None):
            self.server.connection_lost(error)

    def data_received(self, data: bytes) -> None:
        self.server.data_received(data)

    def eof_received(self) -> bool | None:
        return self.server.eof_received()

    def pause_writing(self) -> None:
        self.server.pause_writing()

    def resume_writing(self) -> None:
        self.server.resume_writing()
