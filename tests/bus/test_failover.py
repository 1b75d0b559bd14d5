"""A service fails in each way that it can, one at a time, and no trade is lost. The chaos run mixes the ways."""

import os
from contextlib import ExitStack

import pytest

from tests.support.bench import Bench
from tests.support.live import rueda, wait_for

pytestmark = pytest.mark.kafka

# A matcher that starts with this on its path has one more check, under the same revision of the rules.
WITH_ANOTHER_RULE = """
from rueda_matcher import entry, machine
def refuse(*_):
    raise entry.Rejected("bad_quantity", "too many")
machine._HANDLERS[entry.New] = refuse
"""


@pytest.fixture
def bench(bootstrap, tmp_path):
    with ExitStack() as stack:
        yield Bench(bootstrap, tmp_path, stack)


def test_snapshots_are_only_a_cache(bench):
    matcher = bench.matcher
    bench.buy()
    bench.check()
    matcher.stop()
    bench.buy()
    matcher.start()
    bench.check()
    assert "restored a snapshot" in matcher.log.read_text()
    bench.buy()
    for each in (bench.gateway, matcher):
        each.kill()
    assert matcher.corrupt_snapshots()
    for each in (bench.gateway, matcher):
        each.start()
    bench.check()
    assert "ignoring a snapshot" in matcher.log.read_text()


@pytest.mark.parametrize("name", ["matcher", "gateway"])
def test_a_standby_takes_over_and_the_frozen_one_then_stands_by(bench, name):
    first, second = getattr(bench, name), bench.serve(name, "--standby").become("standby")
    bench.buy()
    first.freeze()
    bench.buy()
    bench.check()
    first.thaw()
    bench.buy()
    first.become("standby")
    bench.check()
    assert second.log.read_text().count('"message":"active"') == 1
    assert second.states() == {"active"}
    assert not (second.folder / "tenders.key").exists()


def test_a_standby_is_warm_and_reads_no_old_record_to_take_over(bench):
    standby = bench.serve("matcher", "--standby")
    wait_for(lambda: "caught up" in standby.log.read_text())
    bench.delete_start("orders", 3)
    bench.buy()
    bench.check()
    bench.buy()
    bench.matcher.kill()
    bench.buy()
    bench.check()


def test_a_newcomer_that_cannot_recover_leaves_the_active_process_alone(bench, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(WITH_ANOTHER_RULE)
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
        stricter = bench.serve("matcher")
    assert stricter.process.wait(60) == 2
    assert "reports.M1 partition 3 differs at seq 1" in stricter.log.read_text()

    bench.delete_start("orders", 3)
    assert bench.serve("matcher").process.wait(60) == 2
    bench.buy()
    bench.check()
    assert '"message":"standby"' not in bench.matcher.log.read_text()


def test_a_log_whose_start_was_deleted_is_refused(bench):
    bench.buy()
    bench.check()
    bench.matcher.kill()
    bench.delete_start("orders", 3)
    assert bench.matcher.start().process.wait(60) == 2
    assert "deleted from orders partition 0" in bench.matcher.log.read_text()
    assert (
        "deleted from orders" in rueda("replay", "--bootstrap", bench.bootstrap, "--date", "2026-04-15", code=2).stderr
    )

    bench.delete_start("positions.matcher")
    assert bench.matcher.start().process.wait(60) == 2
    assert "has no position, so starting would repeat them" in bench.matcher.log.read_text()
    bench.check()
