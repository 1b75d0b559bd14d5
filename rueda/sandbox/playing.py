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
    host: Host,
    player: Player,
    path: str | PathLike[str],
    speed: float | None,
    senders: tuple[str, str],
    say: Callable[[str], None],
) -> Played:
    """`senders` are the member whose orders follow the recording, and a supervisor."""
    if speed is not None and not speed > 0:
        raise InputError("the speed must be above 0; leave it out to play as fast as the venue can")
    player.restart({symbol: each.instrument for symbol, each in (await host.definitions()).items()})
    waiting: list[Command] = []
    began, first = monotonic(), None

    async def flush() -> None:
        if waiting:
            await host.send_played(senders[0], waiting, player.observe)
            waiting.clear()

    for number, snapshot in enumerate(read_snapshots(path, player.played), 1):
        if speed and snapshot.seconds:
            first = first or snapshot.seconds
            if (due := began + (snapshot.seconds - first) / speed) > monotonic():
                await flush()
                await asyncio.sleep(due - monotonic())
        for command in player.follow(snapshot):
            if isinstance(command, SetPrice):
                await flush()
                await host.send(senders[1], command)
            else:
                waiting.append(command)
        if len(waiting) >= host.batch:
            await flush()
        if number % _PROGRESS_MESSAGES == 0:
            say(f"Played {number:,} messages so far.")
    await flush()
    return player.played
