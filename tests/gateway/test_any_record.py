"""Whatever Kafka accepts on a member's topic gets one answer, and stops nothing."""

import json
import struct
from random import Random

import pytest
from aiokafka import TopicPartition, codec
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.util import calc_crc32c

from rueda_bus.connection import Connection
from rueda_bus.feeds import history
from rueda_bus.reading import partitions_of
from tests.support.live import live_venue
from tests.support.scenario import instrument, write_venue

pytestmark = pytest.mark.kafka

CODECS = [bytes, codec.gzip_encode, codec.snappy_encode, codec.lz4_encode, codec.zstd_encode]
ODD_BYTES = [None, b"", "año".encode("latin-1"), b"\xff" * 300, b"\x00", b"plain"]


def varint(number, chance=None):
    """Now and then with bits above the 32nd, which Java drops."""
    value = (number << 1) ^ (number >> 63)
    value |= 7 << 32 if chance and chance.random() < 0.03 else 0
    packed = bytearray()
    while value > 0x7F:
        packed.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*packed, value])


def sized(data, chance):
    return varint(-1) if data is None else varint(len(data), chance) + data


def odd_batch(chance, values):
    records = b""
    for place, value in enumerate(values):
        headers = [(chance.choice(ODD_BYTES[1:]), chance.choice(ODD_BYTES)) for _ in range(chance.choice((0, 0, 1, 3)))]
        body = b"\x00" + varint(chance.choice((0, -1, 2**40))) + varint(chance.choice((place,) * 5 + (-9, 10**6)))
        body += sized(chance.choice(ODD_BYTES), chance) + sized(value, chance) + varint(len(headers), chance)
        body += b"".join(sized(name, chance) + sized(data, chance) for name, data in headers)
        records += varint(len(body)) + body
    packing, stamp = chance.choice((0, 0, 0, 1, 2, 3, 4)), chance.choice((-1, 0, 2**62))
    checked = struct.pack(">hiqqqhii", packing, len(values) - 1, stamp, stamp, -1, -1, -1, len(values))
    checked += CODECS[packing](records)
    return struct.pack(">qiibI", 0, len(checked) + 9, -1, 2, calc_crc32c(checked)) + checked


@pytest.fixture
def live(bootstrap, tmp_path):
    with live_venue(write_venue(tmp_path, "byma", instrument("X", "leader", 1000)), bootstrap) as live:
        yield live


async def test_every_record_of_every_batch_is_answered_once(live):
    chance, connection, expected = Random(14), Connection(live.bootstrap), []
    async with connection.open(connection.consumer()) as consumer:
        await partitions_of(consumer, "orders.M2")
        client = consumer._client
        leader = client.cluster.leader_for_partition(TopicPartition("orders.M2", 0))
        for number in range(300):
            ids = [f"{number}.{n}" if chance.random() < 0.8 else None for n in range(chance.randint(1, 4))]
            order = {"type": "new", "symbol": "X", "account": "A", "side": "buy", "quantity": 1, "price": 990}
            values = [json.dumps(order | {"id": id}).encode() if id else chance.choice(ODD_BYTES) for id in ids]
            request = ProduceRequest(None, -1, 30_000, [("orders.M2", [(0, odd_batch(chance, values))])])
            if (await client.send(leader, request)).topics[0][1][0][1] == 0:
                expected += [(id, "accepted" if id else "rejected") for id in ids]
    assert len(expected) > 500
    async with live.client("M2") as member:
        assert (await member.order("X", "buy", 1, 990, account="A", id="last")).status == "accepted"
    answers = await history(connection, "reports.M2")
    assert sorted([(each.id, each.status) for each in answers], key=str) == sorted(
        [*expected, ("last", "accepted")], key=str
    )
    assert {each.reason for each in answers if not each.id} == {"malformed"}
    assert "error" not in live.running.children["gateway"].log.read_text()
