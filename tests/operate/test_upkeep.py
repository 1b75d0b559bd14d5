"""A running venue is backed up, restored, pruned and restarted, while clearing reads along."""

import asyncio
import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from rueda import BusError, Client
from rueda_schemas.day_end import DayEnd, LogRestored
from tests.releases.record import order
from tests.support.doors import Primary
from tests.support.fix_clients import Bare
from tests.support.live import json_lines, live_venue, rueda, wait_for
from tests.support.scenario import instrument, write_venue

pytestmark = pytest.mark.kafka

CLEARING = Path(__file__).parents[2] / "examples" / "clearing.py"


def trade(live, name, quantity=1):
    assert live.send("M2", order(name, "buy", quantity, 1000, "X"))[0].status == "accepted"
    return wait_for(
        lambda: [each for each in live.events("trades") if getattr(each, "buyer", None) and each.buyer.order == name]
    )[0].trade_id


def clear(live, ledger, until):
    """What the example prints up to a line, and what it says if it stops before."""
    environment = os.environ | {"RUEDA_KAFKA_PASSWORD": live.running.data.secrets().passwords["clearing"]}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([sys.executable, CLEARING, live.bootstrap, ledger], env=environment, **pipes) as clearing:
        lines = []
        while (line := clearing.stdout.readline()) and until not in line:
            lines.append(line)
        clearing.kill()
    return "".join([*lines, line])


def rows(path):
    return path.read_text(encoding="utf-8-sig").splitlines()[1:]


