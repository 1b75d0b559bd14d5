"""The doors read their topics in turn from a real broker, so that one member's flood delays no other."""

import asyncio
from functools import partial
from types import SimpleNamespace

import pytest
from confluent_kafka.admin import NewTopic

from rueda.operate.hosting.provision import admin_client
from rueda_access.kafka.reader import Reader
from rueda_access.subscriptions import Subscription
from rueda_bus.committer import send_values
from rueda_bus.connection import Connection
from tests.support.live import empty_cluster

pytestmark = pytest.mark.kafka

FLOOD = 30_000


async def test_one_members_flood_of_reports_does_not_hold_back_anothers(bootstrap):
    empty_cluster(bootstrap)
    connection = Connection(bootstrap)
    admin = admin_client(connection)
    for created in admin.create_topics([NewTopic("flooded", 1), NewTopic("quiet", 1)]).values():
        created.result()
    heard = {"flooded": [], "quiet": []}
    flooded_when_quiet_came = []

    def receive(topic, partition, records):
        heard[topic] += [int(each.value) for each in records]
        if topic == "quiet":
            flooded_when_quiet_came.append(len(heard["flooded"]))

    flooded, quiet = (Subscription([topic], partial(receive, topic), lookback=FLOOD) for topic in heard)
    async with connection.open(connection.producer()) as producer:
        await asyncio.gather(*await send_values(producer, "flooded", 0, [b"%d" % n for n in range(FLOOD)]))
        await asyncio.gather(*await send_values(producer, "quiet", 0, [b"%d" % n for n in range(1000)]))
    reader = Reader(connection, SimpleNamespace(working=lambda: None))
    reader.want(flooded)
    reader.want(quiet)
    reading = asyncio.create_task(reader.run())
    try:
        await reader.ready(flooded)
        assert heard == {"flooded": list(range(FLOOD)), "quiet": list(range(1000))}
        # Whichever was fetched first, the two took turns.
        assert flooded_when_quiet_came[0] < flooded_when_quiet_came[-1] < FLOOD
    finally:
        reading.cancel()
        await asyncio.wait([reading])
