"""On a real broker with SCRAM and ACLs, each user of a venue can do only what is its own to do."""

import asyncio
import json
import os

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, TopicAuthorizationFailedError

from rueda import BusError
from rueda.client.data import ADMIN, DataFolder
from rueda.operate.hosting.provision import admin_client, bindings, provision
from rueda_base.errors import InputError
from rueda_bus.feeds import history
from tests.support.live import live_venue, rueda
from tests.support.scenario import instrument, write_venue

pytestmark = pytest.mark.kafka


def order(name, side, **terms):
    return {
        "type": "new",
        "id": name,
        "symbol": "X",
        "account": "A",
        "side": side,
        "quantity": 1,
        "price": 1000,
    } | terms


@pytest.fixture(scope="module")
def venue(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secure")
    path = write_venue(
        folder, "byma", instrument("X", "leader", 1000), "partitions = 1\n[limits.M3]\ncommands_per_second = 20"
    )
    with live_venue(path, secure=True) as live:
        live.send("M1", order("s", "sell"))
        live.send("M2", order("b", "buy"))
        live.send("S1", {"type": "fund_payment", "id": "p", "operator": "M2", "amount": 20_000})
        yield live


async def plain_read(connection, topic, partition):
    """With none of Rueda's own checks, so that it is the broker that refuses."""
    async with connection.open(connection.consumer(auto_offset_reset="earliest")) as consumer:
        consumer.assign([TopicPartition(topic, partition)])
        try:
            return bool(await consumer.getmany(timeout_ms=20_000 if connection.user != "M1" else 500))
        except TopicAuthorizationFailedError:
            return False


@pytest.mark.parametrize(
    ("topic", "partition", "reader"),
    [
        ("reports.M2", 3, "M2"),
        ("reports.M2", 2, "M2"),
        ("guarantee-events", 0, "clearing"),
        ("guarantee-events", 0, "S1"),
        ("margins", 0, "rueda.guarantees"),
        ("trades", 0, "clearing"),
        ("orders", 0, "rueda.matcher"),
        ("orders.M2", 0, "rueda.gateway"),
        ("supervision", 0, "S1"),
        ("checkpoints.matcher", 0, "rueda.auditor"),
    ],
)
async def test_a_member_cannot_read_what_another_user_can(venue, topic, partition, reader):
    connect = venue.running.data.connection
    assert await plain_read(connect(reader), topic, partition)
    assert not await plain_read(connect("M1"), topic, partition)
    with pytest.raises(BusError, match="may not read"):
        await history(connect("M1"), topic)


@pytest.mark.parametrize(
    ("user", "topic"),
    [
        ("M1", "orders.M2"),
        ("M1", "control.S1"),
        ("M1", "orders"),
        ("M1", "margins"),
        ("M1", "fence-proof"),
        ("M1", "reports.M1"),
        ("clearing", "trades"),
        ("S1", "orders.M1"),
    ],
)
async def test_nobody_writes_as_another(venue, user, topic):
    connection = venue.running.data.connection(user)
    async with connection.open(connection.producer(enable_idempotence=False)) as producer:
        with pytest.raises(TopicAuthorizationFailedError):
            await producer.send_and_wait(topic, json.dumps(order("forged", "buy")).encode(), partition=0)


async def test_a_member_cannot_fence_the_matcher(venue):
    connection = venue.running.data.connection("M1")
    with pytest.raises(KafkaError, match="TransactionalIdAuthorizationFailed"):
        await connection.start(connection.producer("rueda-matcher-0"))


async def test_a_flood_is_delayed_and_starves_nobody(venue):
    async with venue.client("M3") as flooder, venue.client("M2") as other:
        flood = [asyncio.create_task(flooder.send(order(f"f{n}", "buy", price=990))) for n in range(100)]
        await flood[0]
        answer = await other.send(order("quiet", "buy", price=990))
        answers = await asyncio.gather(*flood)
    assert {each.status for each in answers} == {"accepted"}
    # Stamps on the log: 20 pass at once, and the rest at 20 a second.
    assert (max(each.at for each in answers) - answers[0].at).total_seconds() > 3
    assert answer.at < max(each.at for each in answers)


def test_a_member_admitted_while_running_gets_its_own_credential_until_it_is_revoked(venue):
    venue.rueda("supervise", "--user", "S1", "set-member", "M9")
    assert venue.send("M9", order("first", "buy", price=980))[0].status == "accepted"
    first = venue.running.data.connection("M9")
    assert asyncio.run(history(first, "reports.M9"))

    venue.rueda("provision", venue.running.settings.venue_file, "--revoke", "M9")
    with pytest.raises(BusError, match="the password of M9"):
        asyncio.run(history(first, "reports.M9"))
    assert "M9" not in venue.running.data.logins_file.read_text()
    venue.rueda("supervise", "--user", "S1", "set-member", "M9")
    assert venue.send("M9", order("second", "buy", price=980))[0].status == "accepted"


@pytest.mark.parametrize("has_other_passwords", [False, True])
def test_provision_from_another_folder_locks_nobody_out(venue, tmp_path, has_other_passwords):
    own, other = venue.running.data, DataFolder(tmp_path)
    other.issue_passwords(own.secrets().passwords if has_other_passwords else [])
    with pytest.raises(InputError, match="does not hold its password"):
        provision(own.connection(ADMIN), venue.running.venue, other)
    assert venue.events("trades")


def test_clearing_writes_the_files_of_a_running_day_and_of_no_other(venue, tmp_path):
    clearing = venue.running.data.connection("clearing")

    def report(day, code=0):
        arguments = ("report", "--bootstrap", clearing.bootstrap, "--date", day, "--out", tmp_path)
        return rueda(*arguments, code=code, env=os.environ | clearing.environment())

    for day in ("2026-04-14", "2026-04-16"):
        assert "the log has no day" in report(day, code=2).stderr
    assert not list(tmp_path.iterdir())
    assert "its figures so far" in report("2026-04-15").stdout


def test_provision_is_safe_to_repeat_and_doctor_finds_what_is_unsafe(venue):
    from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

    from rueda.operate.hosting.programs import Grant

    venue_file = venue.running.settings.venue_file
    assert "Everything was in place" in venue.rueda("provision", venue_file).stdout
    findings = venue.rueda("doctor", venue_file, code=1).stdout
    assert findings.startswith("fence: proved")
    assert findings.endswith("2 to mend.\n")
    for service in ("gateway", "matcher"):
        assert "fence is proved" in venue.running.children[service].log.read_text()

    admin = admin_client(venue.running.data.connection(ADMIN))
    week = ConfigEntry("retention.ms", "604800000", incremental_operation=AlterConfigOpType.SET)
    changes = admin.incremental_alter_configs([ConfigResource("topic", "trades", incremental_configs=[week])])
    for change in (changes | admin.create_acls(list(bindings({"M4": [Grant("READ", "trades")]})))).values():
        change.result()
    findings = venue.rueda("doctor", venue_file, code=1).stdout
    assert "trades: retention.ms is 604800000" in findings
    assert "User:M4: may READ trades" in findings
    assert "rights of M4" in venue.rueda("provision", venue_file).stdout


def test_nothing_listens_beyond_loopback_unsecured(venue, tmp_path):
    refusal = rueda("up", venue.running.settings.venue_file, "--data", tmp_path, "--host", "0.0.0.0", code=2)
    assert "needs both" in refusal.stderr