@pytest.mark.timeout(600)
def test_a_venue_is_backed_up_restored_and_pruned(tmp_path):
    path, ledger = write_venue(tmp_path, "byma", instrument("X", "leader", 1000)), tmp_path / "ledger.sqlite"
    with live_venue(path, secure=True) as live:
        live.send("M1", order("offer", "sell", 1000, 1000, "X", tif="gtd", expires="2026-04-30"))
        first = trade(live, "first", 7)
        live.send("S1", {"type": "remove_member", "id": "out", "name": "M4"})
        live.send("G1", {"type": "stop_system", "id": "a", "reason": "a drill"}, {"type": "restore_system", "id": "b"})
        live.advance("2026-04-16T11:00:00")
        kept = trade(live, "kept")
        assert "runs from 2026-04-15 to 2026-04-16 11:0" in live.rueda("backup", tmp_path / "copy").stdout
        # The next backup writes again a day whose archive has been damaged.
        (tmp_path / "copy" / "2026-04-15.rueda").write_bytes(b"damaged")
        assert "2026-04-15.rueda, and read it back" in live.rueda("backup", tmp_path / "copy").stdout
        lost = trade(live, "lost")
        assert "complete 2026-04-15 1" in clear(live, ledger, "complete")
        clear(live, tmp_path / "whole", lost)

    assert (
        "holds a venue already" in rueda("restore", path, tmp_path / "copy", "--data", tmp_path / "data", code=2).stderr
    )
    rueda("restore", path, tmp_path / "copy", "--data", tmp_path / "new")
    with live_venue(path, secure=True, data=tmp_path / "new", doors=True, monitor=True) as live:
        live.address = live.running.data.address()
        again = trade(live, "again")
        assert [each.trade_id for each in live.events("trades")] == [first, kept, again] and again != lost
        assert [type(each) for each in live.events("day-end")] == [DayEnd, LogRestored]
        assert "restored from a copy" in live.events("messages")[-1].text
        assert "gone back" in clear(live, tmp_path / "whole", "gone back")
        assert live.send("M4", order("barred", "buy", 1, 1000, "X"))[0].reason == "not_authorised"
        member = Primary(live, "M1")
        assert len(member.get("order/actives", accountId="offer")["orders"]) == 1

        live.advance("2026-04-17T11:00:00")
        live.send(
            "S1", {"type": "annul", "id": "x", "symbol": "X", "trade_id": again, "ground": "breach", "reason": "r"}
        )
        live.send("G1", {"type": "consent", "id": "y", "symbol": "X", "requester": "S1", "request": "x"})
        live.rueda("report", "--date", "2026-04-17", "--out", tmp_path, "--member", "M2", "--locale", "en")
        assert rows(tmp_path / "2026-04-17-M2-obligations.csv") == [
            "M2,X,ARS,2026-04-17,-1,0,-1,-1000.00,0.00,0.00,1000.00"
        ]
        live.rueda("report", "--date", "2026-04-17", "--out", tmp_path, "--settling")
        assert [row.split(";")[1] for row in rows(tmp_path / "2026-04-17-settling-boletos.csv")] == [kept, kept]

        archives = tmp_path / "archives"
        archives.mkdir()
        (archives / "2026-04-16.rueda").write_bytes(
            (Path(__file__).parents[1] / "records" / "format-1.rueda").read_bytes()
        )
        prune = ("prune", "--before", "2026-04-17", "--archives", archives)
        assert "is not this log's" in live.rueda(*prune, code=2).stderr
        (archives / "2026-04-16.rueda").unlink()
        assert "Pruned 2 days" in live.rueda(*prune).stdout
        assert "keep the folder that has their archives" in live.rueda("backup", tmp_path / "late").stdout
        assert "runs from 2026-04-17" in live.rueda("replay", "--date", "2026-04-16", code=2).stderr
        assert all(each.at.day == 17 for topic in ("trades", "orders", "reports.M2") for each in live.events(topic))
        assert '"critical"' not in live.running.children["monitor"].log.read_text()

    with live_venue(path, secure=True, data=tmp_path / "new", doors=True, console=True) as live:
        live.address = live.running.data.address()
        trade(live, "after")
        assert Primary(live, "M1").get("order/actives", accountId="offer")["orders"][0]["cumQty"] >= 9
        assert "a drill" in live.rueda("supervise", "--user", "S1", "notices").stdout
        assert "deleted" not in live.rueda("doctor", path, code=1).stdout
        assert json_lines(live.rueda("replay", "--date", "2026-04-17", "--json").stdout)[0]["trades"] == 1
        live.rueda("report", "--date", "2026-04-17", "--out", tmp_path)

        old = live.address.passwords["M3"]
        with Bare(live, "M3", "DESK").log_on() as fix:
            fix.expect("35=A")
            rueda("password", "M3", "--data", live.data, input="a new and long password\n")
            assert "password was changed" in fix.expect("35=5")[58]
        before = live.running.broker.pid()
        live.running.watch()
        assert live.running.broker.pid() != before
        with pytest.raises(BusError):
            asyncio.run(Client(live.bootstrap, "M3", password=old).__aenter__())
        assert live.send("M3", order("new-password", "buy", 1, 990, "X"))[0].status == "accepted"


def test_a_real_time_venue_records_an_outage_and_refuses_a_later_clock(bootstrap, tmp_path):
    now = datetime.now(UTC) - timedelta(hours=3)
    days = [str(now.date() + timedelta(n)) for n in (0, 1)]
    settings = f'hours = {{ open = "00:00:01", close = "23:59:59", outage_seconds = 1 }}\ncalendar.open = {days}'
    path = write_venue(tmp_path, "bvm", instrument("X", "local", 100), settings)
    with live_venue(path, bootstrap, clock=None) as live:
        gateway = live.running.children["gateway"]
        gateway.process.terminate()
        gateway.process.wait()
        later = (now + timedelta(days=9)).replace(tzinfo=None).isoformat()
        assert (
            "runs on real time"
            in rueda("serve", "gateway", "--venue", path, "--data", live.data, "--clock", later, code=2).stderr
        )
        live.running.watch()
        wait_for(lambda: [each for each in live.events("supervision") if "out of service" in str(each)])
        wait_for(lambda: "auction" in [each.phase for each in live.events("session-state")])
