"""Records what a release stores, for later releases to open: `python -m tests.releases.record FOLDER`."""

import asyncio
import io
import subprocess
import sys
import tarfile
import tempfile
from datetime import datetime, time, timedelta
from itertools import groupby
from pathlib import Path

from rueda_bus.connection import Connection
from rueda_bus.feeds import history
from tests.access.fix_clients import Bare, new_order
from tests.support.fund import fund_commands
from tests.support.live import MORNING, json_lines, live_venue, rueda, wait_for
from tests.support.outside import read_events, send_all
from tests.support.random_days import MEMBERS, Flow, random_venue
from tests.support.scenario import instrument, write_venue
from tests.support.tendering import Machines, sale_and_tender

# Secrets, and what names the machine.
LEFT_OUT = ("secrets.json", "logins.json", "tenders.key", "logs", "LOG*", "OPTIONS*", "*.properties", "*.lock")
LEFT_OUT += ("kafka.log", "console.log", "classes.txt")
DAYS = [MORNING.date() + timedelta(days=n) for n in range(2)]


def order(name, side, quantity, price, symbol="A", **terms):
    fields = {"symbol": symbol, "account": name, "side": side, "quantity": quantity, "price": str(price)}
    return {"type": "new", "id": name} | fields | terms


def record_data_folder(work, out):
    """A venue stopped on its second morning, with an order from the first and a FIX session."""
    venue_file = write_venue(work, "byma", instrument("X", "leader", 1000), "[rules]\nrandom_end_seconds = 0")
    with live_venue(venue_file, doors=True, statistics=True) as live:
        live.address = live.running.data.address()
        live.send("M1", order("carried", "sell", 100, 1010, "X", tif="gtd", expires="2026-04-30"))
        live.send("M2", order("first", "buy", 10, 1010, "X"))
        live.advance("2026-04-16T11:00:00")
        with Bare(live, "M3", "DESK").log_on() as fix:
            fix.send(new_order("filled", "X", 1, 5, 1010))
            fix.expect("35=8|150=0")
            fix.expect("35=8|150=F")
            fix.send(new_order("resting", "X", 1, 7, 1000))
            fix.expect("35=8|150=0")
            fix.log_out()

    def keep(entry):
        entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
        is_needed = entry.name.endswith("meta.properties")
        return entry if is_needed or not any(map(Path(entry.name).match, LEFT_OUT)) else None

    with tarfile.open(out / "venue.tar.xz", "w:xz") as tar:
        for path in (work / "data", venue_file):
            tar.add(path, path.name, filter=keep)


def record_days(work, out, rulebook):
    """Two days of random commands, with the officers' acts whose rules are most likely to be corrected."""
    venue_file = random_venue(
        work, rulebook, close="15:00", more=instrument("GGAL", "leader", 1000) * (rulebook == "byma")
    )
    flow = Flow(15)
    with live_venue(venue_file) as live:

        def advance(day, clock):
            live.advance(f"{day}T{clock}")

        def at_random(day, count):
            commands = [flow.next(datetime.combine(day, time())) for _ in range(count)]
            send_all(live.bootstrap, [each for each in commands if "market" not in each[1]["type"]])
            for member in (*MEMBERS, "S1"):
                live.send(member, {"type": "cancel", "id": f"after-{flow._count}", "symbol": "A", "order": "none"})

        if rulebook == "byma":
            machines = Machines(live.running.venue)
            for at, steps in groupby(sale_and_tender(), key=lambda step: step[0]):
                advance(at.date(), at.time())
                for _, sender, step in steps:
                    needs = {"tender_bid": "tender_called", "award_tender": "tender_opened"}.get(step["type"])
                    wait_for(
                        lambda n=needs: n in (None, *(e["type"] for e in read_events(live.bootstrap, "tender-events")))
                    )
                    public = asyncio.run(history(Connection(live.bootstrap), "tender-events"))
                    live.send(sender, *machines.commands(sender, step, public))
            live.send("S1", *fund_commands(MEMBERS, DAYS[0], 24))
        for day in DAYS:
            for clock in ("13:10:00", "13:20:00", "13:30:00"):
                advance(day, clock)
                at_random(day, 70)
            live.send("S1", {"type": "lift_suspension", "id": "lift"}, {"type": "resume", "id": "go", "symbol": "A"})
            advance(day, "14:00:00")
            gtd = {"tif": "gtd", "expires": "2026-04-30"}
            live.send("M4", order(f"own-s{day}", "sell", 600, 100), order(f"own-b{day}", "buy", 600, 100))
            live.send("S1", {"type": "remove_member", "id": "out", "name": "M4"})
            live.send("M1", order(f"kept{day}", "buy", 7, 99, **gtd), order(f"far{day}", "sell", 7, 101, term=5, **gtd))
            live.send("S1", {"type": "set_price", "id": "set", "symbol": "A", "price": "90", "source": "a screen"})
            advance(day, "14:58:00")
            if day == DAYS[1]:
                live.send("S1", {"type": "set_hours", "id": "later", "open": "11:00:00", "close": "15:30:00"})
            advance(day, "18:00:00")
            live.send("S1", {"type": "set_member", "id": "in", "admit": {"name": "M4"}})
            live.send("S1", {"type": "set_price", "id": "late", "symbol": "B", "price": "110", "source": "a screen"})
        advance(DAYS[1] + timedelta(days=1), "00:01:00")
        for day in DAYS:
            path = out / f"{rulebook}-{day}.rueda"
            wait_for(lambda day=day: json_lines(live.rueda("replay", "--date", day, "--json").stdout)[0]["finished"])
            live.rueda("export", "--date", day, "--out", path)
    rueda("init", out / f"{rulebook}.toml", "--rulebook", rulebook, "--force")


def record_client(out):
    """The modules that `rueda.Client` needs."""
    code = "import sys, rueda.client; print(*(m.__file__ for n, m in sys.modules.items() if n.startswith('rueda')))"
    files = subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split()
    with tarfile.open(out / "client.tar.xz", "w:xz") as tar:
        for path in sorted(map(Path, files)):
            top = max(n for n, part in enumerate(path.parts[:-1]) if part.startswith("rueda"))
            entry = tarfile.TarInfo("/".join(path.parts[top:]))
            entry.size = path.stat().st_size
            tar.addfile(entry, io.BytesIO(path.read_bytes()))


if __name__ == "__main__":
    out = Path(sys.argv[1]).absolute()
    out.mkdir(parents=True, exist_ok=True)
    record_client(out)
    for record, *more in ((record_data_folder,), (record_days, "bvm"), (record_days, "byma")):
        with tempfile.TemporaryDirectory() as work:
            record(Path(work), out, *more)
    proofs = {path.name: json_lines(rueda("replay", path, "--json").stdout)[0] for path in sorted(out.glob("*.rueda"))}
    (out / "digests.txt").write_text("".join(f"{proof['digest']} {name}\n" for name, proof in proofs.items()))
