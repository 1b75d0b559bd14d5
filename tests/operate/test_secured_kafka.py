"""A secured local Kafka admits only those with a password and a right, and keeps its secrets private."""

import asyncio
import ipaddress
import json
import socket
import ssl
import struct

import psutil
import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaConnectionError, TopicAuthorizationFailedError
from confluent_kafka.admin import (
    AdminClient,
    NewTopic,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from rueda import load_venue
from rueda.client.data import DataFolder
from rueda.operate.hosting.doctor import examine
from rueda.operate.hosting.programs import Grant
from rueda.operate.hosting.provision import admin_client, bindings, provision
from rueda.operate.kafka import BrokerUnavailable, LocalBroker, settings
from rueda.operate.kafka.cluster import plan_cluster, save_cluster
from rueda_bus.connection import Connection, Unreachable
from tests.support.live import wait_for
from tests.support.scenario import instrument, write_venue
from tests.support.tls import RSA, self_signed

PASSWORD = 'contraseña, con "comillas"=]'


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    return self_signed(tmp_path_factory.mktemp("tls"), RSA)


@pytest.fixture(scope="module")
def broker(tmp_path_factory, tls):
    """A broker that ran open and was secured afterwards."""
    directory = tmp_path_factory.mktemp("secured")
    with LocalBroker(directory) as open_broker:
        admin = AdminClient({"bootstrap.servers": open_broker.bootstrap, "log_level": 0})
        admin.create_topics([NewTopic("private", 1)])["private"].result()
        member = UserScramCredentialUpsertion("M1", ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096), b"theirs")
        admin.alter_user_scram_credentials([member])["M1"].result()
        del admin
    with LocalBroker(directory, admin_password=PASSWORD, tls=tls) as secured:
        yield secured


async def send(broker, tls, user, password):
    producer = AIOKafkaProducer(
        bootstrap_servers=broker.bootstrap,
        security_protocol="SASL_SSL",
        ssl_context=ssl.create_default_context(cafile=tls[0]),
        sasl_mechanism="SCRAM-SHA-512",
        sasl_plain_username=user,
        sasl_plain_password=password,
    )
    try:
        await producer.start()
        return await producer.send_and_wait("private", b"value")
    finally:
        await producer.stop()


@pytest.mark.kafka
async def test_the_admin_writes_over_verified_tls(broker, tls):
    assert (await send(broker, tls, "admin", PASSWORD)).topic == "private"


@pytest.mark.kafka
async def test_a_wrong_password_is_refused(broker, tls):
    with pytest.raises(KafkaConnectionError):
        await send(broker, tls, "admin", "wrong")


@pytest.mark.kafka
async def test_a_user_with_no_acl_is_denied(broker, tls):
    with pytest.raises(TopicAuthorizationFailedError):
        await send(broker, tls, "M1", "theirs")


@pytest.mark.parametrize("listener", ["internal", "controller"])
@pytest.mark.kafka
def test_the_private_listeners_hang_up_on_a_client_that_has_not_logged_in(broker, listener):
    port = json.loads((broker.directory / "cluster.json").read_bytes())["ports"][0][listener]
    # DescribeAcls version 1 for every ACL, which both listeners serve.
    request = struct.pack(">hhih", 29, 1, 1, -1) + struct.pack(">bhbhhbb", 1, -1, 1, -1, -1, 1, 1)
    with socket.create_connection(("127.0.0.1", port), timeout=30) as connection:
        connection.sendall(struct.pack(">i", len(request)) + request)
        assert connection.recv(1) == b""


@pytest.mark.kafka
def test_it_listens_on_three_loopback_ports_and_no_others(broker):
    sockets = psutil.Process(broker.pid()).net_connections()
    hosts = [ipaddress.ip_address(each.laddr.ip) for each in sockets if each.status == psutil.CONN_LISTEN]
    assert [str(getattr(host, "ipv4_mapped", None) or host) for host in hosts] == ["127.0.0.1"] * 3


@pytest.mark.kafka
def test_secrets_are_on_no_command_line_and_in_no_file_that_others_can_read(broker):
    command_line = " ".join(psutil.Process(broker.pid()).cmdline())
    assert PASSWORD not in command_line
    assert "password=" not in command_line
    contents = {path: path.read_bytes() for path in broker.directory.glob("node-0/*") if path.is_file()}
    assert not any(PASSWORD.encode() in content for content in contents.values())
    modes = {
        path.name: path.stat().st_mode & 0o777
        for path, content in contents.items()
        if b"password=" in content or b"PRIVATE KEY" in content
    }
    assert modes == {"server.properties": 0o600, "keystore.pem": 0o600}
    assert (broker.directory / "node-0").stat().st_mode & 0o777 == 0o700


@pytest.mark.kafka
def test_a_secured_directory_does_not_start_open(tmp_path):
    save_cluster(tmp_path, plan_cluster(tmp_path, nodes=1, secure=True, host="127.0.0.1", port=None))
    with pytest.raises(BrokerUnavailable, match="Start it secured"):
        LocalBroker(tmp_path).start()


def test_leaving_loopback_needs_both_a_password_and_tls(tmp_path, tls):
    for options in ({}, {"admin_password": PASSWORD}, {"tls": tls}):
        with pytest.raises(BrokerUnavailable, match="needs both"):
            LocalBroker(tmp_path, host="0.0.0.0", **options)


def test_unusable_tls_files_are_explained(tmp_path, tls):
    certificate, _ = tls
    _, unrelated_key = self_signed(tmp_path, RSA)
    for key, explanation in [
        (tmp_path / "absent.pem", "Cannot read"),
        (certificate, "PKCS#8"),
        (unrelated_key, "not a certificate for the key"),
    ]:
        with pytest.raises(BrokerUnavailable, match=explanation):
            LocalBroker(tmp_path, tls=(certificate, key)).start()


@pytest.mark.kafka
async def test_a_refused_certificate_is_not_blamed_on_the_password(broker, tmp_path):
    stranger = Connection(broker.bootstrap, "M1", "theirs", str(self_signed(tmp_path, RSA)[0]))
    with pytest.raises(Unreachable, match=r"certificate of Kafka .* is refused: self.signed certificate"):
        await stranger.start(stranger.consumer())


@pytest.mark.kafka
def test_provision_closes_a_cluster_that_allows_everyone_by_default(tmp_path, monkeypatch):
    closed = settings._authentication
    monkeypatch.setattr(settings, "_authentication", lambda p: closed(p) | {"allow.everyone.if.no.acl.found": "true"})
    venue, data = load_venue(write_venue(tmp_path, "byma", instrument("X", "leader", 1))), DataFolder(tmp_path)
    with LocalBroker(tmp_path / "kafka", admin_password="secret") as broker:
        admin = Connection(broker.bootstrap, "admin", "secret")
        user = UserScramCredentialUpsertion("M1", ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096), b"theirs")
        manager = admin_client(admin)
        manager.alter_user_scram_credentials([user])["M1"].result()

        def member_may_grant_itself():
            member = admin_client(admin.as_user("M1", "theirs"))
            [made] = member.create_acls(list(bindings({"M1": [Grant("READ", "other")]}))).values()
            return made.exception() is None

        def is_reported():
            return any("allow.everyone" in each.problem for each in asyncio.run(examine(admin, venue)))

        assert member_may_grant_itself() and is_reported()
        provision(admin, venue, data, acls_only=True)
        wait_for(lambda: not is_reported())
        assert not member_may_grant_itself()
        assert manager.describe_user_scram_credentials().result().keys() == {"admin", "M1"}
