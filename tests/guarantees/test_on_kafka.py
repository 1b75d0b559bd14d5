"""The fund runs on a real broker, driven from the command line."""

from datetime import date, datetime, timedelta

import pytest

from rueda.records.replay.archive import Archive
from rueda.records.replay.verify import verify
from tests.support.fund import audit
from tests.support.live import json_lines, live_venue, wait_for
from tests.support.scenario import instrument, write_venue

pytestmark = pytest.mark.kafka


def test_from_loading_files_to_a_debit_that_replays(bootstrap, tmp_path):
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
        officer("default", "M2", "45000")
        wait_for(lambda: refusal("M2") == "M2 is in default with the guarantee fund")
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
