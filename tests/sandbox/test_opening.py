"""A sandbox is opened by a pytest fixture, by `open_sandbox` or by `rueda sandbox`."""

import json
import re
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest
import requests

from rueda.testing import open_sandbox
from tests.support.live import RUEDA


@pytest.mark.kafka
@pytest.mark.rueda(robots=True)
def test_the_fixture_on_kafka_has_robots_that_trade_on_after_the_clock_is_moved(rueda_venue):
    rueda_venue.advance("2026-04-16T12:00")
    assert rueda_venue.wait_for(lambda: [each for each in rueda_venue.trades() if each.at.day == 16])


def test_a_sandbox_that_fails_to_start_keeps_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("RUEDA_KAFKA_HOME", str(tmp_path))
    with pytest.raises(RuntimeError, match="RUEDA_KAFKA_HOME"), open_sandbox():
        pass
    assert list(tmp_path.glob("rueda-*/data"))


def test_the_readmes_test_passes(rueda_market):
    code = re.search(r"```python\n(.*?)```", (Path(__file__).parents[2] / "README.md").read_text(), re.DOTALL)[1]
    assert len(code.strip().splitlines()) <= 10
    exec(code, names := {})
    [test] = [each for name, each in names.items() if name.startswith("test_")]
    test(rueda_market)
    assert rueda_market.trades()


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
