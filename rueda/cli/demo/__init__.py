"""`rueda demo`: a short trading day, played live."""

import asyncio
import tempfile
from contextlib import ExitStack
from pathlib import Path

from rueda.cli.demo.board import Board
from rueda.cli.demo.programme import Programme
from rueda.cli.demo.stages import InProcess, OnKafka, Stage
from rueda.cli.terminal import err, out
from rueda.operate.hosting.local_venue import LocalVenue, Settings
from rueda.operate.kafka import BrokerUnavailable
from rueda.sandbox.robots.crowd import Crowd
from rueda_bus.connection import quiet_library_logs

_BEAT_SECONDS = 0.25


def play(rulebook: str, seconds: int, seed: int, in_process: bool, stay: bool = False) -> None:
    quiet_library_logs()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rueda-demo-")))
        day = stack.enter_context(ExitStack())
        programme = Programme(rulebook, folder / "venue.toml")
        speed = programme.length.total_seconds() / seconds
        stage: Stage = InProcess(programme, speed)
        if not in_process:
            settings = Settings(
                venue_file=programme.venue.path,
                data=folder / "data",
                clock=programme.dawn,
                speed=speed,
                doors=False,
                console=False,
                statistics=False,
            )
            try:
                stage = OnKafka(programme, speed, day.enter_context(LocalVenue(settings, err.print)))
            except BrokerUnavailable as error:
                if stay:
                    raise
                err.print(f"No Kafka broker can be had: {error}")
        out.print(f"A short {rulebook.upper()} day {stage.place}, at {speed:.0f} times real speed.")
        asyncio.run(_perform(programme, stage, Crowd(seed)))
        if stay:
            from rueda.cli.demo import staying

            day.close()
            staying.stay(programme, rulebook, seed, err.print)


async def _perform(programme: Programme, stage: Stage, crowd: Crowd) -> None:
    async with stage:
        with Board(programme.venue) as board:
            while not board.is_over or programme.placements.under_way:
                for event in await stage.poll():
                    crowd.observe(event)
                    board.observe(event)
                    if news := programme.placements.observe(event):
                        board.tell(event.at, *news)
                await stage.send([*programme.due(stage.now, crowd, board), *crowd.take()])
                board.show(stage.now)
                await asyncio.sleep(_BEAT_SECONDS)
        programme.placements.show()
        out.print(await stage.summary())
