"""Playing a recording on a venue, at its own pace or as fast as the venue takes it."""

import asyncio
from collections.abc import Callable
from os import PathLike
from time import monotonic

from rueda.sandbox.host import Host
from rueda.sandbox.recordings.market_data import Played, read_snapshots
from rueda.sandbox.recordings.player import Player
from rueda_base.errors import InputError
from rueda_schemas import Command
from rueda_schemas.officers import SetPrice

_PROGRESS_MESSAGES = 50_000


async def play(
    host: Host, player: Player, path: str | PathLike[str], speed: float | None, say: Callable[[str], None]
) -> Played:
    """Make the books follow a file of `Md` messages to its end, and return what became of them.

    The counterparty sends the orders, and the supervisor moves the reference prices. `say` is told the progress.
    """
    supervisor = host.supervisor
    if speed is not None and not speed > 0:
        raise InputError("the speed must be above 0; leave it out to play as fast as the venue can")
    player.restart({symbol: each.instrument for symbol, each in (await host.definitions()).items()})
    waiting: list[Command] = []
    began = monotonic()
    first_stamp = None

    async def flush() -> None:
        if waiting:
            await host.send_played(waiting, player)
            waiting.clear()

    for number, snapshot in enumerate(read_snapshots(path, player.played), 1):
        if speed and snapshot.seconds:
            first_stamp = first_stamp or snapshot.seconds
            due = began + (snapshot.seconds - first_stamp) / speed
            if due > monotonic():
                await flush()
                await asyncio.sleep(due - monotonic())
        for command in player.follow(snapshot):
            if isinstance(command, SetPrice):
                await flush()
                await host.send(supervisor, command)
            else:
                waiting.append(command)
        if len(waiting) >= host.batch:
            await flush()
        if number % _PROGRESS_MESSAGES == 0:
            say(f"Played {number:,} messages so far.")
    await flush()
    return player.played
