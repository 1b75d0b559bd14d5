"""A transaction whose markers Kafka lost is ended whole or not at all by the service's successor."""

import secrets
from unittest.mock import AsyncMock, Mock

import pytest
from aiokafka import TopicPartition
from confluent_kafka import TopicPartition as Place

from rueda.operate.hosting.provision import admin_client
from rueda_base.errors import StateError
from rueda_bus import lost_markers
from rueda_bus.checkpoints import Position
from rueda_bus.committer import Committer
from rueda_bus.machine import Stream
from rueda_bus.reading import partitions_of, settled_ends
from rueda_bus.topics_admin import Topic, ensure_topics, runner_topics
from rueda_bus.transactions import OpenTransaction, fetch_batches, finish, open_transactions
from rueda_bus.worker import Outputs
from tests.support.outside import read_all, read_events

pytestmark = pytest.mark.kafka


class LostMarkers:
    """A transaction on `a`, `b` and the positions, which is left open.

    The markers are written by hand, since Kafka loses them only now and then. The SIGTERM run has the real thing.
    """

    def __init__(self, connection, name, producer):
        self.connection, self.name, self.producer = connection, name, producer
        self.committer = Committer(connection, producer, name, 0)
        self.position = Position(log_id="log", owner="old")

    def topics(self, *kinds):
        return [f"{kind}.{self.name}" for kind in kinds or ("a", "b", "positions")]

    async def write(self):
        await self.committer.commit(Outputs(), self.position)
        self.producer.commit_transaction = AsyncMock()
        await self.committer.commit(Outputs([(Stream(t, 0), "record") for t in self.topics("a", "b")]), self.position)

    async def end(self, topics, commit):
        """It ends this producer's transaction, also behind another's."""
        async with self.connection.open(self.connection.consumer()) as consumer:
            for topic in topics:
                [where] = await partitions_of(consumer, topic)
                start = (await consumer.beginning_offsets([where]))[where]
                own = [
                    h
                    for h, _ in await fetch_batches(consumer, where, start)
                    if h.producer_id == self.producer.identity.id
                ]
                await finish(self.connection, OpenTransaction(where, own[-1]), commit)

    def drop_positions(self):
        admin = admin_client(self.connection)
        for deletion in admin.delete_records([Place(f"positions.{self.name}", 0, -1)]).values():
            deletion.result()

    async def mend(self):
        async def mark(partitions, commit):
            await self.end([where.topic for where in partitions], commit)

        successor = Mock(identity=self.producer.identity, client=self.producer.client, mark=mark)
        positions = TopicPartition(f"positions.{self.name}", 0)
        await lost_markers.mend(self.connection, successor, positions, self.topics("a", "b"))

    async def records_seen(self):
        assert not await open_transactions(self.connection, self.topics())
        return len(read_all(self.connection.bootstrap, *self.topics("a", "b")))


@pytest.fixture
async def lost(connection):
    name = f"lost{secrets.token_hex(4)}"
    await ensure_topics(connection, [Topic(f"a.{name}"), Topic(f"b.{name}"), *runner_topics(name, 1)])
    async with connection.open(connection.producer(f"old-{name}", transaction_timeout_ms=900_000)) as producer:
        yield LostMarkers(connection, name, producer)


@pytest.mark.parametrize("marked", [(), ("positions",), ("a",), ("a", "b")])
async def test_a_transaction_whose_markers_were_lost_ends_whole_or_not_at_all(lost, marked):
    await lost.write()
    await lost.end(lost.topics(*marked) if marked else [], commit=True)
    await lost.mend()
    assert await lost.records_seen() == (2 if marked else 0)
    assert len(read_events(lost.connection.bootstrap, *lost.topics("positions"))) == (2 if marked else 1)


@pytest.mark.parametrize("commit", [True, False])
async def test_another_partition_shows_the_outcome_when_the_position_is_gone(lost, commit):
    await lost.write()
    await lost.end(lost.topics("a", "positions"), commit)
    lost.drop_positions()
    await lost.mend()
    assert await lost.records_seen() == (2 if commit else 0)


async def test_with_no_proof_of_the_outcome_a_service_stops_and_a_later_write_is_one(lost):
    await lost.write()
    await lost.end(lost.topics("positions"), commit=True)
    lost.drop_positions()
    with pytest.raises(StateError, match=f"`rueda finish-transaction a.{lost.name} 0`"):
        await lost.mend()
    assert len(await open_transactions(lost.connection, lost.topics())) == 2

    await lost.committer.write(Outputs(), lost.position)
    await lost.mend()
    assert await lost.records_seen() == 2


async def test_a_lost_marker_is_found_behind_another_producers_open_transaction(lost):
    async with lost.connection.open(lost.connection.producer(f"stranger-{lost.name}")) as stranger:
        await stranger.begin_transaction()
        await stranger.send_and_wait(*lost.topics("a"), b"never committed")
        await lost.write()
        await lost.mend()
        await stranger.abort_transaction()
    await settled_ends(lost.connection, [TopicPartition(*lost.topics("a"), 0)], seconds=20)
    assert await lost.records_seen() == 0
