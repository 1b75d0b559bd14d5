"""What a closed market costs, beside the first release, which it takes from this clone's history."""

import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import psutil

from benchmarks import flows
from benchmarks.earlier import HERE, environment_for, tree_of
from benchmarks.results import Result
from rueda.client.data import DataFolder
from rueda.operate.hosting.processes import spawn, stop
from rueda.services import input_logs

FIRST_RELEASE = "40f26e6"
NIGHT = "2026-04-15T21:00"
# Java goes on compiling for a while.
SETTLE_SECONDS = 45
SECONDS = 60


def idle(folder: Path) -> Iterator[Result]:
    """Both run at once, each with its own Kafka and all that `rueda up` starts."""
    old = tree_of(FIRST_RELEASE, folder)
    venue_file = flows.write_venue(folder / "idle.toml", ["X"])
    with ExitStack() as stack:
        venues = [_start(tree, venue_file, folder / f"idle-{n}", stack) for n, tree in enumerate((HERE, old))]
        time.sleep(SETTLE_SECONDS)
        before = [(_cpu_seconds(process), _log_bytes(data)) for process, data in venues]
        time.sleep(SECONDS)
        ours, theirs = (_cpu_seconds(process) - cpu for (process, _), (cpu, _) in zip(venues, before, strict=True))
        grown = [_log_bytes(data) - size for (_, data), (_, size) in zip(venues, before, strict=True)]
    shares = [f"{cpu.total() / SECONDS:.1%} of a core" for cpu in (ours, theirs)]
    yield Result("CPU of a closed market", shares[0], f"0.1.0, {shares[1]}", ours.total() / theirs.total(), 0.33, True)
    for name, seconds in ours.most_common():
        yield Result(f"of which {name}", "", "", seconds / SECONDS * 100, None, unit="%")
    hourly = [f"{size * 3600 / SECONDS / 1e6:.2f} MB/h" for size in grown]
    yield Result("growth of its input logs", hourly[0], f"0.1.0, {hourly[1]}", grown[0] / grown[1], 0.02, True)


def _start(tree: Path, venue_file: Path, data: Path, stack: ExitStack) -> tuple[psutil.Process, DataFolder]:
    command = [sys.executable, "-P", "-m", "rueda", "up", str(venue_file), "--data", str(data)]
    process = spawn([*command, "--clock", NIGHT], log=data.with_suffix(".log"), env=environment_for(tree))
    stack.callback(stop, process, 30)
    while not DataFolder(data).address_file.exists():
        if process.poll() is not None:
            sys.exit(f"The venue did not start: {data.with_suffix('.log').read_text()}")
        time.sleep(0.2)
    return psutil.Process(process.pid), DataFolder(data)


def _cpu_seconds(venue: psutil.Process) -> Counter[str]:
    seconds: Counter[str] = Counter()
    for process in [venue, *venue.children(recursive=True)]:
        words = process.cmdline()
        name = (
            words[words.index("serve") + 1] if "serve" in words else "Kafka" if "kafka.Kafka" in words else "`rueda up`"
        )
        seconds[name] += sum(process.cpu_times()[:2])
    return seconds


def _log_bytes(data: DataFolder) -> int:
    return sum(file.stat().st_size for name in input_logs() for file in data.kafka.glob(f"*/data/{name}-[0-9]*/*.log"))
