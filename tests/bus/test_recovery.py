"""A successor goes on from the log that it finds, or stops. The runners and the broker are real."""

import asyncio
import secrets
from contextlib import asynccontextmanager
from datetime import date
from functools import partial

import pytest
from aiokafka import TopicPartition
from confluent_kafka import TopicPartition as Place
from msgspec import json

from rueda import load_venue
from rueda.operate.hosting.provision import admin_client
from rueda.operate.hosting.serving import log_unless_kafka
from rueda.operate.hosting.topology import venue_topics
from rueda.services import SERVICES, input_logs, log_readers
from rueda_base.errors import StateError
from rueda_bus import checkpoints
from rueda_bus.checkpoints import Checkpoint, Position
from rueda_bus.committer import Committer, send_values
from rueda_bus.connection import Connection
from rueda_bus.follower import Follower
from rueda_bus.machine import NEVER, Outbox, Service
from rueda_bus.producer import Producer
from rueda_bus.reading import read_backwards
from rueda_bus.runner import Runner
from rueda_bus.snapshots import SnapshotStore
from rueda_bus.status import Status
from rueda_bus.topics_admin import Topic, ensure_topics, runner_topics
from rueda_bus.worker import Outputs
from rueda_gateway.clock import ClockSettings
from rueda_gateway.timers import Timers
from rueda_gateway.worker import GatewayWorker
from tests.support.live import MORNING, empty_cluster, wait_for
from tests.support.outside import read_events, send_all
from tests.support.scenario import instrument, write_venue

pytestmark = pytest.mark.kafka


@pytest.fixture
async def connection(bootstrap):
    asyncio.get_running_loop().set_exception_handler(log_unless_kafka)
    return Connection(bootstrap)


@asynccontextmanager
async def running(runner, standby=False):
    task = asyncio.create_task(runner.run(standby))
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


async def until(task, condition):
    """The condition may block. A runner that has ended meanwhile fails the test with its own error."""
    async with asyncio.timeout(90):
        while not await asyncio.to_thread(condition):
            if (await asyncio.wait([task], timeout=0.02))[0]:
                task.result()


async def refusal_of(runner, standby=False):
    with pytest.raises(StateError) as refused:
        await asyncio.wait_for(runner.run(standby), 90)
    return str(refused.value)


def follower(connection, service, snapshots=None, **options):
    new_worker = partial(Follower, connection, service, 0, SnapshotStore(snapshots))
    status = Status(service.name, 0)
    return Runner(connection, status, new_worker, service.outputs, warm=True, repeats=service.direct, **options)


def usual(number):
    """Every number is published on `a`, and 13 on `b` too."""
    return [("a", number), ("b", number)] if number == 13 else [("a", number)]


class Echo:
    """A machine that publishes what its rule makes of each number."""

    next_due = NEVER

    def __init__(self, name, rule, partition, stored):
        self.name, self.rule, self.outbox = name, rule, Outbox(stored and json.decode(stored))

    def apply(self, number):
        for letter, value in self.rule(number):
            stream = self.outbox.stream(f"{letter}.{self.name}")
            self.outbox.pending.append((stream, {"seq": stream.next_seq(), "value": value}))

    def starts_day(self, message):
        return None

    def dump(self):
        return json.encode(self.outbox.numbering())


class Log:
    """The topics of one such service."""

    def __init__(self, connection):
        self.connection, self.name = connection, f"echo{secrets.token_hex(4)}"

    def runner(self, rule=usual, direct=True, snapshots=None, **options):
        outputs = (f"a.{self.name}", f"b.{self.name}")
        service = Service(self.name, (f"in.{self.name}",), outputs, int, partial(Echo, self.name, rule), direct=direct)
        return follower(self.connection, service, snapshots, **options)

    async def put(self, letter, values):
        async with self.connection.open(self.connection.producer()) as producer:
            await asyncio.gather(*await send_values(producer, f"{letter}.{self.name}", 0, map(json.encode, values)))

    async def leave(self, inputs, taken, numbering=None, **published):
        """As a process of release 0.2.0 leaves it, whose position does not count its events."""
        await self.put("in", inputs)
        for letter, events in published.items():
            await self.put(letter, [{"seq": seq, "value": value} for seq, value in events])
        state = json.encode([(f"{letter}.{self.name}", 0, seq) for letter, seq in (numbering or {}).items()])
        position = Position(log_id="log", owner="old", inputs={f"in.{self.name}:0": taken})
        async with self.connection.open(self.connection.producer(f"rueda-{self.name}-0")) as producer:
            committer = Committer(self.connection, producer, self.name, 0)
            await committer.commit(Outputs(), position, Checkpoint(date(2026, 4, 15), {}, {}, state))

    def published(self, letter):
        events = read_events(self.connection.bootstrap, f"{letter}.{self.name}")
        return [(event["seq"], event["value"]) for event in events]

    async def position_after(self, taken):
        async with asyncio.timeout(90), self.connection.open(self.connection.consumer()) as consumer:
            while True:
                position = await checkpoints.last_position(consumer, self.name, 0)
                if position and position.inputs.get(f"in.{self.name}:0") == taken:
                    return position


