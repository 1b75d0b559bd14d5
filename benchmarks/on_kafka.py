"""A whole venue against the bare pipe, on one broker that flushes every write."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from statistics import median, quantiles

import psutil
from aiokafka import TopicPartition
from msgspec import json

from benchmarks import flows
from benchmarks.load import drive
from benchmarks.results import Result, collector_off, rate
from rueda.cli.options import run
from rueda.hosting.local_venue import LocalVenue, Settings
from rueda.hosting.processes import spawn, stop
from rueda_bus.connection import Connection
from rueda_bus.topics_admin import Topic, ensure_topics, sender_topics
from rueda_schemas import topics

FLOOD = 200_000
FLOODS = 5
ROUNDS = 3
PIPE_RECORD_BYTES = 158
SECONDS = 2
TARGET_RATES = (1000, 10_000)
PLOT_RATES = (20, 100, 1000, 10_000, 20_000)
_PIPE = (("orders.pipe", "pipe.log"), ("pipe.log", "pipe.reports", "pipe.trades", "pipe.feed"))
_ENDS = {
    "Rueda": (topics.orders_of("M1"), TopicPartition(topics.reports_of("M1"), topics.FIRST_MATCHER_PARTITION)),
    "bare pipe": ("orders.pipe", TopicPartition("pipe.reports", 0)),
}

# By contender and rate, the median and the 99th percentile in milliseconds.
Latencies = dict[str, dict[int, tuple[float, float]]]


def on_kafka(folder: Path, plot: Path | None = None) -> Iterator[Result]:
    rates = PLOT_RATES if plot else TARGET_RATES
    operations = flows.near_the_touch(FLOOD * (FLOODS + 1) + sum(rates) * (SECONDS + 1) * ROUNDS, resting=0).timed
    values = [json.encode(flows.command_of(operation, number)) for number, operation in enumerate(operations)]
    unsent = {"Rueda": iter(values), "bare pipe": iter([value.ljust(PIPE_RECORD_BYTES) for value in values])}
    venue_file = flows.write_venue(folder / "one.toml", ["X"])
    only_trading = {"doors": False, "console": False, "statistics": False}
    settings = Settings(venue_file=venue_file, data=folder / "data", clock=flows.CONTINUOUS, **only_trading)  # type: ignore[arg-type]
    with ExitStack() as stack:
        stack.enter_context(collector_off())
        venue = stack.enter_context(LocalVenue(settings))
        connection = Connection(venue.data.address().bootstrap)
        _start_pipe(connection, folder, stack)

        def send(name: str, count: int, per_second: int | None) -> list[float]:
            return run(drive(connection, *_ENDS[name], list(islice(unsent[name], count)), per_second))

        for name in _ENDS:
            send(name, FLOOD, None)
        cpu_before = _cpu_seconds(venue)
        floods = [{name: send(name, FLOOD, None)[-1] for name in _ENDS} for _ in range(FLOODS)]
        ours, floor = (median(each[name] for each in floods) for name in _ENDS)
        yield Result("commands through Kafka", rate(FLOOD, ours), f"bare pipe, {rate(FLOOD, floor)}", floor / ours, 0.5)
        for name, seconds in _cpu_seconds(venue).items():
            yield Result(
                f"CPU per command, {name}",
                "",
                "",
                (seconds - cpu_before[name]) / FLOOD / FLOODS * 1e6,
                None,
                unit=" µs",
            )

        held = psutil.Process(venue.children["gateway"].process.pid).memory_info().rss / 1e6
        yield Result("the gateway's memory after the floods", "", "", held, None, unit=" MB")

        latencies: Latencies = defaultdict(dict)
        for per_second in rates:
            samples: dict[str, list[float]] = defaultdict(list)
            for name in [*_ENDS] * ROUNDS:
                # The first second of each turn is a warm-up.
                samples[name] += send(name, per_second * (SECONDS + 1), per_second)[per_second:]
            for name, seconds_each in samples.items():
                cuts = quantiles(seconds_each, n=100)
                latencies[name][per_second] = (cuts[49] * 1000, cuts[98] * 1000)
            for column, label in enumerate(("median", "99th percentile") if per_second in TARGET_RATES else ()):
                ours, floor = (latencies[name][per_second][column] for name in _ENDS)
                yield Result(
                    f"{label} at {per_second:,}/s",
                    f"{ours:.0f} ms",
                    f"bare pipe, {floor:.0f} ms",
                    ours / floor,
                    1.5,
                    True,
                )
    if plot:
        _plot(latencies, plot)


def _start_pipe(connection: Connection, folder: Path, stack: ExitStack) -> None:
    plain = [name for source, *targets in _PIPE for name in (f"{source}.position", *targets)]
    run(ensure_topics(connection, [sender_topics("pipe", False, 1)[1], *map(Topic, plain)]))
    for names in _PIPE:
        command = [sys.executable, "-m", "benchmarks.pipe", connection.bootstrap, *names]
        stack.callback(stop, spawn(command, log=folder / "pipe.log", cwd=Path(__file__).parents[1]))


def _cpu_seconds(venue: LocalVenue) -> dict[str, float]:
    pids = {name: venue.children[name].process.pid for name in ("gateway", "matcher", "closing")}
    return {name: sum(psutil.Process(pid).cpu_times()[:2]) for name, pid in pids.items()}


def _plot(latencies: Latencies, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    for colour, (name, by_rate) in zip(("#0b5cad", "#777777"), latencies.items(), strict=True):
        for column, (label, style) in enumerate((("median", "o-"), ("99th percentile", "o--"))):
            axes.plot(
                list(by_rate),
                [each[column] for each in by_rate.values()],
                style,
                color=colour,
                label=f"{name}, {label}",
            )
    axes.set(xscale="log", xlabel="commands a second", ylabel="ms to the committed report", ylim=0)
    axes.set_xticks(PLOT_RATES, [f"{each:,}" for each in PLOT_RATES], fontsize=8)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)
