"""The HTTP side of the Primary API: signing in, limits on what a client may send, and errors in Primary's form."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from aiohttp import WSCloseCode, web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected, quoted
from rueda_access.primary import origins, trouble_routes
from rueda_access.primary.forms import Form
from rueda_access.primary.rest import Rest, Route
from rueda_access.primary.stream import MAX_MESSAGE_BYTES, converse, encode, error_body
from rueda_access.users import User
from rueda_server.logins import LoginRefused, TooManyFailures

log = logging.getLogger(__name__)

# No route reads a body.
MAX_BODY_BYTES = 4096
FIRST_REQUEST_SECONDS = 10
_IDLE_SECONDS = 75
_PING_SECONDS = 60


def _answer(body: dict[str, Any], status: int = 200, headers: dict[str, str] | None = None) -> web.Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", **(headers or {})}
    return web.Response(body=encode(body), status=status, headers=headers, content_type="application/json")


class _TurnedAway(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


class _Door:
    def __init__(self, context: AccessContext) -> None:
        self._context = context
        self._sockets: set[web.WebSocketResponse] = set()
        # Connections that have not finished a request yet. aiohttp would wait for them for ever.
        self._silent: dict[web.RequestHandler, asyncio.TimerHandle] = {}
        self.application = application = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY_BYTES)
        application.router.add_get("/", self._open_socket)
        # Some clients join a base address that ends in a slash to a path that starts with one.
        for root in ("/", "/{slashes:/+}"):
            application.router.add_post(f"{root}auth/getToken", self._log_in)
            for method in ("GET", "POST"):
                application.router.add_route(method, f"{root}auth/removeToken", self._log_out)
            for path, route in Rest(context).routes.items():
                application.router.add_get(f"{root}rest/{path}", partial(self._call, route), allow_head=False)
        application.router.add_post(f"/test/{{name:{'|'.join(trouble_routes.ROUTES)}}}", self._make_trouble)
        application.on_response_prepare.append(self._allow_origin)
        application.on_shutdown.append(self._close_sockets)

    def admit(self, server: web.Server) -> asyncio.BaseProtocol:
        if len(server.connections) >= self._context.settings.max_connections:
            return _TurnedAway()
        connection = server()
        self._silent[connection] = asyncio.get_running_loop().call_later(FIRST_REQUEST_SECONDS, self._evict, connection)
        return connection

    def _evict(self, connection: web.RequestHandler) -> None:
        del self._silent[connection]
        connection.force_close()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if deadline := self._silent.pop(request.protocol, None):
            deadline.cancel()
        if (request.content_length or 0) > MAX_BODY_BYTES:
            response = _answer(error_body(f"a request's body is limited to {MAX_BODY_BYTES} bytes"), 413)
            response.force_close()
            return response
        origin = request.headers.get("Origin")
        # A browser asks first, and a WebSocket needs a token that another site cannot have.
        if request.method == "OPTIONS" and origin:
            is_allowed = origins.is_allowed(origin, self._context.settings.allowed_origins)
            return _answer({"status": "OK"} if is_allowed else error_body("add this origin to [doors] allowed_origins"))
        try:
            return await handler(request)
        except RequestRejected as why:
            # Primary's own errors come with 200 too, and clients look only at `status`.
            return _answer(error_body(str(why)))
        except TooManyFailures as why:
            return _answer(error_body(str(why)), 429, {"Retry-After": str(why.seconds)})
        except LoginRefused as why:
            return _answer(error_body(str(why)), 401)
        except (web.HTTPNotFound, web.HTTPMethodNotAllowed) as error:
            return _answer(
                error_body(f"there is no route {request.method} {quoted(request.path)}: it is unsupported"),
                error.status,
            )

    async def _log_in(self, request: web.Request) -> web.Response:
        name, password = (_header(request, each) for each in ("X-Username", "X-Password"))
        await self._context.logins.check(name, password, request.remote or "")
        if self._context.user(name) is None:
            raise LoginRefused(f"{name} is not a member or a member's user, and only they trade here")
        return _answer({"status": "OK"}, headers={"X-Auth-Token": self._context.logins.issue_token(name)})

    async def _log_out(self, request: web.Request) -> web.Response:
        self._user(request)
        self._context.signed_out.add(_token(request))
        return _answer({"status": "OK"})

    async def _allow_origin(self, request: web.Request, response: web.StreamResponse) -> None:
        origins.add_headers(request, response, self._context.settings.allowed_origins)

    def _user(self, request: web.Request) -> User:
        user = self._context.user_of(_token(request))
        if user is None:
            raise LoginRefused("X-Auth-Token is missing, false or expired; get one from auth/getToken")
        return user

    async def _call(self, route: Route, request: web.Request) -> web.Response:
        in_path = [each for each in request.match_info.items() if each[0] != "slashes"]
        user, form = self._user(request), Form([*request.query.items(), *in_path])
        try:
            fields = await route(user, form)
            form.finish()
            self._context.store.commit()
            return _answer({"status": "OK", **fields})
        finally:
            if seconds := self._context.trouble.delay_seconds:
                await asyncio.sleep(seconds)

    async def _make_trouble(self, request: web.Request) -> web.Response:
        context, name = self._context, _header(request, "X-Username")
        await context.logins.check(name, _header(request, "X-Password"), request.remote or "")
        await context.subscriptions.ready(context.clock.subscription)
        if not context.clock.is_test or "supervisor" not in context.venue.officers.get(name, ()):
            raise LoginRefused("only a supervisor may ask for this, and only on a venue with a test clock")
        await trouble_routes.ROUTES[request.match_info["name"]](context, Form(request.query.items()))
        return _answer({"status": "OK"})

    async def _open_socket(self, request: web.Request) -> web.StreamResponse:
        user, transport = self._user(request), request.transport
        socket = web.WebSocketResponse(
            max_msg_size=MAX_MESSAGE_BYTES, heartbeat=_PING_SECONDS, compress=False, timeout=1
        )
        if transport is None or not socket.can_prepare(request):
            raise RequestRejected("malformed", "this address is for WebSockets; the REST routes are under rest/")
        await socket.prepare(request)
        self._sockets.add(socket)
        try:
            with self._context.trouble.line(transport):
                await converse(self._context, user, _token(request), socket, transport)
        finally:
            self._sockets.discard(socket)
        return socket

    async def _close_sockets(self, application: web.Application) -> None:
        await asyncio.gather(*(each.close(code=WSCloseCode.GOING_AWAY, drain=False) for each in self._sockets))


def _token(request: web.Request) -> str:
    """A browser cannot give a WebSocket a header, so there it may be in the address."""
    query = {name.lower(): value for name, value in request.query.items()} if request.path == "/" else {}
    return request.headers.get("X-Auth-Token") or query.get("x-auth-token", "")


def _header(request: web.Request, name: str) -> str:
    """Python's clients write headers in ISO 8859-1, and others in UTF-8."""
    raw = request.headers.get(name, "").encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A client that sends nonsense is answered with 400, and must not be able to fill the log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


@asynccontextmanager
async def primary_door(
    context: AccessContext, listener: socket.socket, tls: ssl.SSLContext | None
) -> AsyncIterator[None]:
    log.addFilter(_is_our_fault)
    door = _Door(context)
    runner = web.AppRunner(
        door.application, access_log=None, logger=log, keepalive_timeout=_IDLE_SECONDS, shutdown_timeout=1
    )
    await runner.setup()
    try:
        admit = partial(door.admit, runner.server)  # type: ignore[arg-type]
        server = await asyncio.get_running_loop().create_server(admit, sock=listener, ssl=tls, backlog=1024)
        try:
            yield
        finally:
            server.close()
    finally:
        await runner.cleanup()
