"""The doors as one process: what `rueda serve doors` runs."""

import asyncio
import logging
from contextlib import AsyncExitStack
from pathlib import Path

from rueda_access.context import AccessContext
from rueda_access.fix.server import fix_door
from rueda_access.kafka.link import find_venue
from rueda_access.primary.server import primary_door
from rueda_bus.connection import Connection
from rueda_bus.status import Status
from rueda_market.venue import Venue
from rueda_server.listening import Listening
from rueda_server.logins import Logins

log = logging.getLogger(__name__)


async def serve_doors(
    connection: Connection,
    venue: Venue,
    listening: Listening,
    logins_file: Path,
    folder: Path,
    status: Status,
    stopping: asyncio.Event,
) -> None:
    """Find the venue on Kafka, open the FIX and Primary doors, and serve them until `stopping` is set."""
    async with AsyncExitStack() as stack:
        # Bound first, so that a wrong address is reported at once and early clients wait rather than fail.
        fix, rest = (stack.enter_context(listening.bind(name)) for name in ("fix", "rest"))
        tls = listening.ssl_context()
        logins = Logins(logins_file, "doors")
        stopped = asyncio.create_task(stopping.wait())
        stack.callback(stopped.cancel)
        start = asyncio.create_task(find_venue(connection, venue, status))
        stack.push_async_callback(_cancel_and_wait, start)
        if not await _one_ends_before(stopped, start):
            return

        context = AccessContext(start.result(), venue, logins, folder)
        stack.callback(context.store.close)
        running = asyncio.create_task(context.run())
        stack.push_async_callback(_cancel_and_wait, running)
        connected = asyncio.create_task(context.connected())
        stack.callback(connected.cancel)
        if await _one_ends_before(stopped, running, connected):
            await stack.enter_async_context(fix_door(context, fix, tls))
            await stack.enter_async_context(primary_door(context, rest, tls))
            log.info("the doors are open", extra={"fix": fix.getsockname()[1], "rest": rest.getsockname()[1]})
            await _one_ends_before(stopped, running)


async def _one_ends_before(stopped: asyncio.Task[bool], *tasks: asyncio.Task[object]) -> bool:
    """Wait for one of the tasks to end, and raise its error. Return False if `stopped` has ended."""
    done, _ = await asyncio.wait([stopped, *tasks], return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()
    return not stopped.done()


async def _cancel_and_wait(task: asyncio.Task[object]) -> None:
    task.cancel()
    await asyncio.wait([task])
