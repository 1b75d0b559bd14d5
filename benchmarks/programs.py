"""`rueda simulate` and `rueda replay` as whole processes, start-up included."""

import os
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from msgspec import json

from benchmarks import flows
from benchmarks.matching import SYMBOLS
from benchmarks.results import Result, best_times, rate
from rueda import Simulator, load_venue
from rueda.records.replay.archive import ArchiveWriter, Part
from rueda.services import SERVICES
from rueda_bus.checkpoints import key_of
from rueda_schemas import topics

COUNT = 200_000
RUEDA = [sys.executable, "-m", "rueda"]

Commands = Iterable[tuple[datetime, dict[str, Any]]]


def _write_script(path: Path, commands: Commands) -> Path:
    path.write_bytes(json.Encoder().encode_lines([{"at": at, "member": "M1"} | command for at, command in commands]))
    return path


def _run(command: list[Any], output: Path, count: str) -> tuple[float, int]:
    """Gives the seconds, and the `volume` or the number of `trades` that the program printed."""
    with output.open("wb") as file:
        began = perf_counter()
        subprocess.run(command, stdout=file, check=True, env=os.environ | {"PYTHONUNBUFFERED": ""})
        seconds = perf_counter() - began
    with output.open("rb") as file:
        lines = [json.decode(line) for line in file if b'"trades"' in line[:20] or b'"digest"' in line]
    if count == "volume":
        return seconds, sum(line["quantity"] for line in lines)
    return seconds, lines[0].get("trades", len(lines))


def write_archive(path: Path, venue_file: Path, commands: Commands) -> Path:
    """As `rueda export` would write the day, had it run on Kafka."""
    simulator = Simulator(load_venue(venue_file), keep_log=True)
    for at, command in commands:
        simulator.advance(at)
        simulator.send("M1", command)
    streams = defaultdict(list)
    for stream, message in simulator.take_by_stream():
        streams[key_of(stream.topic, stream.partition)].append(json.encode(message))
    parts = []
    with ArchiveWriter(path) as writer:
        for service in (SERVICES["matcher"], SERVICES["closing"]):
            inputs = {key: len(streams[key]) for key in (key_of(topic, 0) for topic in service.inputs)}
            outputs = [key_of(topic, 0) for topic in service.outputs]
            outputs += [key_of(topics.reports_of("M1"), service.answers_from)] if service.answers_from else []
            streams |= {name: streams[name] for name in outputs}
            parts.append(Part(service.name, 0, inputs, inputs, outputs))
            writer.add_checkpoint(parts[-1], service.create(0, None).dump())
        for name, values in streams.items():
            with writer.stream(name) as append:
                append(values)
        writer.finish(at.date(), False, parts)
    return path


def programs(folder: Path) -> Iterator[Result]:
    output = folder / "output.jsonl"
    venue_file = flows.write_venue(folder / "one.toml", ["X"])
    script = _write_script(folder / "one.jsonl", flows.timed_commands(flows.near_the_touch(COUNT, 0).timed))
    commands: dict[str, list[Any]] = {
        "simulate": [*RUEDA, "simulate", venue_file, script, "--json"],
        "peer": [sys.executable, Path(__file__).with_name("wrapped_peer.py"), script],
    }
    times = best_times({name: partial(_run, each, output, "volume") for name, each in commands.items()}, rounds=2)
    against = f"pyorderbook wrapped, {rate(COUNT, times['peer'])}"
    yield Result(
        "`rueda simulate --json`", rate(COUNT, times["simulate"]), against, times["peer"] / times["simulate"], 1
    )

    venue_file = flows.write_venue(folder / "many.toml", SYMBOLS)
    day = list(flows.full_day(COUNT // 4, SYMBOLS))
    commands = {
        "simulate": [*RUEDA, "simulate", venue_file, _write_script(folder / "day.jsonl", day), "--json"],
        "replay": [*RUEDA, "replay", write_archive(folder / "day.rueda", venue_file, day), "--json"],
    }
    times = best_times({name: partial(_run, each, output, "trades") for name, each in commands.items()}, rounds=2)
    against = f"`rueda simulate`, {rate(len(day), times['simulate'])}"
    what = "`rueda replay`, a day on 200 instruments"
    yield Result(what, rate(len(day), times["replay"]), against, times["simulate"] / times["replay"], 1)
