"""Sends SIGTERM to a venue's single broker under load, again and again. After each, all must be healthy and trading."""

import argparse
import os
import shutil
import signal
import tempfile
import time
from pathlib import Path
from random import Random
from statistics import median

from tests.chaos.senders import Senders
from tests.support.live import MORNING, json_lines, live_venue, wait_for
from tests.support.random_days import SYMBOLS, random_venue


def run(folder, times, say=lambda text: None):
    """Gives the seconds of each outage, and the trades that the day's replay proves."""
    random, outages = Random(0), []
    venue_file = random_venue(folder, "byma", close="20:00")
    with (
        live_venue(venue_file, doors=True, console=True, statistics=True, monitor=True) as live,
        Senders(live.bootstrap, 0, per_second=200, today=MORNING.date()) as senders,
    ):
        running = live.running

        def until(condition):
            wait_for(lambda: running.watch() or condition(), 180)

        for number in range(1, times + 1):
            time.sleep(0.5 + random.random())
            pid, began = running.broker.pid(), time.monotonic()
            os.kill(pid, signal.SIGTERM)
            until(lambda pid=pid: running.broker.pid() != pid)
            for symbol in SYMBOLS:
                senders.send("M1", {"type": "cancel", "id": f"p{number}{symbol}", "symbol": symbol, "order": "none"})
            until(lambda number=number: all(f"p{number}{symbol}" in senders.answered_at for symbol in SYMBOLS))
            outages.append(time.monotonic() - began)
            until(lambda: all(child.is_ready() for child in running.children.values()))
            say(f"{number:3} of {times}: trading again after {outages[-1]:.1f} s")
        senders.loading = False
        sent = time.monotonic()
        until(lambda: senders.have_answers(sent))
        assert '"critical"' not in running.children["monitor"].log.read_text()
        say(f"{sum(c.log.read_text().count('left open') for c in running.children.values())} lost markers were mended.")
        [proof] = json_lines(live.rueda("replay", "--date", MORNING.date(), "--json").stdout)
    return outages, proof["trades"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.chaos.sigterms", description=__doc__)
    parser.add_argument("--count", type=int, default=50, help="how many (default: 50)")
    folder = Path(tempfile.mkdtemp(prefix="rueda-sigterms-"))
    print(f"The logs are in {folder}, and are kept if the run fails.")
    seconds, trades = run(folder, parser.parse_args().count, lambda text: print(text, flush=True))
    shutil.rmtree(folder)
    print(f"Median {median(seconds):.1f} s, worst {max(seconds):.1f} s. The day replays, with {trades:,} trades.")
