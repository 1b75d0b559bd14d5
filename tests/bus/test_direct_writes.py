"""Writes with no transaction survive zombies, repeats and halves of a write, on a real broker."""

import asyncio
import secrets
from contextlib import AsyncExitStack, asynccontextmanager, nullcontext
from time import time

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaConnectionError, ProducerFenced
from aiokafka.protocol.produce import ProduceRequest
from msgspec import json

from rueda.operate.hosting.serving import log_unless_kafka
from rueda_base.errors import StateError
from rueda_bus.checkpoints import Position
from rueda_bus.committer import LEASE_SECONDS, Committer
from rueda_bus.connection import PASSING, Connection
from rueda_bus.machine import Stream
from rueda_bus.producer import Producer
from rueda_bus.reading import settled_ends
from rueda_bus.topics_admin import Topic, ensure_topics, runner_topics
from rueda_bus.worker import Outputs
from tests.support.outside import read_all
from tests.support.relay import Fault, Relay

pytestmark = pytest.mark.kafka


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
        events = [
            (stream, {"seq": seq, "side": "buy"})
            for stream, seqs in zip(streams, by_partition, strict=False)
            for seq in seqs
        ]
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
            # Until its successor has fenced a partition, a zombie can still add the very same events.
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


async def test_a_successor_refuses_other_events_and_a_gap_on_a_partition_that_it_meets_late(service):
    async with service.process() as first:
        await service.write(first, [1, 2], [1])
    async with service.process() as successor:
        with pytest.raises(StateError, match="partition 1 ends at seq 1, and this process would go on from 2"):
            await service.write(successor, [], [3])
        with pytest.raises(StateError, match="partition 0 differs at seq 2"):
            await successor.drop_written(Outputs([(Stream(service.name, 0), {"seq": 2, "side": "sell"})]))
    assert service.written() == [[1, 2], [1]]


async def test_events_behind_another_producers_open_transaction_are_not_written_again(service):
    async with service.connection.open(service.connection.producer(f"stranger-{service.name}")) as stranger:
        async with service.process() as first:
            await service.write(first, [1])
            await stranger.begin_transaction()
            await stranger.send_and_wait(service.name, b'{"seq": 9}', partition=0)
            await service.write(first, [2, 3])
        async with service.process() as successor:
            await service.write(successor, [2, 3, 4])
        await stranger.abort_transaction()
    await settled_ends(service.connection, [TopicPartition(service.name, 0)])
    assert service.written()[0] == [1, 2, 3, 4]


@pytest.mark.parametrize("is_replaced", [False, True])
async def test_a_write_that_outlasts_the_lease_goes_on_only_if_the_process_was_not_replaced(
    service, monkeypatch, is_replaced
):
    """The successor puts no marker on the partition, so it is as if Kafka had forgotten the fence."""
    async with service.process() as committer, AsyncExitStack() as others:
        await service.write(committer, [1])
        client, send = service.producer.client, service.producer.client.send

        async def fail_slowly(node, request, **options):
            client.send = send
            monkeypatch.setattr("rueda_bus.committer.time", lambda: time() + LEASE_SECONDS)
            if is_replaced:
                await others.enter_async_context(service.process())
            raise KafkaConnectionError

        client.send = fail_slowly
        with pytest.raises(PASSING) if is_replaced else nullcontext():
            await service.write(committer, [2])
    assert service.written()[0] == ([1] if is_replaced else [1, 2])


async def test_the_ends_that_a_deposed_leader_gives_are_not_believed(service, monkeypatch):
    async def old_ends(consumer, partitions):
        return dict.fromkeys(partitions, 0)

    async with service.process() as first:
        await service.write(first, range(1, 100))
    monkeypatch.setattr(AIOKafkaConsumer, "end_offsets", old_ends)
    async with service.process() as successor:
        await service.write(successor, range(2, 101))
    assert service.written()[0] == list(range(1, 101))
