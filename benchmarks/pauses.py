"""What a snapshot and the garbage collector add to the waiting time of commands, in the matcher's own process."""

import gc
from collections.abc import Iterator
from pathlib import Path
from statistics import quantiles
from time import perf_counter

from msgspec import json

from benchmarks.results import Result
from rueda_bus.snapshots import Snapshot, SnapshotStore
from rueda_bus.worker import Outputs
from rueda_matcher.machine import SERVICE, Matcher

# At 10,000 a second, what arrives between two collections.
BATCH = 500

_decode = json.Decoder(SERVICE.message_type).decode


def pauses(matcher: Matcher, log: list[bytes], folder: Path) -> Iterator[Result]:
    """Half of the log runs undisturbed. The other half has a snapshot at its start and a collection in each batch."""
    batches = [log[start : start + BATCH] for start in range(0, len(log), BATCH)]
    half = len(batches) // 2
    plain = [_apply(matcher, batch) for batch in batches[:half]]

    gc.collect(0)
    store, began = SnapshotStore(folder / "snapshot"), perf_counter()
    store.save(lambda: Snapshot("", {}, matcher.dump()))
    fork = perf_counter() - began
    disturbed, collections = [], []
    for batch in batches[half:]:
        seconds, began = _apply(matcher, batch), perf_counter()
        gc.collect(0)
        collections.append(perf_counter() - began)
        disturbed.append(seconds + collections[-1])
    disturbed[0] += fork
    store.wait()

    yield Result("pause to start a snapshot, a million resting", "", "", fork * 1000, None, unit=" ms")
    yield Result("longest garbage collection", "", "", max(collections) * 1e6, None, unit=" µs")
    ours, base = (quantiles(seconds, n=100, method="inclusive")[98] * 1000 for seconds in (disturbed, plain))
    what = f"99th percentile of a batch of {BATCH}, with both"
    yield Result(what, f"{ours:.1f} ms", f"with neither, {base:.1f} ms", ours - base, None, unit=" ms more")


def _apply(matcher: Matcher, batch: list[bytes]) -> float:
    began = perf_counter()
    for value in batch:
        matcher.apply(_decode(value))
    Outputs(matcher.outbox.take())
    return perf_counter() - began
