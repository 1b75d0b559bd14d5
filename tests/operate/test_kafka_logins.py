"""Each way of logging in to Kafka works, on one real broker with several listeners."""

import asyncio
import os
import subprocess
from dataclasses import replace
from types import SimpleNamespace

import pytest
from confluent_kafka.admin import ScramCredentialInfo, ScramMechanism, UserScramCredentialUpsertion

from rueda import Client, load_venue
from rueda.client.data import ADMIN, DataFolder
from rueda.operate.hosting.doctor import _logins, examine
from rueda.operate.hosting.local_venue import LocalVenue, Settings
from rueda.operate.hosting.processes import free_port
from rueda.operate.hosting.provision import (
    NotAdministered,
    admin_client,
    admit_member,
    provision,
    provision_to_run,
    revoke_member,
    set_passwords,
    signs_in,
)
from rueda.operate.kafka import LocalBroker, local
from rueda_base.errors import InputError
from rueda_bus import connection as connections
from rueda_bus.connection import Connection, Unreachable
from rueda_bus.feeds import history
from rueda_statistics.driver import new_app
from tests.support.live import MORNING, rueda, wait_for
from tests.support.scenario import instrument, write_venue
from tests.support.tls import self_signed

pytestmark = pytest.mark.kafka

PLAIN_USERS = (
    'org.apache.kafka.common.security.plain.PlainLoginModule required user_admin="plain" user_M1="theirs" '
    'user_rueda.auditor="reads";'
)
SCRAM = "org.apache.kafka.common.security.scram.ScramLoginModule required;"


