"""The fund runs on a real broker, driven from the command line."""

import asyncio
from datetime import date, datetime, timedelta

import pytest

from rueda.client.data import AUDITOR
from rueda.operate.upkeep import restore
from rueda.records.replay import export
from rueda.records.replay.archive import Archive
from rueda.records.replay.verify import verify
from rueda_schemas.guarantees import FundStanding
from tests.support.fund import audit
from tests.support.live import json_lines, live_venue, wait_for
from tests.support.scenario import instrument, write_venue

pytestmark = pytest.mark.kafka


def relayed_after_a_restore(live, path):
    """Back up the running day, and give the last of the fund's events that a restore would not relay again."""
    asyncio.run(export.export_day(live.running.data.connection(AUDITOR), date(2026, 6, 15), path))
    with Archive(path) as archive:
        return restore._relayed(restore.Plan([], [archive]))["guarantee-events:0"]


def measure_the_services_once(monkeypatch):
    """Make each later backup see the services as the next one does, and only the gateway as it is by then."""
    measure, measured = export._DayOnLog.extents, []

    async def extents(log):
        measured[:] = measured or await measure(log)
        return measured

    monkeypatch.setattr(export._DayOnLog, "extents", extents)


def test_from_loading_files_to_a_debit_that_replays(bootstrap, tmp_path, monkeypatch):
    days = [date(2026, 2, 27) + timedelta(n) for n in range(100)]
    rows = [f"{day:%d/%m/%Y};{name};propios;USD;1.000.000,00" for day in days for name in ("M1", "M2")]
    (tmp_path / "margins.csv").write_text("\n".join(["Día;Operador;Tipo;Moneda;Saldo", *rows]), encoding="cp1252")
    (tmp_path / "rates.csv").write_text("fecha;tc\n29/05/2026;40,125\n")
    (tmp_path / "other.csv").write_text("fecha;tc\n29/05/2026;41\n")
    settings = "partitions = 1\n[guarantees]\nrequired = true\npayment_days = 1"
    venue_file = write_venue(tmp_path, "bvm", instrument("NOTA", "local", 100), settings)
    order = {"type": "new", "symbol": "NOTA", "account": "A", "side": "buy", "quantity": 1000, "price": 100}
    ids = map(str, range(10**6))

    with live_venue(venue_file, bootstrap, clock=datetime(2026, 6, 15, 11)) as live:

        def refusal(member):
            return live.send(member, order | {"id": next(ids)})[0].text

        def officer(*arguments, code=0):
            return live.rueda("fund", *arguments, "--user", "S1", code=code).stdout

        assert "not authorised" in refusal("M1")
        loaded = officer("load", tmp_path / "margins.csv", "--rates", tmp_path / "rates.csv")
        assert loaded == "Balances: 200 accepted\nRates: 1 accepted\n"
        assert "recorded as 40.125, not 41" in officer("load", "--rates", tmp_path / "other.csv", code=1)
        officer("pay", "M1", "40000,50")
        live.send("S1", {"type": "fund_payment", "id": "p", "operator": "M2", "amount": 40_000})
        live.rueda("fund", "withdraw", "--member", "M1")
        wait_for(lambda: refusal("M1") is None)

        assert json_lines(officer("stress", "M2=45000", "--json"))[0]["shares"] == {"M1": "5000.00"}
        measure_the_services_once(monkeypatch)
        before_the_default = relayed_after_a_restore(live, tmp_path / "backup.zip")
        officer("default", "M2", "45000")
        wait_for(lambda: refusal("M2") == "M2 is in default with the guarantee fund")
        # The gateway acted on this while the backup was being written, so it must not do so again after a restore.
        default = [event for event in live.events("guarantee-events") if isinstance(event, FundStanding)][-1]
        assert before_the_default < default.seq
        wait_for(lambda: relayed_after_a_restore(live, tmp_path / "backup.zip") >= default.seq)
        live.advance("2026-06-17T09:00:00")
        wait_for(lambda: audit(live.events("guarantee-events"))["clearing:M1"])

        accounts = audit(live.events("guarantee-events"))
        assert [accounts[name] for name in ("bank:M1", "clearing:M1", "loss:D1")] == [-40_000, -5000, 45_000]
        own = live.rueda("fund", "statement", "--member", "M1").stdout
        assert "Debit: clearing:M1" in own and "M2" not in own
        archive = tmp_path / "day.zip"
        live.rueda("export", "--date", "2026-06-15", "--out", archive)
        live.rueda("replay", "--date", "2026-06-17")

    replayed = []
    with Archive(archive) as day:
        verify(day, lambda stream, events: replayed.extend(events if stream.topic == "guarantee-events" else ()))
    assert audit(replayed)["loss:D1"] == 45_000