@pytest.fixture
async def log(connection):
    log = Log(connection)
    own = [Topic(f"{letter}.{log.name}") for letter in ("in", "a", "b")]
    await ensure_topics(connection, own + runner_topics(log.name, 1))
    return log


OTHER_RULES = {
    "a.{} partition 0 differs at seq 2, where the log has value 13 and this process gives 12": (
        lambda number: [(letter, min(value, 12)) for letter, value in usual(number)]
    ),
    "b.{} partition 0 has the event with seq 1, which this process does not give": lambda number: [("a", number)],
    "b.{} partition 0 lacks the event with seq 2, which this process gives": (
        lambda number: [*usual(number), ("b", 0)] if number == 13 else usual(number)
    ),
}


@pytest.mark.parametrize("direct", [True, False])
async def test_a_process_that_would_have_written_other_events_stops_and_fences_nobody(log, direct):
    await log.put("in", [1, 13])
    async with running(log.runner(direct=direct)) as active:
        owner = (await log.position_after(2)).owner
        for complaint, rule in OTHER_RULES.items():
            refusal = await refusal_of(log.runner(rule, direct), standby=not direct)
            assert complaint.format(log.name) in refusal and "run the release of Rueda that wrote the log" in refusal
        await log.put("in", [2])
        assert (await log.position_after(3)).owner == owner and not active.done()


@pytest.mark.parametrize(("taken", "direct"), [(0, True), (2, False)], ids=["beyond the position", "before it"])
async def test_what_only_the_fence_can_show_stops_a_process_before_it_writes(log, taken, direct):
    await log.leave([1, 13, 2], taken, a=[(1, 1), (2, 13)], b=[(1, 13)])
    for complaint, rule in list(OTHER_RULES.items())[: 2 if direct else 3]:
        assert complaint.format(log.name) in await refusal_of(log.runner(rule, direct))
    assert log.published("a") == [(1, 1), (2, 13)]
    # One that agrees goes on, also if it may not write directly as its predecessor did.
    async with running(log.runner(direct=direct, transactions_only=True)):
        await log.position_after(3)
    assert (log.published("a"), log.published("b")) == ([(1, 1), (2, 13), (3, 2)], [(1, 13)])


async def test_a_restored_log_goes_on_from_its_checkpoints_numbers_and_then_from_a_snapshot(log, tmp_path, monkeypatch):
    # With one batch to a fetch, the successor has to skip ahead to the snapshot's events.
    monkeypatch.setattr("rueda_bus.scanning._MOST_BYTES", 1)
    numbers = [13]
    await log.leave(numbers, 0, numbering={"a": 500, "b": 40})
    first = log.runner(direct=False, snapshots=tmp_path)
    async with running(first) as task:
        for _ in range(6):
            await log.put("in", range(100, 120))
            numbers += range(100, 120)
            await log.position_after(len(numbers))
        first.stop()
        await task
    await log.put("in", [13, 1])
    await log.put("a", [{"seq": 500 + len(numbers) + 1, "value": 13}])
    applied = []
    async with running(log.runner(lambda number: applied.append(number) or usual(number), snapshots=tmp_path)):
        await log.position_after(len(numbers) + 2)
    assert applied == [13, 1]
    assert log.published("a") == list(enumerate([*numbers, 13, 1], 501))
    assert log.published("b") == [(41, 13), (42, 13)]


async def test_events_that_were_deleted_are_no_difference_and_a_log_that_ends_early_is(log):
    await log.leave([1, 13, 2, 3], 3, a=[(1, 1), (2, 13)], b=[(1, 13)])
    admin = admin_client(log.connection)
    for deletion in admin.delete_records([Place(f"a.{log.name}", 0, 1), Place(f"b.{log.name}", 0, 1)]).values():
        deletion.result()
    assert f"a.{log.name} partition 0 lacks the event with seq 3" in await refusal_of(log.runner())
    await log.put("a", [{"seq": 3, "value": 2}])
    async with running(log.runner()):
        await log.position_after(4)
    async with log.connection.open(log.connection.consumer()) as consumer:
        for letter, kept in (("a", [4, 3, 2]), ("b", [])):
            records = read_backwards(consumer, TopicPartition(f"{letter}.{log.name}", 0))
            assert [json.decode(record.value)["seq"] async for record in records] == kept


