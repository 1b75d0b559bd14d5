"""Measuring contenders in turn, and showing each ratio beside its target."""

import gc
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

# A contender gives its seconds and the volume that it traded.
Contender = Callable[[], tuple[float, int]]


class Result(NamedTuple):
    what: str
    ours: str
    against: str
    figure: float
    target: float | None
    at_most: bool = False
    unit: str = "×"

    @property
    def is_met(self) -> bool:
        return self.target is None or (self.figure <= self.target if self.at_most else self.figure >= self.target)

    def row(self) -> str:
        figure = f"{self.figure:.2f}×" if self.unit == "×" else f"{self.figure:.{int(self.figure < 20)}f}{self.unit}"
        target = "" if self.target is None else f"{'≤' if self.at_most else '≥'} {self.target:g}{self.unit}"
        verdict = target if self.is_met else f"{target} **missed**"
        return f"| {self.what} | {self.ours} | {self.against} | {figure} | {verdict} |"


HEADER = "| what | Rueda | against | result | target |\n|---|--:|---|--:|---|"


def best_times(contenders: Mapping[str, Contender], rounds: int) -> dict[str, float]:
    """They take turns, so that a slow spell of the machine falls on all, and must agree on the volume."""
    runs = [(name, *contend()) for _ in range(rounds) for name, contend in contenders.items()]
    volumes = {name: volume for name, _, volume in runs}
    if len({volume for _, _, volume in runs}) != 1 or not runs[0][2]:
        sys.exit(f"The contenders disagree on the volume traded, so their times do not count: {volumes}")
    return {name: min(seconds for each, seconds, _ in runs if each == name) for name in contenders}


def rate(count: float, seconds: float = 1) -> str:
    return f"{count / seconds / 1000:,.0f}k/s"


@contextmanager
def collector_off() -> Iterator[None]:
    """For every contender alike. Rueda's services collect only young objects."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
