"""The statistics service runs on a real broker, and reads the real matcher's trades in transactions."""

import asyncio
import sys

import pytest
from msgspec import json

from rueda.operate.hosting import local_venue
from rueda.operate.hosting.processes import spawn, stop
from rueda_bus.connection import Connection
from rueda_bus.feeds import history
from rueda_bus.topics_admin import Topic, ensure_topics
from rueda_schemas import Annulment, Trade
from rueda_statistics.names import statistics_topics
from tests.support.live import RUEDA, empty_cluster, live_venue, wait_for
from tests.support.scenario import Scenario, instrument, write_venue

pytestmark = pytest.mark.kafka


async def publish(connection, events, commit=True):
    async with connection.open(connection.producer("matcher")) as producer:
        await producer.begin_transaction()
        await asyncio.gather(*[await producer.send("trades", json.encode(event), partition=0) for event in events])
        await (producer.commit_transaction() if commit else producer.abort_transaction())


def test_aborted_trades_a_kill_and_an_annulment(bootstrap, tmp_path):
    floor = Scenario(write_venue(tmp_path, "byma", instrument("GGAL", "leader", 100), "partitions = 1"))
    for number in range(300):
        floor.at(f"11:{number // 60:02}:{number % 60:02}").trade(10, 102 if number == 70 else 100)
    floor.send("S1", "annul", trade_id=floor.events(Trade)[70].trade_id, ground="error", reason="a slip")
    log = [event for _, event in floor.log if isinstance(event, Trade | Annulment)]

    empty_cluster(bootstrap)
    connection = Connection(bootstrap)
    asyncio.run(ensure_topics(connection, [Topic("trades"), *statistics_topics(1)]))

    def start():
        return spawn([*RUEDA, "serve", "statistics", "--bootstrap", bootstrap], log=tmp_path / "statistics.log")

    def candles_once(trades):
        def published():
            assert service.poll() is None, (tmp_path / "statistics.log").read_text()
            candles = asyncio.run(history(connection, "candles"))
            return candles and candles[-1].day.trades == trades and {each.start.minute: each for each in candles}

        return wait_for(published)

    service = start()
    try:
        # These have the `seq` of the true ones, so a reader of aborted records would count them in their place.
        never = [json.decode(json.encode(trade)) | {"quantity": 1000} for trade in log[:100]]
        asyncio.run(publish(connection, never, commit=False))
        asyncio.run(publish(connection, log[:100]))
        before = candles_once(100)
        assert (before[1].high, before[1].volume, before[1].day.volume) == (102, 400, 1000)
        service.kill()
        asyncio.run(publish(connection, log[100:]))
        service = start()
        after = candles_once(299)
        assert [(each.high, each.volume) for each in after.values()] == [(100, 600), (100, 590), *[(100, 600)] * 3]
    finally:
        stop(service)
    assert service.returncode == 0


def test_the_venue_trades_though_statistics_cannot_run(bootstrap, tmp_path, monkeypatch):
    def spawn_broken(command, **options):
        broken = [sys.executable, "-c", f"raise SystemExit({local_venue.REFUSED_EXIT})"]
        return spawn(broken if "statistics" in command else command, **options)

    monkeypatch.setattr(local_venue, "spawn", spawn_broken)
    with live_venue(
        write_venue(tmp_path, "byma", instrument("GGAL", "leader", 100)), bootstrap, statistics=True
    ) as live:
        live.running.watch()
        assert live.running.children["statistics"].failures
        order = {"type": "new", "id": "1", "symbol": "GGAL", "account": "A", "side": "buy", "quantity": 1, "price": 100}
        assert live.send("M1", order)[0].status == "accepted"
