"""The page's WebSocket. Its first message is a token, and each later one a `Watch`."""

import asyncio
from collections import Counter, defaultdict
from contextlib import suppress
from enum import IntEnum

from aiohttp import WSMsgType, web
from msgspec import MsgspecError, json

from rueda_console.api import CONTEXT
from rueda_console.sources.base import Unavailable
from rueda_console.viewer import Viewer, Watch
from rueda_server.gate import Crowded, Quota
from rueda_server.pace import Pace

_BEAT_SECONDS = 0.1
_GREETING_SECONDS = 10
_SEND_SECONDS = 30
_MAX_MESSAGE_BYTES = 2048
# What a closing frame has room for.
_REASON_BYTES = 123


class Close(IntEnum):
    """The codes with which a page's socket is closed, which tell the page what to do next."""

    MALFORMED = 4400
    SIGNED_OUT = 4401
    TOO_MANY_PAGES = 4429
    UNAVAILABLE = 4503


class Pages:
    """The sockets of the open pages. All the pages of one user take their turns in one line."""

    def __init__(self) -> None:
        self._sockets: set[web.WebSocketResponse] = set()
        self._of_user: Counter[str] = Counter()
        self._lines: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        """Serve one page's socket until either side closes it."""
        socket = web.WebSocketResponse(heartbeat=20, max_msg_size=_MAX_MESSAGE_BYTES, compress=False, timeout=1)
        await socket.prepare(request)
        self._sockets.add(socket)
        try:
            with suppress(ConnectionError, TimeoutError):
                try:
                    await socket.close(code=await self._converse(request, socket))
                except Crowded as why:
                    await socket.close(code=Close.TOO_MANY_PAGES, message=str(why).encode()[-_REASON_BYTES:])
        finally:
            self._sockets.discard(socket)
        return socket

    async def close_all(self, _: web.Application) -> None:
        """Close every socket, because the console is stopping."""
        await asyncio.gather(*(socket.close(code=Close.UNAVAILABLE, drain=False) for socket in list(self._sockets)))

    async def _converse(self, request: web.Request, socket: web.WebSocketResponse) -> Close:
        """Admit a page by its token, then listen and tell until either ends. Return the code to close with."""
        context = request.app[CONTEXT]
        greeting = await socket.receive(_GREETING_SECONDS)
        name = context.host.logins.user_of(greeting.data) if greeting.type == WSMsgType.TEXT else None
        if name is None:
            return Close.SIGNED_OUT
        most = context.host.settings.pages_per_user
        if self._of_user[name] >= most:
            raise Crowded(Quota(name, most, "[console] pages_per_user").refusal("pages"))
        context.gate.admit(request.transport, context.quota_of(name))
        viewer = Viewer(context)
        self._of_user[name] += 1
        tasks = [
            asyncio.create_task(_listen(socket, viewer)),
            asyncio.create_task(_tell(socket, viewer, greeting.data, Pace(self._lines[name]))),
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            return done.pop().result()
        finally:
            self._of_user[name] -= 1
            for task in tasks:
                task.cancel()


async def _listen(socket: web.WebSocketResponse, viewer: Viewer) -> Close:
    """Keep a viewer's `watch` up to date, until the page closes or sends something else."""
    with suppress(MsgspecError, ValueError):
        async for message in socket:
            if message.type != WSMsgType.TEXT:
                break
            viewer.watch = json.decode(message.data, type=Watch)
    return Close.MALFORMED


async def _tell(socket: web.WebSocketResponse, viewer: Viewer, token: str, pace: Pace) -> Close:
    """Send a page its changes at every beat, for as long as its user is signed in and the venue can be read."""
    try:
        # Checked at every beat, so that a page goes dark as soon as its user signs out or is removed.
        while user := await viewer.context.user_of(token):
            if changes := viewer.changes(user):
                async with asyncio.timeout(_SEND_SECONDS):
                    await socket.send_frame(json.encode(changes), WSMsgType.TEXT)
            await asyncio.sleep(_BEAT_SECONDS)
            await pace.take_turn()
    except Unavailable:
        return Close.UNAVAILABLE
    return Close.SIGNED_OUT
