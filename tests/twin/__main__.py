"""The twin's long run: `make twin`, or `python -m tests.twin --operations 100 --seed 1`."""

import argparse
import tempfile
import time
from collections import Counter
from pathlib import Path

from rueda_bus.connection import quiet_library_logs
from tests.twin.operations import OPERATIONS, kill, restart, upgrade
from tests.twin.run import twin_run

parser = argparse.ArgumentParser(description="Operates on a venue on Kafka, and compares it with a twin left alone.")
parser.add_argument("--operations", type=int, default=100, help="how many to draw in all")
parser.add_argument("--per-venue", type=int, default=34, help="after so many it starts another venue on 0.2.0")
parser.add_argument("--seed", type=int, default=1, help="that of the first venue")
parser.add_argument("--bootstrap", help="a cluster that it may empty, which is quicker than a Kafka for each venue")
options = parser.parse_args()

quiet_library_logs()
done, acts, answers, seed = Counter(), 0, 0, options.seed
while (left := options.operations - done.total()) > 0:
    folder = Path(tempfile.mkdtemp(prefix="rueda-twin-"))
    print(f"Seed {seed}, in {folder}", flush=True)
    with twin_run(
        folder, seed, options.bootstrap, say=lambda text: print(f"{time.strftime('%X')} {text}", flush=True)
    ) as run:
        before_upgrade = [run.random.choice((kill, restart)) for _ in range(run.random.randint(0, 2))]
        drawn = [*before_upgrade, upgrade, *run.random.choices(OPERATIONS, k=options.per_venue)]
        for operation in drawn[: min(left, options.per_venue)]:
            for _ in range(run.random.choice((1, 1, 2))):
                run.step()
            run.operate(operation)
            done[operation.__name__] += 1
    acts, answers, seed = acts + run.acts, answers + run.answers, seed + 1
print(f"The twin agreed through {done.total()} operations, {acts} acts and {answers} questions: {dict(done)}")
