"""What is unsafe about a cluster, for a given venue."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)

from rueda.hosting.health import health
from rueda.hosting.provision import admin_client, all_acls, bindings, broker_config, configs, unguarded
from rueda.hosting.topology import venue_grants, venue_topics
from rueda_bus.checkpoints import checkpoints_of, positions_of
from rueda_bus.connection import BusError, Connection
from rueda_bus.reading import partitions_of
from rueda_bus.topics_admin import Topic
from rueda_bus.transactions import HANGING_SECONDS, clock_skew, open_transactions
from rueda_market.venue import Venue
from rueda_server.listening import is_loopback

_SECONDS = 30
_SLOW_SECONDS = 10
_SKEW_SECONDS = 2
_GATEWAY = TopicPartition(positions_of("gateway"), 0)
_PROVISION = "run `rueda provision`"
_WHY = {
    "retention.ms": "records expire",
    "retention.bytes": "records are dropped by size",
    "cleanup.policy": "records are compacted away",
    "message.timestamp.type": "records bear the wrong clock's time",
    "compression.type": "a small compressed batch can unpack to any size",
    "unclean.leader.election.enable": "a failover can lose acknowledged records",
}


class Finding(NamedTuple):
    subject: str
    problem: str
    fix: str


async def examine(connection: Connection, venue: Venue, admitted: Iterable[str] = ()) -> list[Finding]:
    async with connection.open(connection.consumer()) as consumer:
        admin = admin_client(connection)
        try:
            cluster = admin.list_topics(timeout=_SECONDS)
            broker = broker_config(admin)
            wanted = venue_topics(venue, admitted)
            existing = [topic for topic in wanted if topic.name in cluster.topics]
            findings = [
                *_access(admin, connection, broker, cluster, venue, admitted),
                *_topics(admin, wanted, cluster.topics, broker),
                *await _deletions(consumer, existing),
                *await _transactions(connection, [topic.name for topic in existing]),
                *(await _clocks(consumer) if _GATEWAY.topic in cluster.topics else []),
            ]
        except KafkaException as error:
            raise BusError(f"cannot examine the cluster: {error.args[0].str()}; use an admin's credential") from error
    if venue.limits.commands_per_second is None:
        findings.append(Finding("limits", "one sender's flood delays all", "set commands_per_second under [limits]"))
    return findings


def ailing(services: Mapping[str, str]) -> list[Finding]:
    """What each service says is wrong with it."""
    problems = ((name, text) for name, address in services.items() for text in health(address).problems)
    return [Finding(name, text, f"see logs/{name}.log in the data folder") for name, text in dict.fromkeys(problems)]


async def _deletions(consumer: Any, topics: list[Topic]) -> list[Finding]:
    kept = [topic.name for topic in topics if topic.settings["retention.bytes"] == "-1"]
    partitions = [each for name in kept for each in await partitions_of(consumer, name)]
    starts = await consumer.beginning_offsets(partitions) if partitions else {}
    cut = sorted({each.topic for each, start in starts.items() if start})
    # `rueda prune` cuts the checkpoints too.
    cut = [] if checkpoints_of("gateway") in cut else cut
    return [Finding(_some(cut), "the start of the log has been deleted", "restore it from a backup")] if cut else []


async def _transactions(connection: Connection, names: list[str]) -> list[Finding]:
    findings = []
    for each in await open_transactions(connection, names) if names else []:
        topic, partition = each.where
        if topic.startswith(("orders.", "control.")):
            fix = "its sender must commit or abort it; no other sender waits for it"
        elif each.seconds < HANGING_SECONDS:
            fix = f"start the service that writes there, or wait: Kafka ends it within {HANGING_SECONDS} s"
        else:
            fix = (
                "Kafka has lost its marker. Restart the service that writes there; failing that, run "
                f"`rueda finish-transaction {topic} {partition}`. Aborting it would discard committed records"
            )
        if each.seconds > _SLOW_SECONDS:
            since = f"from offset {each.first.base_offset} for {each.seconds:.0f} s"
            problem = f"producer {each.first.producer_id} has a transaction open {since}, which hides what follows"
            findings.append(Finding(f"{topic} partition {partition}", problem, fix))
    return findings


async def _clocks(consumer: Any) -> list[Finding]:
    await partitions_of(consumer, _GATEWAY.topic)
    skew = await clock_skew(consumer, _GATEWAY) or 0
    way, harm = ("behind", "stale orders can enter") if skew > 0 else ("ahead of", "fresh orders can be too_late")
    problem = f"the gateway's is {abs(skew):.0f} s {way} Kafka's, so {harm}"
    return [Finding("clocks", problem, "run NTP on every machine")] if abs(skew) > _SKEW_SECONDS else []


def _access(
    admin: AdminClient,
    connection: Connection,
    broker: Mapping[str, str],
    cluster: Any,
    venue: Venue,
    admitted: Iterable[str],
) -> Iterator[Finding]:
    remote = not all(is_loopback(each.host) for each in cluster.brokers.values())
    if not connection.user:
        reach = "anyone who reaches it" if remote else "any user of this machine"
        fix = "use `rueda up --secure`, or turn on SCRAM-SHA-512 and an authorizer"
        yield Finding("access", f"Kafka asks for no password, so {reach} can trade as any member", fix)
    if remote and "SSL" not in connection.protocol:
        yield Finding("access", "orders cross the network unencrypted", "turn on TLS and set RUEDA_KAFKA_CA_FILE")
    if broker.get("auto.create.topics.enable") == "true":
        yield Finding("brokers", "a misspelt topic is created silently", "set auto.create.topics.enable=false")
    if not connection.user:
        return
    protocols = dict(pair.split(":") for pair in broker["listener.security.protocol.map"].split(","))
    for listener in broker["listeners"].split(","):
        if protocols.get(listener.partition("://")[0].strip()) == "PLAINTEXT":
            yield Finding("access", f"the listener {listener} asks for no password", "make it SASL_SSL, or close it")
    try:
        present = {acl for acl in all_acls(admin) if acl.permission_type == AclPermissionType.ALLOW}
    except KafkaException as error:
        if error.args[0].code() != KafkaError.SECURITY_DISABLED:
            raise
        yield Finding("access", "there is no authorizer, so any user can do anything", "set authorizer.class.name")
        return
    if unguarded(present):
        problem = "the cluster has no ACL of its own, so with allow.everyone.if.no.acl.found a member can do anything"
        yield Finding("access", problem, f"name the brokers in super.users, and {_PROVISION}")
    wanted = bindings(venue_grants(venue, admitted))
    if missing := sorted({acl.principal for acl in wanted - present}):
        yield Finding(_some(missing), "lacks rights that it needs", _PROVISION)
    names = [topic.name for topic in venue_topics(venue, admitted)]
    for acl in sorted(present - wanted, key=str):
        if _touches(acl, names):
            problem = f"may {AclOperation(acl.operation).name} {acl.name}, which the venue does not grant"
            yield Finding(acl.principal, problem, "delete that ACL, unless you mean it")


def _topics(
    admin: AdminClient, wanted: list[Topic], present: Mapping[str, Any], broker: Mapping[str, str]
) -> Iterator[Finding]:
    found: dict[tuple[str, str], list[str]] = {}
    existing = [topic.name for topic in wanted if topic.name in present]
    settings = configs(admin, ResourceType.TOPIC, existing) if existing else {}
    for topic in wanted:
        for problem in _faults(topic, present.get(topic.name), settings.get(topic.name, {})):
            found.setdefault(problem, []).append(topic.name)
    for (what, fix), names in found.items():
        yield Finding(_some(names), what, fix)
    if int(broker["transaction.state.log.min.isr"]) < 2:
        fix = "set transaction.state.log.replication.factor=3 and transaction.state.log.min.isr=2"
        yield Finding("brokers", "the record of transactions can be lost with one broker", fix)


def _faults(topic: Topic, described: Any, settings: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    if described is None or len(described.partitions) < topic.partitions:
        yield "missing, or short of partitions", _PROVISION
        return
    for key, value in (topic.settings | {"unclean.leader.election.enable": "false"}).items():
        # Any codec can be read; only on a sender's topic does it matter.
        if key in _WHY and value != "producer" and settings[key] not in (value, "-1", f"{value},delete"):
            yield f"{key} is {settings[key]}: {_WHY[key]}", f"set {key}={value} on the topic"
    replicas = min(len(partition.replicas) for partition in described.partitions.values())
    if replicas < 3 or int(settings["min.insync.replicas"]) < 2:
        loss = "a lost disk" if settings["flush.messages"] == "1" else "a lost disk or a power cut"
        yield f"{loss} loses acknowledged records", "use three brokers, replication 3 and min.insync.replicas=2"
    elif any(len(partition.isrs) < replicas for partition in described.partitions.values()):
        yield "a replica is out of sync", "bring its broker back"


def _touches(acl: AclBinding, topics: list[str]) -> bool:
    if acl.restype == ResourceType.TOPIC:
        prefixed = acl.resource_pattern_type == ResourcePatternType.PREFIXED
        return acl.name == "*" or any(name.startswith(acl.name) if prefixed else name == acl.name for name in topics)
    return acl.restype == ResourceType.TRANSACTIONAL_ID and (acl.name == "*" or acl.name.startswith("rueda-"))


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
