"""`make chaos`: kill and freeze services and brokers under load, then audit every trade."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path
from random import Random
from statistics import median

from tests.chaos.run import plan, run

parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
parser.add_argument("--faults", type=int, default=50, help="how many, at least (default: 50)")
parser.add_argument("--seed", type=int, default=0, help="of the faults and the orders (default: 0)")
options = parser.parse_args()
sys.stdout.reconfigure(line_buffering=True)

folder = Path(tempfile.mkdtemp(prefix="rueda-chaos-"))
print(f"The logs are in {folder}, and are kept if the run fails.")
try:
    outages, counts = run(folder, plan(options.faults, Random(options.seed)), options.seed, print)
except KeyboardInterrupt:
    sys.exit("Stopped.")
shutil.rmtree(folder)

print("\n| what | fault | times | median s | worst s |\n|---|---|--:|--:|--:|")
for (target, fault), seconds in sorted(outages.items()):
    print(f"| {target} | {fault} | {len(seconds)} | {median(seconds):.1f} | {max(seconds):.1f} |")
print(f"\n{sum(map(len, outages.values()))} faults; " + ", ".join(f"{n:,} {what}" for what, n in counts.items()) + ".")
print("Nothing was lost, doubled or reordered.")
