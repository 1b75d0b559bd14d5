"""A service proves that its cluster fences an old producer, and otherwise writes only in transactions."""

import asyncio
from contextlib import ExitStack

import pytest

from rueda_bus import proof
from rueda_bus.connection import PASSING, Connection
from rueda_bus.proof import doubt_fence
from rueda_bus.reading import partitions_of
from rueda_bus.topics_admin import SCRATCH, ensure_topics
from rueda_bus.transactions import fetch_batches
from tests.support.bench import Bench
from tests.support.live import rueda
from tests.support.other_brokers import PRODUCE, BadFence
from tests.support.relay import Fault, Relay

pytestmark = pytest.mark.kafka

WRITTEN = ("orders", "positions.gateway", "trades", "reports.M2", "market-data", "positions.matcher")


@pytest.fixture
async def connection(bootstrap):
    await ensure_topics(Connection(bootstrap), [SCRATCH])
    return Connection(bootstrap)


async def test_kafka_is_proved_by_several_processes_at_once(connection, monkeypatch):
    monkeypatch.setattr(proof, "_ATTEMPTS", 1)
    assert await asyncio.gather(*(doubt_fence(connection, "matcher") for _ in range(4))) == [None] * 4


@pytest.mark.parametrize(
    ("flaw", "doubt"),
    [
        ("none", "None"),
        ("accepts an older epoch", "accepted a plain batch from a producer that had been fenced"),
        ("writes what it refuses", "wrote it all the same"),
        ("writes a repeat", "wrote a repeated batch twice"),
        ("takes the successor's for a repeat", "acknowledged a successor's first batch, and did not write it"),
        ("finds the successor's out of sequence", "OutOfOrderSequenceNumber"),
    ],
)
async def test_a_broker_that_fences_otherwise_is_not_trusted(connection, flaw, doubt):
    with BadFence(connection.bootstrap, flaw) as broker:
        assert doubt in str(await doubt_fence(Connection(broker.bootstrap), "matcher"))


@pytest.mark.parametrize(("request_name", "kind"), [("EndTxn", "lost"), ("Produce", "answer lost")])
async def test_a_dropped_line_does_not_fail_the_proof(connection, request_name, kind):
    with Relay(connection.bootstrap) as relay:
        fault = relay.arm(Fault(request_name, kind))
        assert await doubt_fence(Connection(relay.bootstrap), "matcher") is None
        assert fault.began.is_set()


async def test_an_outage_gives_no_verdict(connection, monkeypatch):
    class TakesNoWrite(Relay):
        async def answer(self, key, request, ask):
            if key == PRODUCE:
                raise ConnectionResetError
            return await ask(request)

    monkeypatch.setattr(proof, "_SECONDS", 0.3)
    with TakesNoWrite(connection.bootstrap) as broker, pytest.raises(PASSING):
        await doubt_fence(Connection(broker.bootstrap), "matcher")


async def plain_batches(bootstrap):
    """How many batches of each topic are in no transaction."""
    connection, counts = Connection(bootstrap), dict.fromkeys(WRITTEN, 0)
    async with connection.open(connection.consumer()) as consumer:
        for topic in WRITTEN:
            for where in await partitions_of(consumer, topic):
                offset = 0
                while fetched := await fetch_batches(consumer, where, offset):
                    counts[topic] += sum(not header.is_transactional for header, _ in fetched)
                    offset = fetched[-1][0].base_offset + fetched[-1][0].last_offset_delta + 1
    return counts


def test_a_venue_changes_between_the_fast_path_and_transactions_alone(bootstrap, tmp_path, monkeypatch):
    with ExitStack() as stack:
        bench = Bench(bootstrap, tmp_path, stack)
        services = (bench.gateway, bench.matcher)

        def kill_while_trading():
            """Gives the count of plain batches once both services are dead."""
            bench.buy(20)
            bench.check()
            bench.buy(20)
            for service in services:
                service.kill()
            return asyncio.run(plain_batches(bootstrap))

        def start(*options):
            for service in services:
                service.start(*options)

        fast = kill_while_trading()
        assert fast["orders"] and fast["trades"]

        broker = stack.enter_context(BadFence(bootstrap, "accepts an older epoch"))
        start("--bootstrap", broker.bootstrap)
        assert kill_while_trading() == fast

        with monkeypatch.context() as environment:
            environment.setenv("RUEDA_TRANSACTIONS_ONLY", "1")
            start()
        assert kill_while_trading() == fast

        start()
        bench.check()
        again = kill_while_trading()
        assert again["orders"] > fast["orders"] and again["trades"] > fast["trades"]

    for service in services:
        said = service.log.read_text()
        assert said.count("fence is proved") == said.count("everything is written in transactions") == 2
        assert "had been fenced" in said and "--transactions-only was given" in said
    assert "digest" in rueda("replay", "--bootstrap", bootstrap, "--date", "2026-04-15").stdout
