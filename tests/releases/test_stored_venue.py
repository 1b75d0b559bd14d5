"""A venue that an earlier release stopped trades on, on real Kafka, and serves that release's client."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.releases.record import order, send_in_tender, write_stand_in_key
from tests.support.doors import Primary
from tests.support.fix_clients import Bare
from tests.support.live import json_lines, live_venue, rueda, wait_for
from tests.support.tarballs import extract
from tests.support.tendering import TENDER, Machines

pytestmark = pytest.mark.kafka

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/venue.tar.xz"))
OLD_PROGRAM = """
import asyncio, sys, rueda
assert rueda.__file__.startswith(sys.argv[2])
async def main():
    async with rueda.Client.from_data(sys.argv[1], "M2") as client:
        await client.order("X", "buy", 1, 1010, account="old")
        async for report in client.reports():
            if report.status == "fill":
                print(report.fill.trade_id, "X" in await client.instruments(), (await client.book("X")).phase)
                break
        for topic in ("reference-data", "session-state", "market-data", "prices", "supervision", "trades"):
            from rueda_bus.feeds import history
            assert await history(client._connection, topic)
asyncio.run(main())
"""


def unpack(release, code, folder):
    for name, target in (("venue", folder), (code, folder / "old")):
        extract(release / f"{name}.tar.xz", target)


def test_a_caucion_that_was_pruned_before_the_upgrade_is_not_left_out_of_a_settlement_in_silence(tmp_path):
    unpack(Path(__file__).with_name("0.2.0"), "product", tmp_path)
    with live_venue(tmp_path / "venue.toml", services=False) as live:
        rueda("prune", "--before", "2026-04-16", "--data", live.data, cwd=tmp_path / "old")
    with live_venue(tmp_path / "venue.toml") as live:
        wait_for(lambda: "CarriedOrder" in str(live.events("reports.M4")))
        settling = ("report", "--settling", "--out", tmp_path, "--date")
        assert "each day's archive" in live.rueda(*settling, "2026-04-22", code=2).stderr
        live.rueda(*settling, "2026-08-20")


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_stopped_venue_opens_trades_on_and_replays(release, tmp_path):
    is_first = release.name == "0.1.0"
    if is_first and sys.version_info >= (3, 14):
        pytest.skip("the client of release 0.1.0 does not run there")
    unpack(release, "client" if is_first else "product", tmp_path)
    assert not (tmp_path / "data" / "secrets.json").exists()
    write_stand_in_key(tmp_path / "data")

    with live_venue(tmp_path / "venue.toml", doors=True, statistics=True, monitor=True) as live:
        live.address = live.running.data.address()
        live.send("M2", order("sold", "sell", 7, 1000, "X"))
        # The session goes on with its numbers, and is sent what it missed.
        with Bare(live, "M3", "DESK", seq=5).log_on() as fix:
            assert int(fix.expect("35=A")[34]) >= 6
            fix.send("35=2|7=2|16=0")
            # The resend and the new fill may come in either order.
            reports = {}
            while not reports.keys() >= {("filled", "0"), ("resting", "F")}:
                message = fix.next()
                reports[message.get(11), message.get(150)] = message
            reports["filled", "0"].has("43=Y")
            reports["resting", "F"].has("32=7")

        live.advance("2026-04-17T11:00:00")
        command = [sys.executable, "-c", OLD_PROGRAM, live.data, tmp_path / "old"]
        old = subprocess.run(command, cwd=tmp_path / "old", env=os.environ, capture_output=True, text=True)
        assert old.stdout == "20260417-X-1-1 True continuous\n", old.stderr
        assert old.returncode == 0, old.stderr

        trades = [(each.trade_id, each.seller.order) for each in live.events("trades") if each.symbol == "X"]
        assert trades == [
            ("20260415-X-1-1", "carried"),
            ("20260416-X-1-1", "carried"),
            ("20260416-X-1-2", "sold"),
            ("20260417-X-1-1", "carried"),
        ]
        if not is_first:
            trade_on_in_each_product(live)
            finish_the_tender(live)
        proofs = [json_lines(live.rueda("replay", "--date", f"2026-04-{day}", "--json").stdout) for day in (15, 16, 17)]
        assert [proof["trades"] for [proof] in proofs] == ([1, 2, 1] if is_first else [6, 2, 5])
        assert '"critical"' not in live.running.children["monitor"].log.read_text()


def trade_on_in_each_product(live):
    member = Primary(live, "M4")
    resting = member.get("order/actives", accountId="7")["orders"]
    assert sorted((each["leavesQty"], each["displayQty"]) for each in resting) == [(3, 0), (75, 10)]
    # Of 1,000,000 it has paid 25,000 and 5,000, has lent 200,000, and its orders reserve 75,000 and 15,000.
    assert "has 680000.00 free" in member.status(member.order("ICE", "BUY", 681, 1000, "7"))["text"]

    live.send("M2", order("melts", "sell", 5, 1000, "ICE"), order("write", "sell", 3, 50, "GFGC6500AB"))
    with Bare(live, "M4", "DESK").log_on("108=30|141=Y") as fix:
        fix.expect("35=8|150=F|11=iceberg|14=30|151=70")
    live.rueda("report", "--settling", "--date", "2026-04-22", "--out", live.data, "--locale", "en")
    assert (
        "M4,PESOS,ARS,2026-04-22,0,0,0,0.00,201150.68"
        in (live.data / "2026-04-22-settling-obligations.csv").read_text()
    )


def finish_the_tender(live):
    machines = Machines(live.running.venue)
    bid = {"tender": TENDER, "account": "C", "quantity": 500, "limit": "1000"}
    send_in_tender(live, machines, "M3", {"type": "tender_bid", "id": "bid"} | bid)
    live.advance("2026-04-17T13:00:00")
    send_in_tender(live, machines, "M1", {"type": "open_tender", "id": "open", "tender": TENDER})
    wait_for(lambda: "TenderOpened" in str(live.events("tender-events")))
    send_in_tender(live, machines, "M1", {"type": "award_tender", "id": "award", "tender": TENDER})
    awards = wait_for(lambda: live.events("trades.tenders"))
    assert [(each.buyer.member, each.quantity) for each in awards] == [("M2", 600), ("M3", 400)]
