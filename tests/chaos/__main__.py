"""`make chaos`: spoil services, brokers and packets under load, then audit every trade."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path
from random import Random
from statistics import median

from tests.chaos.run import SERVICE_FAULTS, plan, run

parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
parser.add_argument("--faults", type=int, default=200, help="how many (default: 200)")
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

kinds = {}
for (target, fault), seconds in outages.items():
    what = "a broker" if target == "broker" else "a service" if fault in SERVICE_FAULTS else "the network:"
    kinds.setdefault(f"{what} {fault.partition(' ')[2] if ':' in what else fault}", []).extend(seconds)
print("\n| fault | times | median s | worst s |\n|---|--:|--:|--:|")
for kind, seconds in sorted(kinds.items()):
    print(f"| {kind} | {len(seconds)} | {median(seconds):.1f} | {max(seconds):.1f} |")
print(f"\n{sum(map(len, outages.values()))} faults; " + ", ".join(f"{n:,} {what}" for what, n in counts.items()) + ".")
print("Nothing was lost, doubled or reordered.")
