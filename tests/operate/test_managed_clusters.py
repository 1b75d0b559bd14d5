"""A venue is provisioned on clusters that refuse settings, hide them, or hold an earlier release's topics."""

import asyncio

import pytest
from confluent_kafka.admin import ResourceType

from rueda import load_venue
from rueda.client.data import DataFolder
from rueda.operate.hosting.doctor import _access, examine
from rueda.operate.hosting.provision import admin_client, configs, provision
from rueda_bus.connection import BusError, Connection
from rueda_bus.proof import doubt_fence
from rueda_bus.topics_admin import SCRATCH, UNCLEAN_ELECTIONS, Topic, ensure_topics
from tests.support.live import empty_cluster, wait_for
from tests.support.other_brokers import BadFence, Managed
from tests.support.scenario import instrument, write_venue

pytestmark = pytest.mark.kafka

# What Redpanda does not show, of the settings that the doctor reads.
NOT_SHOWN = ("transaction.state.log.min.isr", "min.insync.replicas", "flush.messages", UNCLEAN_ELECTIONS)


def test_a_managed_cluster_is_provisioned_and_examined(bootstrap, tmp_path, caplog):
    venue = load_venue(write_venue(tmp_path, "byma", instrument("X", "leader", 1000), "partitions = 1"))
    data, direct = DataFolder(tmp_path), Connection(bootstrap)
    admin = admin_client(direct)

    def findings(address, **options):
        found = asyncio.run(examine(Connection(address), venue, **options))
        return {f"{each.subject}: {each.problem}": each.fix for each in found}

    def has(found, words, is_fault=True):
        return any(words in text and (fix is not None) == is_fault for text, fix in found.items())

    empty_cluster(bootstrap)
    assert "run `rueda provision`" in asyncio.run(doubt_fence(direct, "gateway"))
    asyncio.run(ensure_topics(direct, [Topic("trades", 1, {UNCLEAN_ELECTIONS: "true"})]))

    with Managed(bootstrap, refused=("compression.type", UNCLEAN_ELECTIONS)) as cluster:
        assert f"topic {SCRATCH.name}" in provision(Connection(cluster.bootstrap), venue, data)
    assert f"refuses compression.type=producer, compression.type=uncompressed, {UNCLEAN_ELECTIONS}=false" in caplog.text
    assert f"refused {UNCLEAN_ELECTIONS}=false on 1 topics" in caplog.text
    inbox = configs(admin, ResourceType.TOPIC, ["orders.M1"])["orders.M1"]
    assert (inbox["message.timestamp.type"], inbox["segment.ms"]) == ("LogAppendTime", "86400000")
    assert configs(admin, ResourceType.TOPIC, [SCRATCH.name])[SCRATCH.name]["retention.ms"] == "86400000"

    with BadFence(bootstrap, "accepts an older epoch") as cluster:
        found = findings(cluster.bootstrap)
    assert has(found, "compression.type is producer")
    assert has(found, f"trades: {UNCLEAN_ELECTIONS} is true")
    assert has(found, "fence: the gateway and the matcher will write everything in transactions")
    assert not has(found, "could not check", is_fault=False)

    with Managed(bootstrap, hidden=NOT_SHOWN) as cluster:
        assert provision(Connection(cluster.bootstrap), venue, data) == []
        found = findings(cluster.bootstrap, transactions_only=True)
    assert has(found, "brokers: could not check transaction.state.log.min.isr", is_fault=False)
    assert has(found, f"could not check {UNCLEAN_ELECTIONS}, min.insync.replicas", is_fault=False)
    assert not has(found, "fence")

    [finding] = asyncio.run(_access(direct, admin, venue, ()))
    assert "there is no authorizer" in finding.problem

    [change] = provision(direct, venue, data)
    assert change.startswith(f"{UNCLEAN_ELECTIONS}=false")
    wait_for(lambda: configs(admin, ResourceType.TOPIC, ["trades"])["trades"][UNCLEAN_ELECTIONS] == "false")
    assert provision(direct, venue, data) == []


async def test_no_topic_is_made_without_a_setting_that_keeps_the_log(bootstrap):
    with Managed(bootstrap, refused=("retention.ms",)) as cluster, pytest.raises(BusError, match=r"RETENTION\.MS"):
        await ensure_topics(Connection(cluster.bootstrap), [Topic("expiring")])
