"""A venue on real Kafka that is pruned every day, on its sixtieth day against its sixth."""

import shutil
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, timedelta
from itertools import count, islice
from math import inf
from pathlib import Path
from unittest.mock import patch

import psutil
from aiokafka import TopicPartition
from msgspec import json

from benchmarks import flows
from benchmarks.load import drive
from benchmarks.results import Result
from rueda import Client, load_venue
from rueda.operate.hosting.local_venue import LocalVenue, Settings
from rueda.operate.kafka import settings as kafka_settings
from rueda.operate.upkeep.prune import prune
from rueda_bus import topics_admin
from rueda_bus.connection import Connection
from rueda_bus.event_loop import run
from rueda_schemas import topics

EARLY, LATE = 6, 60
COMMANDS_A_DAY = 3000
# A day lasts seconds here, so Kafka must close and delete its files in seconds too.
_FAST_SEGMENTS = {"segment.ms": "500"}
_FAST_DELETION = {
    "log.retention.check.interval.ms": 1000,
    "log.initial.task.delay.ms": 0,
    "log.segment.delete.delay.ms": 0,
}
_DELETION_SECONDS = 4
_STARTS = 3


def pruning(folder: Path) -> Iterator[Result]:
    venue_file = flows.write_venue(folder / "pruned.toml", ["X"])
    venue_file.write_text('officers.supervisor = ["S1"]\n' + venue_file.read_text())
    calendar = load_venue(venue_file).calendar
    dates = (flows.CONTINUOUS.date() + timedelta(ahead) for ahead in count(1))
    days = (day for day in dates if calendar.is_trading_day(day))
    settings = Settings(venue_file=venue_file, data=folder / "pruned", clock=flows.CONTINUOUS)
    sizes, starts = [], dict[Path, float]()
    with patch.dict(topics_admin._DAILY, _FAST_SEGMENTS), patch.dict(kafka_settings._COMMON, _FAST_DELETION):
        for number in (EARLY, LATE - EARLY):
            with LocalVenue(settings) as venue:
                for day in islice(days, number):
                    print(day, end="\r", file=sys.stderr)
                    _trade_and_prune(venue, day, folder / "archives")
                time.sleep(_DELETION_SECONDS)
                memory = sum(each.memory_info().rss for each in _services(venue))
            # Only now has each service saved a snapshot.
            sizes.append((_disk(venue) / 1e6, memory / 1e6))
            starts[shutil.copytree(settings.data, folder / f"after-{number}")] = inf
        # The two take turns, so that a slow spell of the machine falls on both.
        for copy in [*starts] * _STARTS:
            with LocalVenue(replace(settings, data=copy)) as venue:
                starts[copy] = min(starts[copy], sum(sum(each.cpu_times()[:2]) for each in _services(venue)))
    figures = [(*size, seconds) for size, seconds in zip(sizes, starts.values(), strict=True)]
    measures = (("disk", "MB"), ("memory of the services", "MB"), ("CPU of the services at start-up", "s"))
    for (what, unit), early, late in zip(measures, *figures, strict=True):
        against = f"day {EARLY}, {early:.1f} {unit}"
        yield Result(f"{what}, day {LATE}", f"{late:.1f} {unit}", against, late / early, 1.2, at_most=True)


def _trade_and_prune(venue: LocalVenue, day: date, archives: Path) -> None:
    async def advance() -> None:
        async with Client.from_data(venue.data.path, "S1", timeout=60) as client:
            to = f"{datetime.combine(day, flows.CONTINUOUS.time()).isoformat()}-03:00"
            await client.send({"type": "advance_clock", "id": to, "to": to})

    run(advance())
    operations = flows.near_the_touch(COMMANDS_A_DAY, resting=0).timed
    values = [json.encode(flows.command_of(operation, number)) for number, operation in enumerate(operations)]
    connection = Connection(venue.data.address().bootstrap)
    reports = TopicPartition(topics.reports_of("M1"), topics.FIRST_MATCHER_PARTITION)
    run(drive(connection, [(topics.orders_of("M1"), reports)], values, None))
    run(prune(connection, day, archives, lambda _: None))


def _services(venue: LocalVenue) -> list[psutil.Process]:
    return [psutil.Process(child.process.pid) for child in venue.children.values()]


def _disk(venue: LocalVenue) -> int:
    """The venue's records and its other files. Kafka's own topics and the text logs are bounded by size."""
    segments = [path for path in venue.data.kafka.glob("*/*/*/*.log") if not path.parent.name.startswith("__")]
    others = [path for name in ("doors", "snapshots") for path in (venue.data.path / name).rglob("*")]
    return sum(path.stat().st_size for path in segments + others)
