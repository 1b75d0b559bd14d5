"""Writes with no transaction, on a real broker: zombies, repeats and halves of a write."""

import asyncio
import secrets
from contextlib import asynccontextmanager
from datetime import timedelta

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaConnectionError, ProducerFenced
from aiokafka.protocol.produce import ProduceRequest
from msgspec import json

from rueda import load_venue
from rueda.hosting.serving import log_unless_kafka
from rueda_bus.checkpoints import Position
from rueda_bus.committer import Committer
from rueda_bus.connection import PASSING, Connection
from rueda_bus.machine import Stream
from rueda_bus.producer import Producer
from rueda_bus.topics_admin import Topic, ensure_topics, runner_topics
from rueda_bus.worker import Outputs
from rueda_gateway import direct
from rueda_gateway.machine import Gateway
from tests.chaos.relay import Fault, Relay
from tests.support.live import MORNING, empty_cluster
from tests.support.outside import read_all, send_all
from tests.support.random_days import SYMBOLS, random_venue


class Service:
    """One with two output partitions, whose processes the test starts."""

    def __init__(self, bootstrap):
        self.connection, self.name = Connection(bootstrap), f"direct{secrets.token_hex(4)}"

    @asynccontextmanager
    async def process(self):
        async with self.connection.open(self.connection.producer(self.name)) as self.producer:
            yield Committer(self.connection, self.producer, self.name, 0)

    async def write(self, committer, *by_partition):
        streams = [Stream(self.name, number) for number in (0, 1)]
        events = [(stream, {"seq": seq}) for stream, seqs in zip(streams, by_partition, strict=False) for seq in seqs]
        await committer.drop_written(outputs := Outputs(events))
        await committer.write(outputs, None)

    def written(self):
        found = read_all(self.connection.bootstrap, self.name)
        return [[json.decode(value)["seq"] for value in found[self.name, number]] for number in (0, 1)]


@pytest.fixture
async def service(bootstrap):
    asyncio.get_running_loop().set_exception_handler(log_unless_kafka)
    service = Service(bootstrap)
    await ensure_topics(service.connection, [Topic(service.name, 2), *runner_topics(service.name, 1)])
    return service


async def test_a_successor_writes_only_what_is_missing_and_the_zombie_nothing(service):
    async with service.process() as zombie:
        await service.write(zombie, [1, 2], [1])
        async with service.process() as successor:
            # Until its successor has an event for a partition, a zombie can still add the very same ones.
            await service.write(zombie, [3])
            await service.write(successor, [1, 2], [1, 2])
            with pytest.raises(ProducerFenced):
                await service.write(zombie, [4])
            await service.write(successor, [3, 4, 5], [3])
    assert service.written() == [[1, 2, 3, 4, 5], [1, 2, 3]]


async def test_a_batch_whose_answer_was_lost_is_written_once(service):
    async with service.process() as committer:
        send, lost = service.producer.client.send, []

        async def lose_the_first_answer(node, request, **options):
            answer = await send(node, request, **options)
            if isinstance(request, ProduceRequest) and not lost:
                lost.append(answer)
                raise KafkaConnectionError
            return answer

        service.producer.client.send = lose_the_first_answer
        await service.write(committer, [1, 2], [1])
        await service.write(committer, [3])
    assert lost and service.written() == [[1, 2, 3], [1]]


@pytest.mark.parametrize(("kind", "is_seen"), [(AIOKafkaProducer, True), (Producer, False)])
async def test_a_late_commit_publishes_half_of_the_next_transaction_only_if_it_was_resent(service, kind, is_seen):
    """The library's own producer is the control: with it, a trade is seen though its position was never stored."""
    position = Position(log_id="log", owner="test")
    with Relay(service.connection.bootstrap) as relay:
        relayed = Connection(relay.bootstrap)
        async with relayed.open(kind(**relayed.settings(), transactional_id=service.name)) as producer:
            late = relay.arm(Fault("EndTxn", "late", held=True))
            try:
                await Committer(relayed, producer, service.name, 0).commit(Outputs(), position)
                await producer.begin_transaction()
                await producer.send_and_wait(service.name, b'{"seq": 1}', partition=0)
            except PASSING:
                assert kind is Producer
            late.released.set()
            assert await asyncio.to_thread(late.ended.wait, 60)
            async with service.process() as successor:
                await successor.fence([TopicPartition(service.name, 0)])
    assert service.written()[0] == [1] * is_seen


async def test_the_gateway_finishes_a_write_that_reached_only_one_partition(bootstrap, tmp_path):
    connection, venue = Connection(bootstrap), load_venue(random_venue(tmp_path, "byma"))
    empty_cluster(bootstrap)
    await ensure_topics(connection, [Topic("orders", 2), Topic("orders.M1")])
    crashed = Gateway(venue, lambda: "seed")
    crashed.set_time(venue.local(MORNING))
    crashed.outbox.take()
    stored = crashed.dump(), crashed.memo()
    by_partition = {crashed.context.routes[symbol].partition: symbol for symbol in SYMBOLS}
    commands = [{"type": "cancel", "id": str(n), "symbol": by_partition[n % 2], "order": "x"} for n in range(5)]
    send_all(bootstrap, [("M1", command) for command in commands])
    crashed.set_time(later := venue.local(MORNING) + timedelta(seconds=1))
    for offset, command in enumerate(commands):
        crashed.receive("M1", False, offset, json.encode(command))
    entries = crashed.outbox.take()
    assert direct.are_direct(entries, venue.local(MORNING))
    async with connection.open(connection.producer()) as producer:
        for _, entry in entries[1::2]:
            await producer.send_and_wait("orders", json.encode(entry), partition=1)

    successor = Gateway(venue, lambda: "seed", *stored)
    assert await direct.catch_up(connection, successor, {}) == {"orders.M1:0": 4}
    # The last command follows all that is on the log, and is read again in the ordinary way.
    assert [(stream.partition, e.command.id, e.at) for stream, e in successor.outbox.take()] == [
        (0, "0", later),
        (0, "2", later),
    ]
