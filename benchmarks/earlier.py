"""The matcher's cost for a command, beside that of an earlier commit, which it takes from this clone's history."""

import os
import sys
import tarfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from subprocess import PIPE, Popen, run

from benchmarks.results import Result, best_times

HERE = Path(__file__).parents[1]
LAST_RELEASE = "b745123"
FLOWS = {"near_the_touch": "near the touch", "thin_book": "a thin book", "mostly_amends": "mostly amends"}
COUNT = 50_000
ROUNDS = 15

# Each commit runs this on its own code. For each line that it is sent, it times one round.
_ROUNDS = """
import pathlib, sys
from benchmarks import flows, matching
name, count, venue_file = sys.argv[1:]
flow = getattr(flows, name)(int(count))
venue = flows.write_venue(pathlib.Path(venue_file), ["X"])
log = matching.input_log(venue, flows.timed_commands(flow.setup + flow.timed))
for _ in sys.stdin:
    print(*matching._time_matcher(log, len(flow.timed)), flush=True)
"""


def tree_of(commit: str, folder: Path) -> Path:
    """Unpack a commit of this clone in a folder, and return where it is."""
    tree = folder / f"commit-{commit.replace('/', '-')}"
    packed = folder / "commit.tar"
    run(["git", "archive", "--output", packed, commit], cwd=HERE, check=True)
    with tarfile.open(packed) as archive:
        archive.extractall(tree, filter="data")
    return tree


def environment_for(tree: Path) -> dict[str, str]:
    """Return the environment in which Python imports Rueda from a tree."""
    roots = [tree, tree / "schemas", tree / "libs", *(tree / "services").iterdir()]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, roots))}


def against_earlier(folder: Path, commit: str = LAST_RELEASE) -> Iterator[Result]:
    """Time the same flows under both commits, which take turns, and keep each one's best round."""
    trees = {"ours": HERE, "theirs": tree_of(commit, folder)}
    for flow, title in FLOWS.items():
        with ExitStack() as stack:
            contenders = {}
            for name, tree in trees.items():
                command = [sys.executable, "-P", "-c", _ROUNDS, flow, str(COUNT), str(folder / f"{name}.toml")]
                process = Popen(command, env=environment_for(tree), text=True, stdin=PIPE, stdout=PIPE)
                contenders[name] = partial(_round, stack.enter_context(process))
            times = best_times(contenders, ROUNDS)
        ours, theirs = (f"{times[name] / COUNT * 1e6:.2f} µs" for name in trees)
        ratio = times["ours"] / times["theirs"]
        yield Result(f"time per command, {title}", ours, f"{commit}, {theirs}", ratio, 1.05, at_most=True)


def _round(process: Popen[str]) -> tuple[float, int]:
    print(file=process.stdin, flush=True)
    answer = process.stdout.readline() if process.stdout else ""
    if not answer:
        sys.exit("One of the two commits could not run the benchmark; its error is above.")
    seconds, volume = answer.split()
    return float(seconds), int(volume)
