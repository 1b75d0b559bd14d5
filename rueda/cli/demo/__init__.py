"""`rueda demo`: a short trading day, played live."""

import asyncio
import tempfile
from contextlib import ExitStack, aclosing
from datetime import timedelta
from pathlib import Path
from time import monotonic
from typing import Any

from rueda.cli.demo import staying
from rueda.cli.demo.board import Board
from rueda.cli.demo.programme import SUPERVISOR, Programme
from rueda.cli.summary import Summary
from rueda.cli.terminal import err, out
from rueda.operate.hosting.local_venue import LocalVenue, Settings
from rueda.operate.kafka import BrokerUnavailable
from rueda.sandbox.host import Host
from rueda.sandbox.in_process import InProcess
from rueda.sandbox.on_kafka import OnKafka
from rueda.sandbox.robots.crowd import Crowd
from rueda_bus.connection import quiet_library_logs
from rueda_schemas import officers, topics

_BEAT_SECONDS = 0.25


def play(rulebook: str, seconds: int, seed: int, in_process: bool, stay: bool = False) -> None:
    """Play a day in about so many seconds: on a local Kafka, or in this process if asked or if no broker can be had."""
    quiet_library_logs()
    with tempfile.TemporaryDirectory(prefix="rueda-demo-") as folder, ExitStack() as kafka:
        programme = Programme(rulebook, Path(folder, "venue.toml"))
        speed = programme.length.total_seconds() / seconds
        market: dict[str, Any] = {"data": Path(folder, "data"), "clock": programme.dawn, "speed": speed}
        # The demo runs the robots itself, since its script tells them what to do.
        host: Host = InProcess(programme.venue, robots=False, seed=0, ports={}, **market)
        if not in_process:
            settings = Settings(venue_file=programme.venue.path, doors=False, console=False, statistics=False, **market)
            try:
                host = OnKafka(kafka.enter_context(LocalVenue(settings, err.print)))
            except BrokerUnavailable as error:
                if stay:
                    raise
                err.print(f"No Kafka broker can be had: {error}")
        place = "on Kafka" if isinstance(host, OnKafka) else "in this process, without Kafka"
        out.print(f"A short {rulebook.upper()} day {place}, at {speed:.0f} times real speed.")
        asyncio.run(_perform(programme, host, Crowd(seed), speed))
        if stay:
            kafka.close()
            staying.stay(programme, rulebook, seed, err.print)


async def _perform(programme: Programme, host: Host, crowd: Crowd, speed: float) -> None:
    """Run the day to its end, and print its results. At each beat all hear the news, send their commands, and pause."""
    await host.open()
    async with aclosing(host):
        events = await host.follow()
        await host.post([(SUPERVISOR, officers.AdvanceClock(id="start", to=programme.start))])
        began = monotonic()
        board = Board(programme.venue)
        with board.live:
            while not board.is_over or programme.placements.under_way:
                host.watch()
                for event in events + await host.poll():
                    crowd.observe(event)
                    board.observe(event)
                    if news := programme.placements.observe(event):
                        board.tell(event.at, *news)
                events = []
                # Venue time is worked out, since asking a matcher for it would add commands to the day.
                now = programme.start + timedelta(seconds=(monotonic() - began) * speed)
                await host.post([*programme.due(now, crowd, board), *crowd.take()])
                board.show(now)
                await asyncio.sleep(_BEAT_SECONDS)
        programme.placements.show()
        summary = Summary()
        senders = [*host.venue.members, *host.venue.officers]
        for topic in (*topics.CLEARING, topics.PRICES, *map(topics.reports_of, senders)):
            for event in await host.history(topic):
                summary.add(event)
        out.print(summary)
