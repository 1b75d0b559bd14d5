"""`make bench`: Rueda against other order books, against a bare Kafka pipe, and against itself at a smaller size."""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks import matching
from benchmarks.earlier import LAST_RELEASE, against_earlier
from benchmarks.idle import idle
from benchmarks.on_kafka import many_members, on_kafka
from benchmarks.programs import programs
from benchmarks.pruning import pruning
from benchmarks.results import HEADER, Result
from benchmarks.sandbox import long_recording, small_tests

PARTS: dict[str, Callable[[Path], Iterator[Result]]] = {
    "peers": matching.against_peers,
    "earlier": against_earlier,
    "programs": programs,
    "growth": matching.growth,
    "memory": matching.memory,
    "kafka": on_kafka,
    "members": many_members,
    "idle": idle,
    "tests": small_tests,
    "recording": long_recording,
    "pruning": pruning,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--plot", type=Path, help="also measure more rates, and draw latency against load to this file")
    parser.add_argument("--against", default=LAST_RELEASE, metavar="COMMIT", help="the commit that `earlier` runs")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"there is no part {min(unknown)!r}; use {', '.join(PARTS)}")
    parts = PARTS | {"kafka": partial(on_kafka, plot=options.plot)}
    parts["earlier"] = partial(against_earlier, commit=options.against)
    print(HEADER, flush=True)
    with tempfile.TemporaryDirectory(prefix="rueda-bench-") as folder:
        for name in options.parts or parts:
            for result in parts[name](Path(folder)):
                print(result.row(), flush=True)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Stopped.")
