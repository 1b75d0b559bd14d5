"""Icebergs, options and cauciones through the doors, with unmodified pyRofex and QuickFIX/J."""

import json
from datetime import timedelta

import pyRofex
import pytest
from pyRofex import MarketDataEntry, OrderType, Side

from rueda.testing import open_sandbox
from tests.support.doors import BOTH_KINDS, Primary, either_doors, name, only_on_kafka
from tests.support.fix_clients import compile_client, new_order, quickfix
from tests.support.scenario import OPTION, instrument, write_venue

pytestmark = pytest.mark.kafka

PESOS = instrument("PESOS", "caucion", 30, "min_quantity = 100000")
CALL, WEEKEND = name("GFGC6500AB"), name("PESOS", "3D")


@pytest.fixture(scope="module", params=BOTH_KINDS)
def live(request, tmp_path_factory):
    with either_doors(request, tmp_path_factory, "ICE FIX", OPTION + PESOS) as live:
        live.sandbox.advance("2026-04-17T11:00")
        live.sandbox.connect_pyrofex("1001")
        live.sandbox.wait_for(
            lambda: name("PESOS", "1D") not in (listed := str(pyRofex.get_all_instruments())) and WEEKEND in listed
        )
        yield live


def send(ticker, side, size, price, **more):
    answer = pyRofex.send_order(ticker, size, OrderType.LIMIT, side, price=price, **more)
    return pyRofex.get_order_status(answer["order"]["clientId"])["order"]


def test_pyrofex_sends_an_iceberg_and_others_see_only_its_part(live):
    order = send(name("ICE"), Side.SELL, 77_777, 1000, iceberg=True, display_quantity=20)
    assert (order["status"], order["displayQty"]) == ("NEW", 20)
    live.sandbox.buy("ICE", 25, 1000)
    other, entries = Primary(live, "M2"), "BI,OF,LA,NV,EV"
    live.sandbox.wait_for(
        lambda: other.get("marketdata/get", symbol=name("ICE"), entries=entries)["marketData"]["NV"] == 25
    )
    seen = other.get("marketdata/get", symbol=name("ICE"), entries=entries, depth=5)["marketData"]
    assert seen["OF"] == [{"price": 1000, "size": 15}]
    assert "both" in other.error(
        "order/newSingleOrder", symbol=name("ICE"), side="BUY", orderQty=5, price=1, account="1", iceberg="true"
    )


def test_pyrofex_trades_an_option_and_lends_over_a_weekend(live):
    market = live.sandbox
    facts = [pyRofex.get_instrument_details(each)["instrument"] for each in (CALL, WEEKEND)]
    assert [
        [each[key] for key in ("cficode", "strike", "maturityDate", "roundLot", "minPriceIncrement")] for each in facts
    ] == [
        ["OCASPS", 6500, "20260417", 100, 0.001],
        ["RPXXXX", None, None, 1, 0.1],
    ]
    assert pyRofex.get_market_data(WEEKEND, [MarketDataEntry.BIDS])["marketData"] == {"BI": []}
    market.fund("1001", cash={"ARS": 1_020_000})
    market.sell("GFGC6500AB", 3, "52.5")
    market.buy("PESOS", 1_000_000, "36.5", term=3)
    assert send(CALL, Side.BUY, 3, 52.5)["status"] == "FILLED"
    assert send(WEEKEND, Side.SELL, 1_020_000, 36.5)["text"].startswith("Saldo insuficiente")
    lent = send(WEEKEND, Side.SELL, 1_000_000, 36.5)
    assert (lent["status"], lent["instrumentId"]["symbol"]) == ("FILLED", WEEKEND)
    terms = pyRofex.get_account_report()["accountData"]["detailedAccountReports"]
    # The fee is 0.1%, and the premium of 15,750 settles on Monday.
    pesos = [terms[term]["currencyBalance"]["detailedCurrencyBalance"]["ARS"]["available"] for term in "01"]
    assert pesos == [19_000, 19_000 + 1_003_000 - 15_765.75]
    held = pyRofex.get_detailed_position()["detailedPosition"]["report"]["OPTION_CALL"]["GFGC6500AB"]
    assert held["instrumentCurrentSize"] == 3


def test_a_fix_engine_trades_all_three(live, tmp_path):
    with quickfix(live, compile_client(tmp_path), tmp_path, "M3", "PRODUCTS") as fix:
        fix.send(new_order("a", "FIX", 1, 100, 1000, "1=7|1138=10"))
        fix.expect("35=8|150=0|1138=10")
        fix.send(new_order("b", "GFGC6500AB", 1, 1, 50))
        fix.expect("35=8|150=0|167=OPT|202=6500|201=1|541=20260417")
        live.sandbox.sell("PESOS", 365_000, 20, term=7)
        fix.send(new_order("c", "PESOS", 1, 365_000, 20, "1=7|63=D7"))
        fix.expect("35=8|150=0|167=REPO|48=PESOS-0008-C-CT-ARS")
        fix.expect("35=8|150=F|64=20260417|917=20260424|922=366400.00")
        fix.send("35=x|320=list|559=0|55=GFGC6500AB")
        fix.expect("35=y|231=100|201=1")


@only_on_kafka
def test_the_days_files_show_both_legs_and_the_day_replays(live, tmp_path):
    live.sandbox.buy("PESOS", 365_000, 10, term=4, member="M2", account="L")
    live.rueda("order", "sell", "PESOS", 730_000, 10, "--term", 4, "--display-quantity", 365_000, "--member", "M3")
    live.sandbox.advance("2026-04-21T11:00")
    for more, prefix, dates in (
        (("--date", "2026-04-17"), "17-M2", ["17", "21"]),
        (("--date", "2026-04-21", "--settling"), "21-M2-settling", ["21"]),
    ):
        live.rueda("report", *more, "--member", "M2", "--out", tmp_path, "--locale", "en")
        rows = [row.split(",") for row in (tmp_path / f"2026-04-{prefix}-obligations.csv").read_text().splitlines()[1:]]
        assert [row[3][-2:] for row in rows] == dates and rows[-1][-1] == "-365400.00"
    live.rueda("replay", "--date", "2026-04-17")


def test_robots_and_a_recording_make_a_market_in_each(tmp_path):
    with open_sandbox(
        write_venue(tmp_path, "byma", OPTION + PESOS), kafka=False, robots=True, speed=0, clock="2026-04-17T11:00"
    ) as market:
        market.advance(timedelta(minutes=2))
        assert {(each.symbol, each.term) for each in market.trades()} == {("GFGC6500AB", 1), ("PESOS", 3)}
        message = {
            "instrumentId": {"symbol": name("PESOS", "7D")},
            "marketData": {"BI": [{"price": 31.2, "size": 500_000}]},
        }
        (tmp_path / "md").write_text(json.dumps(message))
        market.play(tmp_path / "md")
        assert market.book("PESOS", 7).bids[0].quantity == 500_000
