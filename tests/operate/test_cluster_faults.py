"""A venue whose cluster misbehaves goes on where it can, and otherwise says what is wrong.

It says so in its health page, its metrics, its alerts and the doctor's findings. The tests share one venue and its
broker, and the last two leave it spoilt.
"""

import asyncio
import os
import re
import signal
import time
from pathlib import Path

import pytest
import yaml
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from rueda import NoAnswer
from rueda.operate.hosting.provision import admin_client
from rueda_bus.connection import Connection
from tests.support import outside
from tests.support.live import live_venue, wait_for
from tests.support.processes import fetch
from tests.support.scenario import instrument, write_venue

pytestmark = pytest.mark.kafka


def order(name, side):
    return {"type": "new", "id": name, "symbol": "X", "account": "A", "side": side, "quantity": 1, "price": 1000}


@pytest.fixture(scope="module")
def venue(tmp_path_factory):
    path = write_venue(tmp_path_factory.mktemp("trouble"), "byma", instrument("X", "leader", 1000), "partitions = 1")
    with live_venue(path, monitor=True) as live:
        live.page = lambda name, page: fetch(f"{live.running.data.address().services[name]}/{page}")
        live.doctor = lambda: live.rueda("doctor", path, code=1).stdout
        yield live


def trade(venue, name):
    venue.send("M1", order(name, "sell"))
    assert venue.send("M2", order(name, "buy"))[0].status == "accepted"


def set_config(venue, kind, name, key, value):
    entry = ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
    admin = admin_client(Connection(venue.bootstrap))
    [change] = admin.incremental_alter_configs([ConfigResource(kind, name, incremental_configs=[entry])]).values()
    change.result()


@pytest.mark.parametrize("packing", ["lz4", "zstd", "snappy"])
def test_it_trades_on_topics_that_the_cluster_compresses(venue, packing):
    set_config(venue, "topic", "orders", "compression.type", packing)
    trade(venue, packing)


def test_a_member_whose_topics_cannot_be_made_is_refused_and_the_market_goes_on(venue):
    admin = admin_client(Connection(venue.bootstrap))
    # Kafka takes these two names for one.
    admin.create_topics([NewTopic("orders_M9", 1)])["orders_M9"].result()
    [answer] = venue.send("S1", {"type": "set_member", "id": "m9", "admit": {"name": "M9"}})
    assert (answer.status, "cannot create the topic orders.M9" in answer.text) == ("rejected", True)
    trade(venue, "after")


def test_a_stuck_service_says_why(venue):
    set_config(venue, "topic", "trades", "max.message.bytes", "100")
    venue.send("M1", order("stuck", "sell"))
    outside.send_all(venue.bootstrap, [("M2", order("stuck", "buy"))])
    wait_for(lambda: "MessageSizeTooLarge" in venue.page("matcher", "health"))
    assert re.search(r"rueda_errors_total\{.*\} [1-9]", venue.page("matcher", "metrics"))
    assert "MessageSizeTooLarge" in venue.running.children["matcher"].log.read_text()
    set_config(venue, "topic", "trades", "max.message.bytes", "1048588")
    trade(venue, "unstuck")


async def test_a_client_renews_its_producer_after_a_failure(venue):
    pid = venue.running.broker.pid()
    async with venue.client("M3") as client:
        first, client.timeout = await client._writer.producer(), 1
        os.kill(pid, signal.SIGSTOP)
        try:
            with pytest.raises(NoAnswer):
                await client.cancel("X", "none")
        finally:
            os.kill(pid, signal.SIGCONT)
        client.timeout = 60
        assert (await client.cancel("X", "none")).reason == "unknown_order"
        assert await client._writer.producer() is not first


def test_the_doctor_names_a_hanging_transaction_and_its_way_out_keeps_the_records(venue):
    writer = outside.producer(venue.bootstrap, **{"transactional.id": "lost", "transaction.timeout.ms": 900_000})
    writer.init_transactions()
    writer.begin_transaction()
    writer.produce("candles", b'{"type":"kept"}', key=b"k", partition=0, timestamp=int(time.time() - 600) * 1000)
    writer.flush()
    assert "rueda finish-transaction candles 0" in venue.doctor()
    assert not outside.read_events(venue.bootstrap, "candles")
    venue.rueda("finish-transaction", "candles", 0)
    assert wait_for(lambda: outside.read_events(venue.bootstrap, "candles")) == [{"type": "kept"}]
    assert "no transaction is open" in venue.rueda("finish-transaction", "candles", 0, code=2).stderr


def test_a_doubled_trade_raises_an_alert_and_a_metric(venue):
    trade(venue, "once")
    assert '"critical"' not in venue.running.children["monitor"].log.read_text()
    writer = outside.producer(venue.bootstrap)
    writer.produce("trades", outside.read_all(venue.bootstrap, "trades")["trades", 0][-1], partition=0)
    writer.flush()
    [alert] = wait_for(lambda: [each for each in venue.events("supervision") if "came again" in str(each)])
    assert alert.text.startswith("trades partition 0")
    metrics = venue.page("monitor", "metrics") + venue.page("matcher", "metrics")
    assert 'rueda_integrity_faults_total{kind="repeated"} 2.0' in metrics

    root = Path(__file__).parents[2]
    [group] = yaml.safe_load((root / "deploy" / "alerts.yml").read_text())["groups"]
    for rule in group["rules"]:
        assert f"`{rule['alert']}`" in (root / "docs" / "runbook.md").read_text()
        assert all(f"\n{name}" in metrics for name in re.findall(r"rueda_\w+", rule["expr"])), rule


def test_the_doctor_measures_the_gateways_clock_against_kafkas(venue):
    assert "clocks" not in venue.doctor()
    gateway = venue.running.children["gateway"].process
    gateway.terminate()
    gateway.wait()
    position = outside.read_all(venue.bootstrap, "positions.gateway")["positions.gateway", 0][-1]

    async def commit_a_minute_ahead():
        connection = Connection(venue.bootstrap)
        async with connection.open(connection.producer("ahead")) as producer, producer.transaction():
            await producer.send("positions.gateway", position, timestamp_ms=int(time.time() * 1000) + 60_200)

    asyncio.run(commit_a_minute_ahead())
    assert "clocks: the gateway's is 60 s ahead of Kafka's" in venue.doctor()