def client_certificate(folder, name):
    """It is self-signed, and its key has a password."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    request = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN={name} -passout pass:open"
    subprocess.run([*request.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    return {"cert_file": str(certificate), "key_file": str(key), "key_password": "open"}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logins")
    tls = self_signed(folder)
    certificates = {name: client_certificate(folder, name) for name in (ADMIN, "M1", "untrusted")}
    trusted = folder / "trusted.pem"
    trusted.write_text("".join((folder / f"{name}.pem").read_text() for name in (ADMIN, "M1")))
    ports = {name: free_port() for name in ("STRICT", "LAX", "BARE")}
    usual = local.node_settings

    def with_more_listeners(*arguments):
        settings = usual(*arguments)
        for name, port in ports.items():
            settings["listeners"] += f",{name}://127.0.0.1:{port}"
            settings["advertised.listeners"] += f",{name}://{'localhost' if name == 'BARE' else '127.0.0.1'}:{port}"
        settings["listener.security.protocol.map"] += ",STRICT:SSL,LAX:SSL,BARE:SASL_PLAINTEXT"
        return settings | {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": "keystore.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": trusted,
            "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/,DEFAULT",
            "listener.name.strict.ssl.client.auth": "required",
            "listener.name.lax.ssl.client.auth": "requested",
            "listener.name.client.sasl.enabled.mechanisms": "SCRAM-SHA-512,SCRAM-SHA-256,PLAIN",
            "listener.name.client.scram-sha-256.sasl.jaas.config": SCRAM,
            "listener.name.client.plain.sasl.jaas.config": PLAIN_USERS,
            "listener.name.bare.plain.sasl.jaas.config": PLAIN_USERS,
        }

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local, "node_settings", with_more_listeners)
        broker = LocalBroker(folder / "kafka", admin_password="first", tls=tls)
        broker.start()
    try:
        addresses = {name: f"127.0.0.1:{port}" for name, port in ports.items()}
        scram = Connection(broker.bootstrap, ADMIN, "first", str(tls[0]))
        admins = {
            "SCRAM-SHA-512": scram,
            "SCRAM-SHA-256": replace(scram, mechanism="SCRAM-SHA-256"),
            "PLAIN": replace(scram, mechanism="PLAIN", password="plain"),
            "certificate": Connection(addresses["STRICT"], ca_file=str(tls[0]), **certificates[ADMIN]),
        }
        strength = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_256, 4096)
        manager = admin_client(scram)
        manager.alter_user_scram_credentials([UserScramCredentialUpsertion(ADMIN, strength, b"first")])[ADMIN].result()
        venue_file = write_venue(folder, "byma", instrument("X", "leader", 1000), "partitions = 1")
        data = DataFolder(folder / "data")
        provision(scram, load_venue(venue_file), data)
        yield SimpleNamespace(
            admins=admins,
            addresses=addresses,
            certificates=certificates,
            venue_file=venue_file,
            venue=load_venue(venue_file),
            data=data,
        )
    finally:
        broker.stop()


def member(cluster, login):
    admin = cluster.admins[login]
    if login == "certificate":
        return replace(admin, **cluster.certificates["M1"])
    return admin.as_user("M1", "theirs" if login == "PLAIN" else cluster.data.secrets().passwords["M1"])


def problems(cluster, connection):
    return "\n".join(each.problem for each in asyncio.run(examine(connection, cluster.venue)))


@pytest.mark.parametrize("login", ["SCRAM-SHA-256", "PLAIN", "certificate"])
def test_each_login_reaches_kafka_through_every_kind_of_client(cluster, login, monkeypatch):
    for name, value in cluster.admins[login].environment().items():
        monkeypatch.setenv(name, value)
    admin = Connection.from_environment(cluster.admins[login].bootstrap)
    assert admin == cluster.admins[login]
    assert provision(admin, cluster.venue, cluster.data) == []
    found = problems(cluster, admin)
    assert "proved" in found
    assert not any(words in found for words in ("no password", "no certificate", "could not check", "lacks rights"))

    async def use_as_member():
        own = member(cluster, login)
        assert await history(own, "reports.M1") == []
        with pytest.raises(connections.BusError, match="may not read"):
            await history(own, "reports.M2")
        faust_producer = new_app("logins", own).producer
        await faust_producer.start()
        try:
            assert "orders.M1" in (await faust_producer._producer.client.fetch_all_metadata()).topics()
        finally:
            await faust_producer.stop()

    wait_for(lambda: asyncio.run(signs_in(member(cluster, login))))
    asyncio.run(use_as_member())


def test_a_venue_trades_where_the_cluster_keeps_its_own_users(cluster, monkeypatch):
    """The login is a password and a certificate at once, so both must reach each service and `connect.json`."""
    admin = replace(cluster.admins["PLAIN"], **cluster.certificates[ADMIN])
    for name, value in admin.environment().items():
        monkeypatch.setenv(name, value)
    off = dict.fromkeys(("doors", "console", "statistics", "monitor"), False)
    settings = Settings(
        venue_file=cluster.venue_file,
        data=cluster.data.path,
        bootstrap=admin.bootstrap,
        clock=MORNING,
        secure=True,
        transactions_only=True,
        **off,
    )

    async def buy():
        async with Client.from_data(cluster.data.path, "M2", timeout=60) as client:
            order = {"type": "new", "id": "b", "symbol": "X", "account": "A", "side": "buy", "quantity": 1}
            return await client.send(order | {"price": 1000})

    with LocalVenue(settings) as running:
        assert cluster.data.connection("M2") == admin
        assert asyncio.run(buy()).status == "accepted"
        assert "--transactions-only was given" in running.children["matcher"].log.read_text()
        stored = cluster.data.address_file.read_text() + cluster.data.secrets_file.read_text()
        assert '"plain"' not in stored and '"open"' not in stored
        monkeypatch.delenv("RUEDA_KAFKA_PASSWORD")
        with pytest.raises(InputError, match="keeps its own users"):
            cluster.data.connection("M2")


def test_passwords_that_are_reset_or_revoked_end_under_both_mechanisms(cluster, tmp_path):
    admins = [cluster.admins["SCRAM-SHA-512"], cluster.admins["SCRAM-SHA-256"]]

    def sign_ins(name, password):
        return [asyncio.run(signs_in(admin.as_user(name, password))) for admin in admins]

    for admin in admins:
        admit_member(admin, "M9", cluster.data)
    old = cluster.data.secrets().passwords
    wait_for(lambda: sign_ins("M9", old["M9"]) == [True, True])
    revoke_member(admins[0], "M9", cluster.data)
    wait_for(lambda: sign_ins("M9", old["M9"]) == [False, False])

    arguments = ("provision", cluster.venue_file, "--bootstrap", admins[1].bootstrap, "--data", tmp_path)
    rueda(*arguments, "--reset-passwords", env=os.environ | admins[1].environment())
    cluster.data = DataFolder(tmp_path)
    wait_for(lambda: sign_ins("M1", cluster.data.secrets().passwords["M1"]) == [True, True])
    assert sign_ins("M1", old["M1"]) == [False, False]
    assert provision(admins[0], cluster.venue, cluster.data) == []


def test_a_login_that_is_no_admins_is_told_what_it_cannot_do(cluster):
    auditor, said = cluster.admins["PLAIN"].as_user("rueda.auditor", "reads"), []
    cluster.data.issue_passwords([], admitted=["M8"])
    found = problems(cluster, auditor)
    assert "could not check the ACLs" in found and "could not check auto.create.topics.enable" in found
    assert "or this user's right to it, is missing" in found
    with pytest.raises(NotAdministered, match="--acls-only"):
        set_passwords(member(cluster, "SCRAM-SHA-512"), {"M2": "a password of my own"})

    with pytest.raises(NotAdministered, match="ClusterAuthorizationFailed"):
        revoke_member(auditor, "M8", cluster.data)
    cluster.data.forget("M8")

    # The auditor sees every topic, so nothing is left to do but the ACLs.
    provision_to_run(auditor, cluster.venue, cluster.data, reset_passwords=False, say=said.append)
    assert "grant each user its rights there" in said[0]


def test_the_doctor_finds_a_listener_that_needs_no_certificate(cluster):
    lax = replace(cluster.admins["certificate"], bootstrap=cluster.addresses["LAX"])
    [finding] = asyncio.run(_logins(lax, admin_client(lax).list_topics(timeout=30)))
    assert "lets in a client that has no certificate" in finding.problem


async def test_a_refused_login_is_named(cluster):
    untrusted = replace(cluster.admins["certificate"], **cluster.certificates["untrusted"])
    unoffered = Connection(cluster.addresses["BARE"], ADMIN, "first")
    for connection, words in [
        (untrusted, "that it trusts the certificate .*untrusted.pem"),
        (cluster.admins["PLAIN"].as_user("M1", "wrong"), "the password of M1"),
        (unoffered, "that the cluster takes SCRAM-SHA-512"),
    ]:
        with pytest.raises(Unreachable, match=words):
            await connection.start(connection.consumer())


async def test_plain_goes_unencrypted_to_loopback_alone(cluster, monkeypatch):
    bare = Connection(cluster.addresses["BARE"], "M1", "theirs", mechanism="PLAIN")
    assert await signs_in(bare)
    # That listener calls itself localhost, which now stands for another machine.
    monkeypatch.setattr(connections, "is_loopback", lambda host: host == "127.0.0.1")
    with pytest.raises(InputError, match="send the password to localhost unencrypted"):
        await signs_in(bare)
    with pytest.raises(InputError, match="send the password to localhost unencrypted"):
        replace(bare, bootstrap=f"{bare.bootstrap},localhost")
    assert replace(bare, bootstrap="localhost", tls=True).protocol == "SASL_SSL"


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"MECHANISM": "GSSAPI", "PASSWORD": "p"}, "one of SCRAM-SHA-512, SCRAM-SHA-256, PLAIN"),
        ({"MECHANISM": "PLAIN", "USER": "M1"}, "RUEDA_KAFKA_PASSWORD too"),
        ({"TLS": "yes"}, "set it to 1"),
        ({"KEY_FILE": "M1.key"}, "needs its certificate"),
        ({"CA_FILE": "absent.pem"}, "absent.pem as Kafka's CA .No such file"),
        ({"CERT_FILE": "M1.pem"}, "with the key in that file"),
        ({"CERT_FILE": "M1.pem", "KEY_FILE": "M1.key"}, "RUEDA_KAFKA_KEY_PASSWORD"),
        ({"CERT_FILE": "M1.pem", "KEY_FILE": "M1.key", "KEY_PASSWORD": "shut"}, "RUEDA_KAFKA_KEY_PASSWORD"),
        ({"CERT_FILE": "M1.pem", "KEY_FILE": "admin.key", "KEY_PASSWORD": "open"}, "a matching pair"),
    ],
)
def test_a_wrong_setting_is_explained(cluster, monkeypatch, variables, words):
    monkeypatch.chdir(cluster.venue_file.parent)
    for name, value in variables.items():
        monkeypatch.setenv(f"RUEDA_KAFKA_{name}", value)
    with pytest.raises(InputError, match=words):
        Connection.from_environment(cluster.addresses["STRICT"])
