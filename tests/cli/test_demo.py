"""`rueda demo` plays a day, on Kafka if it can have a broker and otherwise in one process."""

import re
import signal
import subprocess
import sys
from itertools import takewhile

import pytest

from tests.support.live import RUEDA, rueda


@pytest.mark.kafka
def test_the_demo_plays_a_day_on_kafka_and_stays_for_its_snippet():
    with subprocess.Popen([*RUEDA, "demo", "--seconds", "15", "--stay"], stdout=subprocess.PIPE, text=True) as process:
        try:
            shown = "".join(takewhile(lambda line: "paste this" not in line, process.stdout))
            snippet = "".join(takewhile(lambda line: not line.startswith("print"), process.stdout))
            assert '"url", "http://127.0.0.1:' in snippet
            asks_status = 'print(pyRofex.get_order_status(sent["order"]["clientId"])["order"]["status"])'
            ran = subprocess.run([sys.executable, "-c", snippet + asks_status], capture_output=True, text=True)
            # The robots may have moved their offer in the meantime.
            assert ran.stdout.strip() in ("FILLED", "NEW"), ran.stderr
            [advised] = re.findall(r"Commands +rueda (.*)", shown)
            assert "GGAL" in rueda(*advised.split(), "--no-follow").stdout
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()
    assert "on Kafka" in shown
    assert all(word in shown for word in ("Summary of", "vwap", "GGAL T+1"))


@pytest.mark.slow
def test_the_demo_plays_in_process_if_no_broker_can_be_had(tmp_path, monkeypatch):
    monkeypatch.setenv("RUEDA_KAFKA_HOME", str(tmp_path))
    done = rueda("demo", "--rulebook", "bvm", "--seconds", 15)
    assert "No Kafka broker can be had" in done.stderr
    assert all(word in done.stdout for word in ("without Kafka", "reference", "1 annulled"))
