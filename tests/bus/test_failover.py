"""Each way in which a service can fail, one at a time. The chaos run mixes them."""

import os
import tempfile
from contextlib import ExitStack
from itertools import count

import pytest
from confluent_kafka import TopicPartition

from rueda import load_venue
from rueda.client.data import DataFolder
from rueda.operate.hosting.processes import free_port
from rueda.operate.hosting.provision import admin_client, provision
from rueda.testing import open_sandbox
from rueda_bus.connection import Connection
from tests.support.live import empty_cluster, rueda, wait_for
from tests.support.outside import read_events, send_all
from tests.support.processes import Served
from tests.support.scenario import instrument, write_venue

pytestmark = pytest.mark.kafka

# A matcher that starts with this on its path has one more check, under the same revision of the rules.
WITH_ANOTHER_RULE = """
from rueda_matcher import entry, machine
def refuse(*_):
    raise entry.Rejected("bad_quantity", "too many")
machine._HANDLERS[entry.New] = refuse
"""


class Bench:
    """A venue whose one resting order is nibbled at, so that lost or repeated state shows in the trades."""

    def __init__(self, bootstrap, folder, stack):
        self.bootstrap, self._folder, self._stack = bootstrap, folder, stack
        self._venue_file = write_venue(folder, "byma", instrument("X", "leader", 1000), "partitions = 1")
        self._numbers, self._bought = count(), 0
        empty_cluster(bootstrap)
        provision(Connection(bootstrap), load_venue(self._venue_file), DataFolder(folder))
        self.gateway, self.matcher = self.serve("gateway"), self.serve("matcher")
        send_all(bootstrap, [("M1", self._order("offer", "sell", 10**6))])
        wait_for(lambda: read_events(bootstrap, "reports.M1"))

    def serve(self, name, *options):
        folder = self._folder / str(next(self._numbers))
        served = Served(name, self._venue_file, self.bootstrap, folder, test_clock="--standby" not in options)
        self._stack.callback(served.stop)
        return served.start(*options)

    def buy(self, orders=200):
        send_all(self.bootstrap, [("M2", self._order(f"b{self._bought + n}", "buy", 1)) for n in range(orders)])
        self._bought += orders

    def check(self):
        wait_for(lambda: len(read_events(self.bootstrap, "trades")) >= self._bought)
        trades = [(t["seq"], t["trade_id"], t["buyer"]["order"]) for t in read_events(self.bootstrap, "trades")]
        assert trades == [(n + 1, f"20260415-X-1-{n + 1}", f"b{n}") for n in range(self._bought)]
        assert len(read_events(self.bootstrap, "reports.M2")) == 2 * self._bought

    def delete_start(self, topic, offset=-1):
        admin = admin_client(Connection(self.bootstrap))
        for deletion in admin.delete_records([TopicPartition(topic, 0, offset)]).values():
            deletion.result()

    @staticmethod
    def _order(name, side, quantity):
        return {
            "type": "new",
            "id": name,
            "symbol": "X",
            "account": "A",
            "side": side,
            "quantity": quantity,
            "price": 1000,
        }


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


def test_a_service_waits_for_a_kafka_that_is_away_at_start(tmp_path):
    venue_file = write_venue(tmp_path, "byma", instrument("X", "leader", 1000))
    DataFolder(tmp_path).issue_passwords(["M1"])
    doors = Served("doors", venue_file, f"127.0.0.1:{free_port()}", tmp_path)
    doors.start("--listen", f"fix={free_port()}", "--listen", f"rest={free_port()}")
    try:
        wait_for(lambda: "cannot reach Kafka" in str(doors.partitions()))
        assert doors.process.poll() is None
    finally:
        doors.stop()


def test_a_sandbox_that_fails_to_start_keeps_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("RUEDA_KAFKA_HOME", str(tmp_path))
    with pytest.raises(RuntimeError, match="RUEDA_KAFKA_HOME"), open_sandbox():
        pass
    assert list(tmp_path.glob("rueda-*/data"))
