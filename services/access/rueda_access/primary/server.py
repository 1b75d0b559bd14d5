"""The HTTP side of the Primary API: signing in, limits on what a client may send, and errors in Primary's form."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext
from functools import partial

from aiohttp import WSCloseCode, web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected, quoted
from rueda_access.primary import origins, trouble_routes
from rueda_access.primary.answers import answer, error_body, long_answer
from rueda_access.primary.forms import Form
from rueda_access.primary.rest import CANCEL_ROUTE, Rest, Route
from rueda_access.primary.stream import MAX_MESSAGE_BYTES, converse
from rueda_access.users import User
from rueda_server.gate import Crowded, Gate
from rueda_server.logins import LoginRefused, TooManyFailures

log = logging.getLogger(__name__)

# No route reads a body.
MAX_BODY_BYTES = 4096
FIRST_REQUEST_SECONDS = 10
_IDLE_SECONDS = 75
_PING_SECONDS = 60


class _Door:
    """The aiohttp application of the Primary API, with the gate that counts its connections."""

    def __init__(self, context: AccessContext) -> None:
        self._context = context
        self.gate = Gate(context.settings.max_connections, "[doors] max_connections")
        self._sockets: set[web.WebSocketResponse] = set()
        # The timers of connections that have not finished a request yet. aiohttp would wait for them for ever.
        self._silent: dict[web.RequestHandler, asyncio.TimerHandle] = {}
        application = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY_BYTES)
        application.router.add_get("/", self._open_socket)
        # Some clients join a base address that ends in a slash to a path that starts with one.
        for root in ("/", "/{slashes:/+}"):
            application.router.add_post(f"{root}auth/getToken", self._log_in)
            for method in ("GET", "POST"):
                application.router.add_route(method, f"{root}auth/removeToken", self._log_out)
            for path, route in Rest(context).routes.items():
                call = partial(self._call, route, is_cancel=path == CANCEL_ROUTE)
                application.router.add_get(f"{root}rest/{path}", call, allow_head=False)
        application.router.add_post(f"/test/{{name:{'|'.join(trouble_routes.ROUTES)}}}", self._make_trouble)
        application.on_response_prepare.append(partial(origins.add_headers, allowed=context.settings.allowed_origins))
        application.on_shutdown.append(self._close_sockets)
        self.application = application

    def new_connection(self, server: web.Server) -> asyncio.Protocol:
        """Return aiohttp's protocol for a new connection, which is closed unless it soon makes a request."""
        connection = server()
        self._silent[connection] = asyncio.get_running_loop().call_later(FIRST_REQUEST_SECONDS, self._evict, connection)
        return connection

    def _evict(self, connection: web.RequestHandler) -> None:
        del self._silent[connection]
        connection.force_close()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Run around every request: bound its body, answer a browser's preflight, and put errors in Primary's form."""
        if deadline := self._silent.pop(request.protocol, None):
            deadline.cancel()
        if (request.content_length or 0) > MAX_BODY_BYTES:
            response = answer(error_body(f"a request's body is limited to {MAX_BODY_BYTES} bytes"), 413)
            response.force_close()
            return response
        origin = request.headers.get("Origin")
        # Only a preflight's origin is checked. Any other request needs a token, which another site cannot have.
        if request.method == "OPTIONS" and origin:
            is_allowed = origins.is_allowed(origin, self._context.settings.allowed_origins)
            return answer({"status": "OK"} if is_allowed else error_body("add this origin to [doors] allowed_origins"))
        try:
            return await handler(request)
        except RequestRejected as why:
            # Primary's own errors come with 200 too, and clients look only at `status`.
            return answer(error_body(str(why)))
        except Crowded as why:
            response = answer(error_body(str(why)), 429)
            response.force_close()
            return response
        except TooManyFailures as why:
            return answer(error_body(str(why)), 429, {"Retry-After": str(why.seconds)})
        except LoginRefused as why:
            return answer(error_body(str(why)), 401)
        except (web.HTTPNotFound, web.HTTPMethodNotAllowed) as error:
            text = f"there is no route {request.method} {quoted(request.path)}: it is unsupported"
            return answer(error_body(text), error.status)

    async def _log_in(self, request: web.Request) -> web.Response:
        name = await self._check_password(request)
        if self._context.user(name) is None:
            raise LoginRefused(f"{name} is not a member or a member's user, and only they trade here")
        return answer({"status": "OK"}, headers={"X-Auth-Token": self._context.logins.issue_token(name)})

    async def _check_password(self, request: web.Request) -> str:
        """Return the name in a request's headers, or raise `LoginRefused` if the password there is not its own."""
        name = _header(request, "X-Username")
        await self._context.logins.check(name, _header(request, "X-Password"), request.remote or "")
        return name

    async def _log_out(self, request: web.Request) -> web.Response:
        self._user(request)
        self._context.signed_out.add(_token(request))
        return answer({"status": "OK"})

    def _user(self, request: web.Request) -> User:
        """Return the user whose token a request bears, or raise `LoginRefused`."""
        user = self._context.user_of(_token(request))
        if user is None:
            raise LoginRefused("X-Auth-Token is missing, false or expired; get one from auth/getToken")
        return user

    async def _call(self, route: Route, request: web.Request, *, is_cancel: bool) -> web.StreamResponse:
        """Run a REST route in its member's turn, and answer once whatever it recorded is on disk.

        A cancel does not count against the limit on requests at once, so that a member can always leave the market.
        """
        user = self._user(request)
        in_path = [(name, value) for name, value in request.match_info.items() if name != "slashes"]
        form = Form([*request.query.items(), *in_path])
        keep_alive = self._may_stay(request, user)
        share = self._context.order_entry(user.member).share
        with nullcontext() if is_cancel else self.gate.request_in_hand(*user.connection_quotas):
            await share.pace().take_turn()
            try:
                fields = await route(user, form)
                form.finish()
                self._context.store.commit()
            finally:
                if seconds := self._context.trouble.delay_seconds:
                    await asyncio.sleep(seconds)
            return await long_answer(request, {"status": "OK", **fields}, share.pace(), keep_alive)

    def _may_stay(self, request: web.Request, user: User) -> bool:
        """Count a connection as its user's if there is room, and say whether it may stay open after the answer.

        A user with no connection to spare is still answered, so that it can always see and cancel its orders.
        """
        try:
            self.gate.admit(request.transport, *user.connection_quotas)
        except Crowded:
            return False
        return True

    async def _make_trouble(self, request: web.Request) -> web.Response:
        context = self._context
        name = await self._check_password(request)
        await context.subscriptions.ready(context.clock.subscription)
        if not context.clock.is_test or "supervisor" not in context.venue.officers.get(name, ()):
            raise LoginRefused("only a supervisor may ask for this, and only on a venue with a test clock")
        await trouble_routes.ROUTES[request.match_info["name"]](context, Form(request.query.items()))
        return answer({"status": "OK"})

    async def _open_socket(self, request: web.Request) -> web.StreamResponse:
        """Turn a signed-in request into a WebSocket, and serve it until it closes."""
        user = self._user(request)
        transport = request.transport
        socket = web.WebSocketResponse(
            max_msg_size=MAX_MESSAGE_BYTES, heartbeat=_PING_SECONDS, compress=False, timeout=1
        )
        if transport is None or not socket.can_prepare(request):
            raise RequestRejected("malformed", "this address is for WebSockets; the REST routes are under rest/")
        self.gate.admit(transport, *user.connection_quotas)
        await socket.prepare(request)
        self._sockets.add(socket)
        try:
            with self._context.trouble.line(transport):
                await converse(self._context, user, _token(request), socket, transport)
        finally:
            self._sockets.discard(socket)
        return socket

    async def _close_sockets(self, application: web.Application) -> None:
        await asyncio.gather(*(socket.close(code=WSCloseCode.GOING_AWAY, drain=False) for socket in self._sockets))


