"""Short chaos runs lose and double no trade, and find the fault when a safeguard is taken out."""

import os
from contextlib import ExitStack

import pytest

from tests.chaos import sigterms
from tests.chaos.audit import audit
from tests.chaos.run import Chaos, run
from tests.support.live import wait_for
from tests.support.outside import read_events

pytestmark = pytest.mark.kafka

STRIKES = [
    ("matcher", "EndTxn late"),
    ("gateway", "Produce late"),
    ("doors", "Produce answer lost"),
    ("gateway", "killed, standby takes over"),
    ("broker", "killed, member admitted"),
    ("matcher", "frozen, standby takes over"),
]
# A service that starts with this on its path stores its position seldom, and after a recovery writes its events again.
WITHOUT_THE_FIX = """
from unittest.mock import AsyncMock
import rueda_bus.committer, rueda_bus.runner
rueda_bus.committer.Committer.drop_written = AsyncMock()
rueda_bus.runner.POSITION_SECONDS = 60
"""


@pytest.mark.timeout(600)
def test_a_short_chaos_run_loses_and_doubles_nothing(tmp_path):
    _, counts = run(tmp_path, STRIKES)
    assert counts["trades"] > 100


@pytest.mark.timeout(600)
def test_the_run_finds_the_doubled_trade_when_written_events_are_not_passed_over(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_THE_FIX)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with ExitStack() as stack:
        chaos = Chaos(tmp_path, 0, stack, with_standby=())
        # A fault can fall just after a stored position, and then nothing is repeated.
        for _ in range(5):
            chaos.strike("matcher", "EndTxn late")
            ids = [event["trade_id"] for event in read_events(chaos.bootstrap, "trades") if "buyer" in event]
            if len(set(ids)) < len(ids):
                break
        with pytest.raises(AssertionError, match="is doubled"):
            audit(chaos.bootstrap, chaos.senders, chaos.traders, chaos.days)
        wait_for(lambda: "came again" in (tmp_path / "monitor.log").read_text())


def test_a_venue_trades_on_after_its_broker_is_sent_sigterm(tmp_path):
    _, trades = sigterms.run(tmp_path, 2)
    assert trades > 10
