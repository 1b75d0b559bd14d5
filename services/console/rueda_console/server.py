"""The console's web server. While no page is open it reads nothing from Kafka."""

import asyncio
import hashlib
from contextlib import AsyncExitStack, suppress
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import PurePosixPath

from aiohttp import web

from rueda_bus.reading import partitions_of
from rueda_bus.status import Status
from rueda_console import api
from rueda_console.context import ConsoleContext
from rueda_console.host import Host
from rueda_console.live import Pages
from rueda_schemas import topics
from rueda_schemas.base import MAX_RECORD_BYTES
from rueda_server.listening import Listening

_HEADERS = {
    # The page loads nothing from elsewhere, and the browser refuses to turn any text into markup or script.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


async def run_console(host: Host, listening: Listening, status: Status, stopping: asyncio.Event) -> None:
    """Serve the page and its API until `stopping` is set."""
    tls = listening.ssl_context()
    async with AsyncExitStack() as stack:
        socket = stack.enter_context(listening.bind("console"))
        # This fails at once if Kafka cannot be reached or the console may not read it.
        async with host.connection.open_consumer() as consumer:
            await partitions_of(consumer, topics.SUPERVISION)
        context = ConsoleContext(host, stack)
        runner = web.AppRunner(_application(context), access_log=None, shutdown_timeout=1)
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        await stack.enter_async_context(context.gate.serving(socket, runner.server, tls))  # type: ignore[arg-type]
        while not stopping.is_set():
            status.working()
            context.pool.drop_unwanted()
            with suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), 2)


def _application(context: ConsoleContext) -> web.Application:
    app = web.Application(middlewares=[api.refusals, api.within_limits], client_max_size=MAX_RECORD_BYTES)
    pages = Pages()
    app[api.CONTEXT] = context
    app.add_routes(api.routes)
    app.router.add_get("/api/live", pages.serve)
    _add_files(app, files("rueda_console") / "static", "/")
    app.on_response_prepare.append(_add_headers)
    app.on_shutdown.append(pages.close_all)
    return app


def _add_files(app: web.Application, folder: Traversable, route: str) -> None:
    """Give each of the page's files a route of its own, so that no path from a request ever reaches the disk."""
    for entry in folder.iterdir():
        if entry.is_dir():
            _add_files(app, entry, f"{route}{entry.name}/")
        elif kind := _TYPES.get(PurePosixPath(entry.name).suffix):
            app.router.add_get(route + entry.name.removeprefix("index.html"), _file(entry.read_bytes(), kind))


def _file(content: bytes, kind: str) -> api.Handler:
    """Return the handler of one file, which a browser may keep for as long as its hash is the same."""
    headers = {"ETag": f'"{hashlib.sha256(content).hexdigest()[:16]}"', "Cache-Control": "no-cache"}

    async def serve(request: web.Request) -> web.Response:
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        return web.Response(body=content, content_type=kind, charset="utf-8", headers=headers)

    return serve


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