def _token(request: web.Request) -> str:
    """Return a request's token. A browser cannot give a WebSocket a header, so there it may be in the address."""
    query = {name.lower(): value for name, value in request.query.items()} if request.path == "/" else {}
    return request.headers.get("X-Auth-Token") or query.get("x-auth-token", "")


def _header(request: web.Request, name: str) -> str:
    """Return a header as its client meant it. Python's clients write ISO 8859-1, and others UTF-8."""
    raw = request.headers.get(name, "").encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def _is_our_fault(record: logging.LogRecord) -> bool:
    """Say whether a log record is worth keeping. A client that sends nonsense must not be able to fill the log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


@asynccontextmanager
async def primary_door(
    context: AccessContext, listener: socket.socket, tls: ssl.SSLContext | None
) -> AsyncIterator[None]:
    """Serve the Primary API on a listening socket until the block ends."""
    log.addFilter(_is_our_fault)
    door = _Door(context)
    runner = web.AppRunner(
        door.application, access_log=None, logger=log, keepalive_timeout=_IDLE_SECONDS, shutdown_timeout=1
    )
    await runner.setup()
    try:
        connection = partial(door.new_connection, runner.server)  # type: ignore[arg-type]
        async with door.gate.serving(listener, connection, tls):
            yield
    finally:
        await runner.cleanup()
