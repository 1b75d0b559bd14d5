"""The book and the whole matcher against other order books, and the matcher's cost as its state grows."""

import gc
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any

from msgspec import json

from benchmarks import flows
from benchmarks.books import PEERS, Player, rueda_book
from benchmarks.flows import Flow
from benchmarks.pauses import pauses
from benchmarks.results import Result, best_times, collector_off, rate
from rueda import Simulator, load_venue
from rueda_gateway.machine import Gateway
from rueda_matcher.machine import SERVICE, Matcher
from rueda_schemas import Trade, topics

COUNT = 100_000
BATCH = 1000
SYMBOLS = [f"S{number}" for number in range(200)]

_decode = json.Decoder(SERVICE.message_type).decode


def input_log(venue_file: Path, commands: Iterable[tuple[datetime, dict[str, Any]]]) -> list[bytes]:
    """What the gateway would put on `orders`."""
    venue = load_venue(venue_file)
    gateway = Gateway(venue, lambda: "0")
    log = []
    for offset, (at, command) in enumerate(commands):
        gateway.set_time(venue.local(at))
        gateway.receive("M1", False, offset, json.encode(command))
        log += [json.encode(entry) for stream, entry in gateway.outbox.take() if stream.topic == topics.ORDERS]
    return log


def feed(matcher: Matcher, log: list[bytes]) -> tuple[float, int]:
    """Gives the seconds spent in the matcher, from decoded commands to events, and the volume traded."""
    seconds, volume = 0.0, 0
    with collector_off():
        for start in range(0, len(log), BATCH):
            batch = [_decode(value) for value in log[start : start + BATCH]]
            began = process_time()
            for message in batch:
                matcher.apply(message)
            events = matcher.outbox.take()
            seconds += process_time() - began
            volume += sum(event.quantity for _, event in events if type(event) is Trade)
    return seconds, volume


def _time_book(new_player: Callable[[], Player], flow: Flow) -> tuple[float, int]:
    with collector_off():
        play = new_player()
        play(flow.setup)
        began = process_time()
        volume = play(flow.timed)
        return process_time() - began, volume


def _time_matcher(log: list[bytes], timed: int) -> tuple[float, int]:
    matcher = Matcher(0)
    feed(matcher, log[:-timed])
    return feed(matcher, log[-timed:])


def against_peers(folder: Path) -> Iterator[Result]:
    venue_file = flows.write_venue(folder / "one.toml", ["X"])
    # liquibook searches a queue to cancel, so its rate falls as the flow goes on and the queues grow.
    long = flows.near_the_touch(4 * COUNT)._replace(name="near the touch, long")
    for flow in (long, flows.near_the_touch(COUNT), flows.thin_book(COUNT), flows.mostly_amends(COUNT)):
        count, log = len(flow.timed), input_log(venue_file, flows.timed_commands(flow.setup + flow.timed))
        players = {"book": rueda_book, **PEERS}
        contenders = {name: partial(_time_book, new_player, flow) for name, new_player in players.items()}
        times = best_times(contenders | {"matcher": partial(_time_matcher, log, count)}, rounds=3)
        fastest, faster = min(PEERS, key=times.__getitem__), min("liquibook", "pyorderbook", key=times.__getitem__)
        pairs = [("book", fastest, 1.5), *(("matcher", peer, 1 if peer == faster else None) for peer in PEERS)]
        for ours, peer, target in pairs:
            against = f"{peer}, {rate(count, times[peer])}"
            yield Result(f"{ours}, {flow.name}", rate(count, times[ours]), against, times[peer] / times[ours], target)


def growth(folder: Path) -> Iterator[Result]:
    venue_file = flows.write_venue(folder / "one.toml", ["X"])
    matchers, logs = [Matcher(0), Matcher(0)], []
    with collector_off():
        for matcher, resting in zip(matchers, (1000, 1_000_000), strict=True):
            flow = flows.near_the_touch(3 * COUNT, resting)
            log = input_log(venue_file, flows.timed_commands(flow.setup + flow.timed))
            feed(matcher, log[: -3 * COUNT])
            logs.append(log[-3 * COUNT :])
        del flow, log
        small, large = _in_turn(matchers, [log[:COUNT] for log in logs])
        yield _slowdown("time per command, a million resting", large, "1,000 resting", small)
        yield from pauses(matchers[1], logs[1][COUNT:], folder)
        del matchers, matcher

        venue_file = flows.write_venue(folder / "many.toml", SYMBOLS)
        logs = [input_log(venue_file, flows.full_day(count, SYMBOLS)) for count in (COUNT // 2, 5 * COUNT)]
        one, ten = _in_turn([Matcher(0), Matcher(0)], logs)
        yield _slowdown("time per command, ten times the day", ten, "a day of 50,000 on 200 instruments", one)


def _in_turn(matchers: list[Matcher], logs: list[list[bytes]]) -> list[float]:
    """Seconds per command. Each log is fed a tenth at a time, in turn."""
    seconds = [0.0] * len(logs)
    for tenth in range(10):
        for number, log in enumerate(logs):
            seconds[number] += feed(matchers[number], log[len(log) * tenth // 10 : len(log) * (tenth + 1) // 10])[0]
    return [each / len(log) for each, log in zip(seconds, logs, strict=True)]


def _slowdown(what: str, ours: float, against: str, base: float) -> Result:
    return Result(what, f"{ours * 1e6:.1f} µs", f"{against}, {base * 1e6:.1f} µs", ours / base, 1.5, at_most=True)


def memory(folder: Path) -> Iterator[Result]:
    venue_file = flows.write_venue(folder / "one.toml", ["X"])
    flow = flows.near_the_touch(COUNT, resting=COUNT)
    log = input_log(venue_file, flows.timed_commands(flow.setup + flow.timed))
    days = [list(flows.full_day(5000, ["X"], day)) for day in (0, 1, 7, 8, 14, 15)]

    def held() -> int:
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    matcher, empty = Matcher(0), held()
    feed(matcher, log[:-COUNT])
    resting = held()
    feed(matcher, log[-COUNT:])
    yield Result("memory per resting order", "", "", (resting - empty) / COUNT, 600, True, " B")
    yield Result("memory per finished command", "", "", (held() - resting) / COUNT, 200, True, " B")

    simulator, start, evenings = Simulator(load_venue(venue_file)), held(), []
    for day in days:
        for at, command in day:
            simulator.advance(at)
            simulator.send("M1", command)
        simulator.advance(at + timedelta(hours=1))
        simulator.take()
        evenings.append(held() - start)
    tracemalloc.stop()
    second, sixth = (f"{evenings[day] / 1e6:.1f} MB" for day in (1, 5))
    yield Result("memory after six days", sixth, f"after two, {second}", evenings[5] / evenings[1], 1.1, at_most=True)
