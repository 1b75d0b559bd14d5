"""A whole venue against the bare pipe, on one broker that flushes every write."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import count, islice
from pathlib import Path
from statistics import median, quantiles
from typing import Any

import psutil
from aiokafka import TopicPartition
from msgspec import json

from benchmarks import flows
from benchmarks.doors import by_fix, by_websocket
from benchmarks.load import drive
from benchmarks.results import Result, collector_off, rate
from rueda.operate.hosting.local_venue import LocalVenue, Settings
from rueda.operate.hosting.processes import spawn, stop
from rueda_bus.connection import Connection
from rueda_bus.event_loop import run
from rueda_bus.topics_admin import Topic, ensure_topics, sender_topics
from rueda_schemas import topics

FLOOD = 200_000
FIX_FLOOD = 20_000
FLOODS = 5
ROUNDS = 3
PIPE_RECORD_BYTES = 158
SECONDS = 3
TARGET_RATES = (100, 1000)
PLOT_RATES = (20, 100, 1000, 10_000, 20_000)
MEMBERS, INSTRUMENTS = 50, 2000
_PIPE = (("orders.pipe", "pipe.log"), ("pipe.log", "pipe.reports", "pipe.trades", "pipe.feed"))
_OURS, _FLOOR = "Rueda", "bare pipe"

# It sends a number of commands at a rate, and gives the seconds that each waited.
Sender = Callable[[int, Any], list[float]]
# By contender, the median and the 99th percentile in milliseconds.
Waits = dict[str, tuple[float, float]]


def on_kafka(folder: Path, plot: Path | None = None) -> Iterator[Result]:
    rates = PLOT_RATES if plot else TARGET_RATES
    operations = flows.near_the_touch(FLOOD * (FLOODS + 1) + sum(rates) * (SECONDS + 1) * ROUNDS, resting=0).timed
    values = [json.encode(flows.command_of(operation, number)) for number, operation in enumerate(operations)]
    padded = [value.ljust(PIPE_RECORD_BYTES) for value in values]
    with ExitStack() as stack:
        stack.enter_context(collector_off())
        venue = stack.enter_context(_venue(folder / "one", ["X", "Y"], members=2))
        address = venue.data.address()
        _start_pipe(Connection(address.bootstrap), folder, stack)
        senders = {
            _OURS: _sender(venue, _members(1), iter(values)),
            _FLOOR: _sender(venue, [("orders.pipe", TopicPartition("pipe.reports", 0))], iter(padded)),
        }
        doors: dict[str, Sender] = {
            "FIX": lambda orders, per_second: run(by_fix(address, orders, per_second)),
            "WebSocket": lambda orders, per_second: run(by_websocket(address, orders, per_second)),
        }
        yield from _floods(venue, senders, doors["FIX"])
        waits = {each: _waits(senders | (doors if each == 100 else {}), each) for each in rates}
    for per_second in TARGET_RATES:
        floor = waits[per_second][_FLOOR][0]
        against = f"the pipe's median, {floor:.0f} ms"
        for name, (middle, tail) in waits[per_second].items():
            what = {_OURS: "a committed report", _FLOOR: "the pipe"}.get(name, f"the answer over {name}")
            targets = (None, None) if name == _FLOOR else (0.7 if name == _OURS else 0.35, 1.5)
            for label, wait, target in zip(("median", "99th percentile"), (middle, tail), targets, strict=True):
                yield Result(
                    f"{label} to {what} at {per_second:,}/s", f"{wait:.1f} ms", against, wait / floor, target, True
                )
    if plot:
        _plot(waits, plot)


def many_members(folder: Path) -> Iterator[Result]:
    """Members take turns, and each order trades with the one before or after it."""
    with ExitStack() as stack:
        senders = {}
        for members, instruments in ((MEMBERS, INSTRUMENTS), (1, 1)):
            symbols = [f"S{number}" for number in range(instruments)]
            venue = stack.enter_context(_venue(folder / f"members-{members}", symbols, members))
            senders[str(members)] = _sender(venue, _members(members), _pairs(symbols))
            senders[str(members)](20_000, 5000)
        for per_second in TARGET_RATES:
            many, one = _waits(senders, per_second).values()
            for label, ours, other in zip(("median", "99th percentile"), many, one, strict=True):
                what = f"{label} at {per_second:,}/s, {MEMBERS} members and {INSTRUMENTS:,} instruments"
                yield Result(what, f"{ours:.1f} ms", f"one of each, {other:.1f} ms", ours / other, 2, True)


def _venue(folder: Path, symbols: list[str], members: int) -> LocalVenue:
    venue_file = flows.write_venue(folder.with_suffix(".toml"), symbols, members)
    return LocalVenue(
        Settings(venue_file=venue_file, data=folder, clock=flows.CONTINUOUS, console=False, statistics=False)
    )


def _members(number: int) -> list[tuple[str, TopicPartition]]:
    names = [f"M{each + 1}" for each in range(number)]
    return [(topics.orders_of(n), TopicPartition(topics.reports_of(n), topics.FIRST_MATCHER_PARTITION)) for n in names]


def _pairs(symbols: list[str]) -> Iterator[bytes]:
    for number in count():
        side, symbol = ("buy", "sell")[number % 2], symbols[number // 2 % len(symbols)]
        terms = {"symbol": symbol, "account": side, "side": side, "quantity": 1, "price": flows.MIDDLE}
        yield json.encode({"type": "new", "id": str(number)} | terms)


def _sender(venue: LocalVenue, ends: list[tuple[str, TopicPartition]], unsent: Iterator[bytes]) -> Sender:
    connection = Connection(venue.data.address().bootstrap)
    return lambda number, per_second: run(drive(connection, ends, list(islice(unsent, number)), per_second))


def _floods(venue: LocalVenue, senders: dict[str, Sender], fix: Sender) -> Iterator[Result]:
    for send in senders.values():
        send(FLOOD, None)
    before = _cpu_seconds(venue)
    floods = [[send(FLOOD, None)[-1] for send in senders.values()] for _ in range(FLOODS)]
    ours, floor = map(median, zip(*floods, strict=True))
    yield Result("commands through Kafka", rate(FLOOD, ours), f"bare pipe, {rate(FLOOD, floor)}", floor / ours, 0.65)
    after = _cpu_seconds(venue)
    for name in ("gateway", "matcher", "closing"):
        each = (after[name] - before[name]) / FLOOD / FLOODS * 1e6
        yield Result(f"CPU per command, {name}", "", "", each, None, unit=" µs")
    held = psutil.Process(venue.children["gateway"].process.pid).memory_info().rss / 1e6
    yield Result("the gateway's memory after the floods", "", "", held, None, unit=" MB")

    seconds = median(fix(FIX_FLOOD, None)[-1] for _ in range(ROUNDS))
    against = f"through Kafka, {rate(FLOOD, ours)}"
    ratio = FIX_FLOOD / seconds / (FLOOD / ours)
    yield Result("orders through one FIX session", f"{FIX_FLOOD / seconds / 1000:.1f}k/s", against, ratio, 0.2)
    each = (_cpu_seconds(venue)["doors"] - after["doors"]) / FIX_FLOOD / ROUNDS * 1e6
    yield Result("CPU per order, doors", "", "", each, None, unit=" µs")


def _waits(senders: dict[str, Sender], per_second: int) -> Waits:
    samples: dict[str, list[float]] = defaultdict(list)
    for name, send in [*senders.items()] * ROUNDS:
        # The first second of each turn is a warm-up.
        samples[name] += send(per_second * (SECONDS + 1), per_second)[per_second:]
    return {name: (median(each) * 1000, quantiles(each, n=100)[98] * 1000) for name, each in samples.items()}


def _start_pipe(connection: Connection, folder: Path, stack: ExitStack) -> None:
    plain = [name for source, *targets in _PIPE for name in (f"{source}.position", *targets)]
    run(ensure_topics(connection, [sender_topics("pipe", False, 1)[1], *map(Topic, plain)]))
    for names in _PIPE:
        command = [sys.executable, "-m", "benchmarks.pipe", connection.bootstrap, *names]
        stack.callback(stop, spawn(command, log=folder / "pipe.log", cwd=Path(__file__).parents[1]))


def _cpu_seconds(venue: LocalVenue) -> dict[str, float]:
    pids = {name: venue.children[name].process.pid for name in ("gateway", "matcher", "closing", "doors")}
    return {name: sum(psutil.Process(pid).cpu_times()[:2]) for name, pid in pids.items()}


def _plot(waits: dict[int, Waits], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    for colour, name in (("#0b5cad", _OURS), ("#777777", _FLOOR)):
        for column, (label, style) in enumerate((("median", "o-"), ("99th percentile", "o--"))):
            axes.plot(
                list(waits),
                [each[name][column] for each in waits.values()],
                style,
                color=colour,
                label=f"{name}, {label}",
            )
    axes.set(xscale="log", xlabel="commands a second", ylabel="ms to the committed report", ylim=0)
    axes.set_xticks(PLOT_RATES, [f"{each:,}" for each in PLOT_RATES], fontsize=8)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)
