"""The local Kafka starts, stops and is revived, and keeps its data, identity and ports."""

import os
import shutil
import signal
import socket
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import psutil
import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from rueda.operate.kafka import BrokerUnavailable, LocalBroker
from rueda.operate.kafka.access import Access
from rueda.operate.kafka.cluster import plan_cluster, save_cluster
from rueda.operate.kafka.probe import Probe
from rueda.operate.kafka.settings import node_settings
from tests.support.live import wait_for


def commit(bootstrap, topic, value):
    settings = {"bootstrap.servers": bootstrap, "log_level": 0}
    admin = AdminClient(settings)
    admin.create_topics([NewTopic(topic, 1)])[topic].result()
    producer = Producer({**settings, "transactional.id": topic})
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(topic, value)
    producer.commit_transaction(60)


def first_value(bootstrap, topic):
    consumer = Consumer(
        {"bootstrap.servers": bootstrap, "group.id": topic, "enable.auto.commit": False, "log_level": 0}
    )
    try:
        consumer.assign([TopicPartition(topic, 0, 0)])
        return consumer.poll(60).value()
    finally:
        consumer.close()


def port_of(broker):
    return int(broker.bootstrap.rpartition(":")[2])


def processes_in(directory):
    children = [child.as_dict(["cmdline"]) for child in psutil.Process().children()]
    return [child for child in children if str(directory) in " ".join(child["cmdline"] or [])]


def plan(directory, **changes):
    return plan_cluster(directory, **{"nodes": 1, "secure": False, "host": "127.0.0.1", "port": None, **changes})


@pytest.mark.kafka
def test_the_shared_broker_commits_transactions(bootstrap):
    topic = f"smoke-{uuid.uuid4().hex}"
    commit(bootstrap, topic, b"hello")
    assert first_value(bootstrap, topic) == b"hello"


@pytest.mark.kafka
def test_data_survives_a_kill_and_a_restart_on_another_port(tmp_path, monkeypatch):
    monkeypatch.setenv("LC_ALL", "C")
    directory = tmp_path / "Peñarol, 100% ${más}"
    with LocalBroker(directory) as broker:
        commit(broker.bootstrap, "kept", b"value")
        assert broker.revive() == []
        with pytest.raises(BrokerUnavailable, match="Another broker is running"):
            LocalBroker(directory).start()

        killed = broker.pid()
        os.kill(killed, signal.SIGKILL)
        while not (revived := broker.revive()):
            time.sleep(0.01)
        assert revived == [0]
        assert broker.pid() != killed
        assert first_value(broker.bootstrap, "kept") == b"value"
    assert processes_in(directory) == []
    assert broker.revive() == []

    with socket.create_server(("127.0.0.1", port_of(broker))), LocalBroker(directory) as restarted:
        assert restarted.bootstrap != broker.bootstrap
        assert first_value(restarted.bootstrap, "kept") == b"value"


@pytest.mark.kafka
def test_an_interrupted_start_leaves_no_process_and_a_failed_one_quotes_kafka(tmp_path, monkeypatch):
    def press_ctrl_c(*_):
        # A process has no command line for an instant, while it starts its program.
        wait_for(lambda: processes_in(tmp_path))
        raise KeyboardInterrupt

    broker = LocalBroker(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Probe, "is_listening", press_ctrl_c)
        with pytest.raises(KeyboardInterrupt):
            broker.start()
    assert processes_in(tmp_path) == []

    identity = tmp_path / "node-0" / "data" / "meta.properties"
    identity.write_text(identity.read_text().replace("node.id=0", "node.id=9"))
    with pytest.raises(BrokerUnavailable, match="Stored node id 9"):
        broker.start()


@pytest.mark.kafka
def test_stop_abandons_a_start_in_another_thread(tmp_path):
    broker = LocalBroker(tmp_path)
    with ThreadPoolExecutor() as pool:
        starting = pool.submit(broker.start)
        while not processes_in(tmp_path) and not starting.done():
            time.sleep(0.01)
        broker.stop()
    with pytest.raises(BrokerUnavailable, match="stopped while it was starting"):
        starting.result()
    assert processes_in(tmp_path) == []


def test_a_directory_keeps_its_identity_and_its_ports(tmp_path):
    first = plan(tmp_path, nodes=3)
    save_cluster(tmp_path, first)
    assert plan(tmp_path, nodes=3) == first


@pytest.mark.kafka
def test_a_directory_keeps_its_number_of_nodes(tmp_path):
    save_cluster(tmp_path, plan(tmp_path))
    with pytest.raises(BrokerUnavailable, match="cannot run as 3"):
        LocalBroker(tmp_path, nodes=3).start()


@pytest.mark.kafka
def test_a_port_asked_for_is_used_or_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(BrokerUnavailable, match=f"in use.*{port}"):
            LocalBroker(tmp_path, port=port).start()
    assert plan(tmp_path, port=port).ports[0].client == port


@pytest.mark.parametrize("options", [{"nodes": 2}, {"port": 70000}, {"admin_password": ""}])
def test_senseless_options_are_refused(tmp_path, options):
    with pytest.raises(BrokerUnavailable):
        LocalBroker(tmp_path, **options)


@pytest.mark.kafka
def test_a_broker_with_a_full_disk_is_explained_once_and_waits_for_room(tmp_path, monkeypatch):
    said = []
    with LocalBroker(tmp_path) as broker:
        port = int(broker.bootstrap.split(":")[1])
        listening = [each for each in psutil.Process(broker.pid()).net_connections() if each.laddr.port == port]
        assert {each.family for each in listening} == {socket.AF_INET}
        with monkeypatch.context() as full:
            full.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0))
            psutil.Process(broker.pid()).kill()
            wait_for(lambda: broker.revive(said.append) or said)
            assert [broker.revive(said.append) for _ in range(5)] == [[]] * 5
        assert broker.revive(said.append) == [0]
    assert len(said) == 1 and "is full" in said[0]


@pytest.mark.parametrize("nodes", [1, 3])
def test_every_node_flushes_every_write(tmp_path, nodes):
    cluster = plan_cluster(tmp_path, nodes=nodes, secure=False, host="127.0.0.1", port=None)
    for node in range(nodes):
        assert node_settings(cluster, node, Access("127.0.0.1", None, None), "")["log.flush.interval.messages"] == 1
