"""Records what a release stores, for later releases to open: `python -m tests.releases.record FOLDER`."""

import asyncio
import io
import sys
import tarfile
import tempfile
import tomllib
from datetime import datetime, time, timedelta
from itertools import groupby
from pathlib import Path

from msgspec import json

from rueda.sandbox.simulation.tender_clients import secret_for
from rueda_bus.connection import Connection
from rueda_bus.feeds import history
from tests.support.fix_clients import Bare, new_order
from tests.support.fund import fund_commands
from tests.support.live import MORNING, json_lines, live_venue, rueda, wait_for
from tests.support.outside import read_events, send_all
from tests.support.random_days import MEMBERS, Flow, random_venue
from tests.support.scenario import OPTION, instrument, write_venue
from tests.support.tendering import TENDER, Machines, sale_and_tender

ROOT = Path(__file__).parents[2]
# Secrets, and what names the machine.
LEFT_OUT = ("secrets.json", "logins.json", "tenders.key", "logs", "LOG*", "OPTIONS*", "*.properties", "*.lock")
LEFT_OUT += ("kafka.log", "console.log", "classes.txt")
DAYS = [MORNING.date() + timedelta(days=n) for n in range(2)]
GTD = {"tif": "gtd", "expires": "2026-04-30"}
CAUCION = instrument("PESOS", "caucion", 30)


def order(name, side, quantity, price, symbol="A", **terms):
    fields = {"symbol": symbol, "account": name, "side": side, "quantity": quantity, "price": str(price)}
    return {"type": "new", "id": name} | fields | terms


def write_stand_in_key(data):
    """A tender cannot be opened without the venue's key, and no real key is committed."""
    data.mkdir(exist_ok=True)
    (data / "tenders.key").write_bytes(json.encode({"format": 1, "secret": secret_for("the venue")}))


def send_in_tender(live, machines, sender, step):
    public = live.events("tender-events")
    answers = live.send(sender, *machines.commands(sender, step, public))
    assert {each.status for each in answers} == {"accepted"}, answers


def record_data_folder(work, out):
    """A venue stopped on its second morning, with a FIX session and with live state of every kind from the first."""
    listed = instrument("X", "leader", 1000) + instrument("ICE", "leader", 1000) + OPTION + CAUCION
    venue_file = write_venue(work, "byma", listed, "[rules]\nrandom_end_seconds = 0")
    write_stand_in_key(work / "data")
    with live_venue(venue_file, doors=True, statistics=True) as live:
        live.address = live.running.data.address()
        live.send("M1", order("carried", "sell", 100, 1010, "X", **GTD))
        live.send("M2", order("first", "buy", 10, 1010, "X"))
        trade_each_product(live)
        call_a_tender(live)
        live.advance("2026-04-16T11:00:00")
        with Bare(live, "M3", "DESK").log_on() as fix:
            fix.send(new_order("filled", "X", 1, 5, 1010))
            fix.expect("35=8|150=0")
            fix.expect("35=8|150=F")
            fix.send(new_order("resting", "X", 1, 7, 1000))
            fix.expect("35=8|150=0")
            fix.log_out()
        for day in DAYS:
            live.rueda("export", "--date", day, "--out", out / f"products-{day}.rueda")

    def keep(entry):
        entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
        is_needed = entry.name.endswith("meta.properties")
        return entry if is_needed or not any(map(Path(entry.name).match, LEFT_OUT)) else None

    with tarfile.open(out / "venue.tar.xz", "w:xz") as tar:
        for path in (work / "data", venue_file):
            tar.add(path, path.name, filter=keep)


def trade_each_product(live):
    """M4's funded account is left with half an iceberg, half a bid for an option, and a loan that matures in a week."""
    live.send("M4", {"type": "set_balance", "id": "funds", "account": "7", "cash": {"ARS": "1000000"}})
    with Bare(live, "M4", "DESK").log_on() as fix:
        fix.send(new_order("iceberg", "ICE", 1, 100, 1000, "1=7|59=6|432=20260430|1138=10"))
        fix.expect("35=8|150=0")
        live.send("M2", order("melts", "sell", 25, 1000, "ICE"))
        for _ in range(3):
            fix.expect("35=8|150=F")
        fix.log_out()
    call = {"symbol": "GFGC6500AB", "account": "7", "tif": "gtd", "expires": "2026-04-17"}
    live.send(
        "M4", order("call", "buy", 4, 50, **call), order("lend", "sell", 200_000, 30, "PESOS", term=7, account="7")
    )
    live.send("M2", order("write", "sell", 1, 50, "GFGC6500AB"), order("borrow", "buy", 200_000, 30, "PESOS", term=7))


def call_a_tender(live):
    """It has one sealed bid, and takes more until 13:00 on the third day."""
    machines = Machines(live.running.venue)
    terms = {"symbol": "ICE", "quantity": 1000, "by": "price", "pricing": "uniform", "deadline": "2026-04-17T13:00:00"}
    send_in_tender(live, machines, "M1", {"type": "call_tender", "id": "call", "name": "NEW", "account": "A"} | terms)
    live.advance("2026-04-15T14:00:00")
    wait_for(lambda: live.events("tender-events"))
    bid = {"tender": TENDER, "account": "B", "quantity": 600, "limit": "1005"}
    send_in_tender(live, machines, "M2", {"type": "tender_bid", "id": "bid"} | bid)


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
            live.send("M4", order(f"own-s{day}", "sell", 600, 100), order(f"own-b{day}", "buy", 600, 100))
            live.send("S1", {"type": "remove_member", "id": "out", "name": "M4"})
            live.send("M1", order(f"kept{day}", "buy", 7, 99, **GTD), order(f"far{day}", "sell", 7, 101, term=5, **GTD))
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


def record_product(out):
    """The release itself, but for the console's pages, so that tests can run its client and upgrade its venue."""
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    with tarfile.open(out / "product.tar.xz", "w:xz") as tar:
        for package in (ROOT / each for each in packages["packages"]):
            for path in sorted(package.rglob("*")):
                if path.suffix in (".py", ".toml", ".lock"):
                    entry = tarfile.TarInfo(path.relative_to(package.parent).as_posix())
                    entry.size = path.stat().st_size
                    tar.addfile(entry, io.BytesIO(path.read_bytes()))


if __name__ == "__main__":
    out = Path(sys.argv[1]).absolute()
    out.mkdir(parents=True, exist_ok=True)
    record_product(out)
    for record, *more in ((record_data_folder,), (record_days, "bvm"), (record_days, "byma")):
        with tempfile.TemporaryDirectory() as work:
            record(Path(work), out, *more)
    proofs = {path.name: json_lines(rueda("replay", path, "--json").stdout)[0] for path in sorted(out.glob("*.rueda"))}
    (out / "digests.txt").write_text("".join(f"{proof['digest']} {name}\n" for name, proof in proofs.items()))
