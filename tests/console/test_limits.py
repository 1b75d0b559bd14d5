"""One user of the console cannot take the places of the others."""

import asyncio
from contextlib import AsyncExitStack
from types import SimpleNamespace

import aiohttp
from aiohttp import web

from rueda.client.data import DataFolder
from rueda_console.context import ConsoleContext
from rueda_console.host import ConsoleSettings
from rueda_console.live import Close
from rueda_console.server import _application
from rueda_server.listening import Listening
from rueda_server.logins import Logins


async def test_a_user_holds_only_so_many_pages_and_connections(tmp_path):
    folder = DataFolder(tmp_path)
    folder.issue_passwords(["M1", "M2"])
    logins, settings = Logins(folder.logins_file, "console"), ConsoleSettings(pages_per_user=2, connections_per_user=2)
    async with AsyncExitStack() as stack:
        host = SimpleNamespace(logins=logins, settings=settings, connection=None, signed_out_file=None)
        context, signed_in = ConsoleContext(host, stack), asyncio.Queue()

        async def user_of(token):
            """A page that has been let in goes on to ask Kafka who its user is, and here waits for ever."""
            signed_in.put_nowait(logins.user_of(token))
            await asyncio.Event().wait()

        context.user_of = user_of
        runner = web.AppRunner(_application(context), shutdown_timeout=0.1)
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        listener = Listening(ports={"console": 0}).bind("console")
        await stack.enter_async_context(context.gate.serving(listener, runner.server, None))
        http = await stack.enter_async_context(aiohttp.ClientSession(f"http://127.0.0.1:{listener.getsockname()[1]}"))

        async def page_of(user):
            page = await stack.enter_async_context(http.ws_connect("/api/live"))
            await page.send_str(logins.issue_token(user))
            return page

        async def is_kept(user):
            async with http.get(
                "/api/venue", headers={"Authorization": f"Bearer {logins.issue_token(user)}"}
            ) as answer:
                assert (await answer.json())["title"] == "Rueda"
                return answer.headers.get("Connection") != "close"

        for user in ("M1", "M1", "M2"):
            await page_of(user)
            assert await signed_in.get() == user
        refusal = await (await page_of("M1")).receive()
        assert refusal.data == Close.TOO_MANY_PAGES
        assert refusal.extra == "M1 is at its limit of 2 pages ([console] pages_per_user)"
        assert [await is_kept("M1"), await is_kept("M2")] == [False, True]
