"""The test market: a fresh venue for each test, and a long recording."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from random import Random
from time import perf_counter

import psutil

from benchmarks.results import Result
from rueda.testing import open_sandbox

TESTS = 100
MESSAGES, FIRST_MESSAGES = 1_000_000, 100_000
_TEST = """
import pyRofex, pytest

@pytest.mark.parametrize("size", range(1, {count} + 1))
def test_an_order_fills({fixture}, size):
    {fixture}.connect_pyrofex(account="1001")
    {fixture}.sell("GGAL", size, 1000)
    pyRofex.send_order("MERV - XMEV - GGAL - 24hs", size, pyRofex.OrderType.LIMIT, pyRofex.Side.BUY, price=1000)
    assert [trade.quantity for trade in {fixture}.trades("GGAL")] == [size]
"""
_START = """
import time
began = time.perf_counter()
from rueda.testing import open_sandbox
with open_sandbox(kafka=False):
    print(time.perf_counter() - began)
"""


def small_tests(folder: Path) -> Iterator[Result]:
    seconds = {}
    for fixture, count in (("rueda_market", TESTS), ("rueda_venue", 2)):
        (path := folder / f"test_{fixture}.py").write_text(_TEST.format(fixture=fixture, count=count))
        began = perf_counter()
        subprocess.run([sys.executable, "-m", "pytest", path], cwd=folder, check=True, capture_output=True)
        seconds[fixture] = (perf_counter() - began) / count
    ours, on_kafka = seconds.values()
    yield Result(f"{TESTS} pyRofex tests, each on a fresh market", "", "", ours * TESTS, 60, True, unit=" s")
    yield Result("one such test", f"{ours * 1000:.0f} ms", f"on Kafka, {on_kafka:.1f} s", ours / on_kafka, None)
    start = min(float(subprocess.check_output([sys.executable, "-c", _START])) for _ in range(3))
    yield Result("a process's first market, with its imports", "", "", start, 1, True, unit=" s")


def long_recording(folder: Path) -> Iterator[Result]:
    """Five levels a side, of which one changes in each message. One message in twenty has a trade."""
    chance, sizes, volume = Random(0), [1000] * 10, 0
    held, seconds, path = [], 0.0, folder / "recording.txt"
    with open_sandbox(kafka=False) as market:
        for count in (FIRST_MESSAGES, MESSAGES - FIRST_MESSAGES):
            with path.open("w") as file:
                for _ in range(count):
                    sizes[chance.randrange(10)] = chance.randrange(1, 5000)
                    volume += 100 * (chance.random() < 0.05)
                    levels = [{"price": 79_960 + 10 * step, "size": size} for step, size in enumerate(sizes)]
                    data = {"BI": levels[4::-1], "OF": levels[5:], "LA": {"price": 80_000, "size": 100}, "NV": volume}
                    print({"instrumentId": {"symbol": "MERV - XMEV - AL30 - 24hs"}, "marketData": data}, file=file)
            began = perf_counter()
            if market.play(path).messages != count:
                raise RuntimeError("some messages were not played, so the figures do not count")
            seconds += perf_counter() - began
            held.append(psutil.Process().memory_info().rss / 1e6)
    against = f"after {FIRST_MESSAGES:,}, {held[0]:.0f} MB"
    yield Result(f"memory after {MESSAGES:,} messages", f"{held[1]:.0f} MB", against, held[1] / held[0], 1.2, True)
    yield Result("messages played a second", "", "", MESSAGES / seconds, None, unit="")
