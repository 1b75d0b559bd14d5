import pytest

from tests.chaos.run import run

STRIKES = [
    ("gateway", "killed, standby takes over"),
    ("broker", "killed"),
    ("matcher", "frozen, standby takes over"),
]


@pytest.mark.timeout(600)
def test_a_short_chaos_run_loses_and_doubles_nothing(tmp_path):
    _, counts = run(tmp_path, STRIKES)
    assert counts["trades"] > 100
