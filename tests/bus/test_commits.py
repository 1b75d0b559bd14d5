"""A commit is whole or absent, checkpoint included, in spite of the traps in Kafka's client."""

import asyncio
import secrets
from datetime import date
from unittest.mock import AsyncMock

import pytest
from aiokafka.errors import KafkaError

from rueda.operate.hosting.serving import log_unless_kafka
from rueda_bus import checkpoints
from rueda_bus.checkpoints import Checkpoint, Position
from rueda_bus.committer import Committer
from rueda_bus.connection import PASSING, BusError
from rueda_bus.machine import Stream
from rueda_bus.reading import MissingTopic, partitions_of
from rueda_bus.standby import Standby
from rueda_bus.status import Status
from rueda_bus.topics_admin import Topic, ensure_topics, runner_topics
from rueda_bus.worker import Outputs
from tests.support.outside import read_all

pytestmark = pytest.mark.kafka


async def commit(connection, service, outputs, checkpoint=None):
    position = Position(log_id="log", owner="test")
    async with connection.open(connection.producer(service)) as producer:
        await Committer(connection, producer, service, 0).commit(Outputs(outputs), position, checkpoint)
    return position


async def test_nothing_is_committed_after_a_failed_send(connection):
    wanted = [Topic("roomy"), Topic("narrow", 1, {"max.message.bytes": "200"}), *runner_topics("half", 1)]
    await ensure_topics(connection, wanted)
    with pytest.raises(KafkaError):
        await commit(connection, "half", [(Stream("roomy", 0), "lost"), (Stream("narrow", 0), "x" * 1000)])
    await commit(connection, "half", [(Stream("roomy", 0), "kept")])
    assert read_all(connection.bootstrap, "roomy") == {("roomy", 0): [b'"kept"']}


async def test_a_producer_fenced_between_two_sends_fails_with_an_error_that_the_runner_survives(connection):
    asyncio.get_running_loop().set_exception_handler(log_unless_kafka)
    await ensure_topics(connection, [Topic("contested"), *runner_topics("fenced", 1)])
    async with connection.open(connection.producer("fenced")) as producer:
        await commit(connection, "fenced", [(Stream("contested", 0), "kept")])
        send_batch = producer.send_batch

        async def send_and_freeze(*arguments, **options):
            delivery = await send_batch(*arguments, **options)
            await asyncio.gather(delivery, return_exceptions=True)
            return delivery

        producer.send_batch = send_and_freeze
        committer = Committer(connection, producer, "fenced", 0)
        # The first fails at its second send, and the next as it begins.
        for _ in range(2):
            with pytest.raises(PASSING):
                await committer.commit(Outputs([(Stream("contested", 0), "lost")]), Position(log_id="log", owner="old"))
    assert read_all(connection.bootstrap, "contested") == {("contested", 0): [b'"kept"']}


async def test_a_checkpoint_can_be_larger_than_a_record(connection):
    await ensure_topics(connection, runner_topics("large", 1))
    checkpoint = Checkpoint(date(2026, 4, 15), {"orders:0": 7}, {}, secrets.token_bytes(2_500_000))
    position = await commit(connection, "large", [], checkpoint)
    async with connection.open(connection.consumer()) as consumer:
        assert await checkpoints.read_checkpoint(consumer, "large", 0, position.checkpoint) == checkpoint


async def test_a_standby_waits_for_a_checkpoint_whose_commit_has_not_reached_its_topic(connection):
    await ensure_topics(connection, runner_topics("slow", 1))
    checkpoint, worker = Checkpoint(date(2026, 4, 15), {}, {}, b"state"), AsyncMock()
    standby = Standby(connection, Status("slow", 0), lambda: worker, warm=True)
    position = Position(log_id="log", owner="other", checkpoint=0)
    async with (
        connection.open(connection.producer("slow")) as producer,
        connection.open(connection.consumer()) as consumer,
    ):
        await partitions_of(consumer, checkpoints.checkpoints_of("slow"))
        async with producer.transaction():
            await producer.send_and_wait(checkpoints.checkpoints_of("slow"), *checkpoints.split(checkpoint))
            reaching = asyncio.create_task(standby.reach(consumer, position))
            await asyncio.wait([reaching], timeout=0.5)
        await reaching
    worker.recover.assert_awaited_once_with(position, checkpoint)


async def test_what_the_library_passes_over_in_silence_is_an_error(connection):
    with pytest.raises(BusError, match="cannot create the topic"):
        await ensure_topics(connection, [Topic("refused", 1, {"retention.ms": "soon"})])
    async with connection.open(connection.consumer()) as consumer:
        with pytest.raises(MissingTopic):
            await partitions_of(consumer, "refused")
