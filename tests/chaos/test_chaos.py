import os

import pytest

from tests.chaos import sigterms
from tests.chaos.run import run

STRIKES = [
    ("matcher", "EndTxn late"),
    ("gateway", "EndTxn late"),
    ("doors", "Produce answer lost"),
    ("gateway", "killed, standby takes over"),
    ("broker", "killed, member admitted"),
    ("matcher", "frozen, standby takes over"),
]
# Every Python process that starts with this on its path resends a commit, as aiokafka does by itself.
WITHOUT_THE_FIX = """
import aiokafka, rueda_bus.connection
rueda_bus.connection.Producer = aiokafka.AIOKafkaProducer
"""


@pytest.mark.timeout(600)
def test_a_short_chaos_run_loses_and_doubles_nothing(tmp_path):
    _, counts = run(tmp_path, STRIKES)
    assert counts["trades"] > 100


@pytest.mark.timeout(600)
def test_the_run_finds_the_doubled_trade_when_commits_are_resent(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_THE_FIX)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with pytest.raises(AssertionError, match="is doubled"):
        run(tmp_path, [("matcher", "EndTxn late")] * 2)
    assert "came again" in (tmp_path / "monitor.log").read_text()


def test_a_venue_trades_on_after_its_broker_is_sent_sigterm(tmp_path):
    _, trades = sigterms.run(tmp_path, 2)
    assert trades > 10
