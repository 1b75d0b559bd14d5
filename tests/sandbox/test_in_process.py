"""The venue in one process: its clock, its seed, its robots and its command."""

import json
import re
import signal
import subprocess
from datetime import timedelta
from pathlib import Path
from statistics import median

import pytest
import requests
from msgspec import to_builtins

from rueda.testing import open_sandbox
from tests.access.support import Primary, as_live
from tests.support.live import RUEDA
from tests.support.scenario import instrument, write_venue


def test_the_readmes_test_passes(rueda_market):
    code = re.search(r"```python\n(.*?)```", (Path(__file__).parents[2] / "README.md").read_text(), re.DOTALL)[1]
    assert len(code.strip().splitlines()) <= 10
    exec(code, names := {})
    [test] = [each for name, each in names.items() if name.startswith("test_")]
    test(rueda_market)
    assert rueda_market.trades()


def test_its_clock_stands_still_unless_it_has_a_speed(rueda_market):
    before = rueda_market.now()
    with open_sandbox(kafka=False, speed=3600, clock="16:59") as quick:
        quick.wait_for(lambda: quick.trades() == [] and quick.phase("GGAL") == "closed")
    assert rueda_market.now() == before and rueda_market.bootstrap is None


def test_a_seed_repeats_the_robots_and_the_ids():
    def play(seed):
        with open_sandbox(kafka=False, robots=True, speed=0, seed=seed) as market:
            order = Primary(as_live(market), "M1").order("GGAL", "BUY", 5, 1010)
            market.advance(timedelta(seconds=20))
            return order, to_builtins(market.trades())

    first = play(1)
    assert first == play(1) and first[1] != play(2)[1] and len(first[1]) > 50


@pytest.mark.rueda(robots=True, speed=0)
def test_the_robots_keep_one_price_across_terms_and_currencies(rueda_market):
    market, spreads, rates = rueda_market, [], []
    for second in range(150):
        market.advance(timedelta(seconds=1))
        if second == 75:
            market.move_price("AL30", 81_500)
            market.advance(timedelta(seconds=3))
        books = {
            key: market.book(*key)
            for key in [(symbol, term) for symbol in ("AL30", "AL30D", "GGAL") for term in (0, 1)]
        }
        for symbol in ("AL30", "AL30D", "GGAL"):
            assert books[symbol, 0].bids[0].price < books[symbol, 1].offers[0].price
        spreads.append((books["AL30", 1].offers[0].price - books["AL30", 1].bids[0].price) / 10)
        rates.append(books["AL30", 1].bids[0].price / books["AL30D", 1].bids[0].price)
    assert median(spreads) == 1 and max(spreads) <= 4
    assert max(rates) / min(rates) < 1.002 and books["AL30", 1].bids[0].price > 81_000


@pytest.mark.slow
@pytest.mark.rueda(robots=True, speed=0)
def test_the_robots_trade_through_a_jump_of_the_clock(rueda_market):
    rueda_market.advance("2026-04-16T13:00")
    hours = {(each.at.day, each.at.hour) for each in rueda_market.trades("AL30")}
    assert {(15, 12), (15, 16), (16, 11), (16, 12)} <= hours


@pytest.mark.parametrize("price", [80, 130])
def test_a_price_is_moved_through_montevideos_collar(tmp_path, price):
    with open_sandbox(write_venue(tmp_path, "bvm", instrument("X", "local", 100)), kafka=False) as market:
        market.move_price("X", price)
        assert (market.trades()[-1].price, market.phase("X")) == (price, "continuous")


def test_a_closed_market_says_why_its_price_cannot_move(rueda_market):
    rueda_market.advance("20:00")
    with pytest.raises(AssertionError, match="market_closed"):
        rueda_market.move_price("GGAL", 1010)


def test_the_command_serves_a_program_in_another_language():
    with subprocess.Popen([*RUEDA, "sandbox"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            found = json.loads(process.stdout.readline())

            def call(name, token=found["token"], **arguments):
                headers = {"Authorization": f"Bearer {token}"}
                return requests.post(found["control"] + name, json=arguments, headers=headers, timeout=60)

            assert call("sell", symbol="GGAL", quantity=5, price=1000.5).json()["error"].count("bad_tick")
            assert call("sell", symbol="GGAL", quantity=5, price=1001).json()["result"]["status"] == "accepted"
            assert call("advance", seconds=90).json() == {"result": "2026-04-15T11:01:30-03:00"}
            assert "it takes symbol, term" in call("book", ticker="GGAL").json()["error"]
            assert "up to 256 characters" in call("sell", symbol="G" * 3000, quantity=5, price=1).json()["error"]
            for depth in (*range(950, 1000, 3), 2000, 30_000):
                body = '{"symbol": "GGAL", "quantity": 5, "price": ' + "[" * depth + "]" * depth + "}"
                token = {"Authorization": f"Bearer {found['token']}"}
                assert requests.post(found["control"] + "sell", body, headers=token, timeout=60).status_code == 400
            assert [call("reset", token="x").status_code, call("close").status_code] == [401, 404]
            assert call("book", symbol="GGAL").json()["result"]["offers"][0]["quantity"] == 5
            login = {"X-Username": found["member"], "X-Password": found["passwords"][found["member"]]}
            assert requests.post(f"{found['rest']}auth/getToken", headers=login, timeout=60).ok
        finally:
            process.send_signal(signal.SIGINT)
        assert (process.wait(30), process.stderr.read()) == (0, b"")
