"""A venue that an earlier release stopped, and that release's client, on real Kafka."""

import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tests.access.fix_clients import Bare
from tests.releases.record import order
from tests.support.live import json_lines, live_venue

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/venue.tar.xz"))
OLD_PROGRAM = """
import asyncio, sys, rueda
assert rueda.__file__.startswith(sys.argv[2])
async def main():
    async with rueda.Client.from_data(sys.argv[1], "M2") as client:
        await client.order("X", "buy", 1, 1010, account="old")
        async for report in client.reports():
            if report.status == "fill":
                print(report.fill.trade_id, list(await client.instruments()), (await client.book("X")).phase)
                break
        for topic in ("reference-data", "session-state", "market-data", "prices", "supervision", "trades"):
            from rueda_bus.feeds import history
            assert await history(client._connection, topic)
asyncio.run(main())
"""


@pytest.mark.skipif(sys.version_info >= (3, 14), reason="the client of release 0.1.0 does not run there")
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_stopped_venue_opens_trades_on_and_replays(release, tmp_path):
    for name, folder in (("venue", tmp_path), ("client", tmp_path / "old")):
        with tarfile.open(release / f"{name}.tar.xz") as tar:
            tar.extractall(folder, filter="data")
    assert not (tmp_path / "data" / "secrets.json").exists()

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
        assert old.stdout == "20260417-X-1-1 ['X'] continuous\n", old.stderr
        assert old.returncode == 0, old.stderr

        trades = [(each.trade_id, each.seller.order) for each in live.events("trades")]
        assert trades == [
            ("20260415-X-1-1", "carried"),
            ("20260416-X-1-1", "carried"),
            ("20260416-X-1-2", "sold"),
            ("20260417-X-1-1", "carried"),
        ]
        proofs = [json_lines(live.rueda("replay", "--date", f"2026-04-{day}", "--json").stdout) for day in (15, 16, 17)]
        assert [proof["trades"] for [proof] in proofs] == [1, 2, 1]
        assert '"critical"' not in live.running.children["monitor"].log.read_text()
