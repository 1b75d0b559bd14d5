"""What is unsafe about a cluster, for a given venue."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ConfigResource,
    ResourcePatternType,
    ResourceType,
)

from rueda.hosting.provision import admin_client, all_acls, bindings
from rueda.hosting.topology import venue_grants, venue_topics
from rueda_bus.connection import BusError, Connection
from rueda_bus.layout import Topic
from rueda_bus.listening import is_loopback
from rueda_bus.reading import partitions_of
from rueda_market.venue import Venue

_SECONDS = 30
_PROVISION = "run `rueda provision`"
_WHY = {
    "retention.ms": "records expire",
    "retention.bytes": "records are dropped by size",
    "cleanup.policy": "records are compacted away",
    "message.timestamp.type": "a sender can backdate its orders",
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
            [broker] = _settings(admin, ResourceType.BROKER, [str(min(cluster.brokers))]).values()
            wanted = venue_topics(venue, admitted)
            findings = [
                *_access(admin, connection, broker, cluster, venue, admitted),
                *_topics(admin, wanted, cluster.topics, broker),
                *await _deletions(consumer, [topic for topic in wanted if topic.name in cluster.topics]),
            ]
        except KafkaException as error:
            raise BusError(f"cannot examine the cluster: {error.args[0].str()}; use an admin's credential") from error
    if venue.limits.commands_per_second is None:
        findings.append(Finding("limits", "one sender's flood delays all", "set commands_per_second under [limits]"))
    return findings


async def _deletions(consumer: Any, topics: list[Topic]) -> list[Finding]:
    kept = [topic.name for topic in topics if topic.settings["retention.bytes"] == "-1"]
    partitions = [each for name in kept for each in await partitions_of(consumer, name)]
    starts = await consumer.beginning_offsets(partitions) if partitions else {}
    cut = sorted({each.topic for each, start in starts.items() if start})
    return [Finding(_some(cut), "the start of the log has been deleted", "restore it from a backup")] if cut else []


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
    settings = _settings(admin, ResourceType.TOPIC, existing) if existing else {}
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
        if key in _WHY and settings[key] not in (value, "-1"):
            yield f"{key} is {settings[key]}: {_WHY[key]}", f"set {key}={value} on the topic"
    replicas = min(len(partition.replicas) for partition in described.partitions.values())
    if replicas < 3 or int(settings["min.insync.replicas"]) < 2:
        loss = "a lost disk" if settings["flush.messages"] == "1" else "a lost disk or a power cut"
        yield f"{loss} loses acknowledged records", "use three brokers, replication 3 and min.insync.replicas=2"
    elif any(len(partition.isrs) < replicas for partition in described.partitions.values()):
        yield "a replica is out of sync", "bring its broker back"


def _settings(admin: AdminClient, kind: ResourceType, names: list[str]) -> dict[str, dict[str, str]]:
    asked = admin.describe_configs([ConfigResource(kind, name) for name in names], request_timeout=_SECONDS)
    return {each.name: {key: entry.value for key, entry in answer.result().items()} for each, answer in asked.items()}


def _touches(acl: AclBinding, topics: list[str]) -> bool:
    if acl.restype == ResourceType.TOPIC:
        prefixed = acl.resource_pattern_type == ResourcePatternType.PREFIXED
        return acl.name == "*" or any(name.startswith(acl.name) if prefixed else name == acl.name for name in topics)
    return acl.restype == ResourceType.TRANSACTIONAL_ID and (acl.name == "*" or acl.name.startswith("rueda-"))


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