async def test_a_recovery_sees_past_a_transaction_that_another_producer_has_open(log):
    async with log.connection.open(log.connection.producer(f"stranger-{log.name}")) as stranger:
        await stranger.begin_transaction()
        await stranger.send_and_wait(f"a.{log.name}", b'{"seq": 1, "value": 99}')
        await log.leave([1, 2, 3, 4], 2, a=[(1, 1), (2, 2), (3, 3)])
        async with running(log.runner()):
            await log.position_after(4)
        await stranger.abort_transaction()
    await asyncio.to_thread(wait_for, lambda: log.published("a"))
    assert log.published("a") == [(1, 1), (2, 2), (3, 3), (4, 4)]


class Died(Exception):
    pass


async def test_time_priority_and_every_fill_outlive_cut_writes_of_the_gateway_and_the_matcher(
    connection, tmp_path, monkeypatch
):
    listed = instrument("X", "leader", 1000, "partition = 0") + instrument("Y", "leader", 1000, "partition = 1")
    venue = load_venue(write_venue(tmp_path, "byma", listed, "partitions = 2"))
    await asyncio.to_thread(empty_cluster, connection.bootstrap)
    await ensure_topics(connection, venue_topics(venue))
    whole = Producer.append
    # A tick for tenders or guarantees would put its whole step in a transaction.
    monkeypatch.setattr(Timers, "take_due", lambda *_: [])

    def gateway():
        new_worker = partial(GatewayWorker, connection, venue, ClockSettings(MORNING), log_readers())
        return Runner(connection, Status("gateway", 0), new_worker, tuple(input_logs()), direct_log="orders")

    async def die(runner, word, keep):
        """In the first write that has the word, of which `keep` says how many records reach a partition."""

        async def append(producer, values, stamp):
            if not any(word in value for each in values.values() for value in each):
                return await whole(producer, values, stamp)
            await whole(producer, {at: each[: keep[at]] for at, each in values.items() if at in keep}, stamp)
            raise Died

        with monkeypatch.context() as patch, pytest.raises(Died):
            patch.setattr(Producer, "append", append)
            await asyncio.wait_for(runner.run(), 90)

    def send(member, name, symbol, side="buy", quantity=10):
        fields = {"symbol": symbol, "account": name, "side": side, "quantity": quantity, "price": 1000}
        send_all(connection.bootstrap, [(member, {"type": "new", "id": name} | fields)])

    def forwarded():
        entries = read_events(connection.bootstrap, "orders")
        return [entry["command"]["id"] for entry in entries if "command" in entry]

    # The matcher runs first, so that what it is given later has no new day in it, and goes in a direct write.
    first_gateway, first_matcher = gateway(), follower(connection, SERVICES["matcher"])
    async with running(first_gateway) as gateway_task, running(first_matcher) as matcher_task:
        send("M4", "warm", "X", "buy", 1)
        await until(gateway_task, lambda: read_events(connection.bootstrap, "reports.M4"))
        first_gateway.stop()
        first_matcher.stop()
        await asyncio.gather(gateway_task, matcher_task)

    # M3 has nothing on the log after the first cut, or after the second, which falls in the recovery.
    queue = [("M1", "first"), ("M3", "second"), ("M2", "third"), ("M1", "fourth"), ("M3", "fifth"), ("M2", "sixth")]
    for member, name in queue:
        send(member, name, "X")
    send("M1", "a", "Y")
    send("M2", "b", "Y")
    await die(gateway(), b'"first"', {TopicPartition("orders", 1): 99})
    assert sorted(forwarded()) == ["a", "b", "warm"]
    await die(gateway(), b'"first"', {TopicPartition("orders", 0): 1})
    send("M4", "seller", "X", "sell", 61)
    async with running(gateway()) as task:
        await until(task, lambda: "seller" in forwarded())
    assert sorted(forwarded()) == sorted(["warm", "a", "b", "seller", *(name for _, name in queue)])

    cut = {TopicPartition("reports.M1", 3): 99, TopicPartition("trades", 0): 2}
    await die(follower(connection, SERVICES["matcher"]), b'"seller"', cut)
    async with running(follower(connection, SERVICES["matcher"])) as task:
        await until(task, lambda: len(read_events(connection.bootstrap, "reports.M4")) >= 10)
        await until(task, lambda: len(read_events(connection.bootstrap, "trades")) >= 7)
    trades = read_events(connection.bootstrap, "trades")
    assert [(trade["seq"], trade["buyer"]["order"]) for trade in trades] == list(
        enumerate(["warm", *(name for _, name in queue)], 1)
    )
    for member in ("M1", "M2", "M3"):
        reports = read_events(connection.bootstrap, f"reports.{member}")
        assert [report["seq"] for report in reports] == [1, 2, 3, 4]

    # A successor must look also at the reports of a sender for whom it has nothing.
    async with connection.open(connection.producer()) as producer:
        await producer.send_and_wait("reports.S1", b'{"type": "report", "seq": 1}', partition=3)
    refusal = await refusal_of(follower(connection, SERVICES["matcher"]))
    assert "reports.S1 partition 3 has the report with seq 1" in refusal
