"""Running the web console, and handing it what only the other services know."""

import asyncio
import os
import sys
from collections.abc import Mapping
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, get_args

from rueda.client.data import DataFolder
from rueda.operate.hosting.process import Serving
from rueda.operate.hosting.processes import spawn, stop
from rueda.records.clearing.files import Locale, member_tables
from rueda.records.clearing.reading import member_legs
from rueda.records.days import days_on_log
from rueda_base.errors import InputError
from rueda_bus import checkpoints
from rueda_bus.connection import Connection
from rueda_bus.reading import partitions_of, seeking_consumer
from rueda_console.host import ConsoleSettings, Host, ReplayFailed
from rueda_console.server import run_console
from rueda_gateway.roles import roles_for
from rueda_guarantees.machine import standing_at
from rueda_schemas.channels import tag_of
from rueda_schemas.unions import AnyCommand
from rueda_server.logins import Logins
from rueda_tables.writer import table_lines


async def serve_console(serving: Serving) -> None:
    """Run the console until it is told to stop."""
    venue = serving.venue() if serving.venue_file else None
    settings = venue.section("console", ConsoleSettings) if venue else ConsoleSettings()
    connection = serving.connection
    host = Host(
        connection=connection,
        logins=Logins(serving.data.logins_file, "console"),
        settings=settings,
        roles={tag_of(kind): roles_for(kind) for kind in get_args(AnyCommand)},
        services=partial(_services, serving.data, settings),
        fund_standing=partial(fund_standing, connection),
        days=partial(_days, connection),
        index_day=partial(_index_day, connection),
        member_file=partial(_member_file, connection),
        conventions=venue.rulebook.conventions if venue else None,
        signed_out_file=serving.data.path / "signed-out.json",
    )
    await run_console(host, serving.listening, serving.status("console"), serving.stopping)


def _services(data: DataFolder, settings: ConsoleSettings) -> Mapping[str, str]:
    """Return each service's address: those of `rueda up`, if it runs here, and those that the venue file gives."""
    try:
        return data.address().services | settings.services
    except (InputError, OSError):
        return settings.services


async def fund_standing(connection: Connection) -> list[Any]:
    """Return the fund's standing at its latest checkpoint, as events."""
    async with connection.open(seeking_consumer(connection)) as consumer:
        await partitions_of(consumer, checkpoints.positions_of("guarantees"))
        position = await checkpoints.last_position(consumer, "guarantees", 0)
        if position is None or position.checkpoint is None:
            return []
        checkpoint = await checkpoints.read_checkpoint(consumer, "guarantees", 0, position.checkpoint)
    return await asyncio.to_thread(standing_at, checkpoint.state)


async def _member_file(connection: Connection, member: str, day: date, name: str, locale: Locale) -> str:
    """Write one of a member's clearing files for a day, as text."""
    header, rows = member_tables(await member_legs(connection, member, day), locale)[name]
    return "".join(table_lines(header.split(), rows, locale))


async def _days(connection: Connection) -> tuple[date, date] | None:
    """Return the first and the latest day on the log, if the venue has run."""
    async with connection.open(seeking_consumer(connection)) as consumer:
        await partitions_of(consumer, checkpoints.positions_of("matcher"))
        return await days_on_log(consumer)


async def _index_day(connection: Connection, day: date, path: Path) -> None:
    """Replay a day into an index at `path`. That takes a whole core, so another process does it and no page waits."""
    log = path.with_suffix(".log")
    command = [sys.executable, "-P", "-m", "rueda.records.replay.indexing", connection.bootstrap, str(day), str(path)]
    process = spawn(command, log=log, env=os.environ | connection.environment())
    try:
        while process.poll() is None:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        if process.returncode:
            path.unlink(missing_ok=True)
            words = log.read_text(errors="replace").strip().splitlines()
            raise ReplayFailed(words[-1] if words else f"the replay ended with code {process.returncode}")
    finally:
        stop(process, 1)
        log.unlink(missing_ok=True)
