"""What is unsafe about a cluster, for a given venue."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from confluent_kafka import KafkaException
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)

from rueda.operate.hosting.health import health
from rueda.operate.hosting.inquiries import Refused, require_acls_shown
from rueda.operate.hosting.provision import (
    admin_client,
    all_acls,
    bindings,
    broker_config,
    configs,
    signs_in,
    unguarded,
)
from rueda.operate.hosting.topology import venue_grants, venue_topics
from rueda_base.hosts import is_loopback
from rueda_bus.checkpoints import checkpoints_of, positions_of
from rueda_bus.connection import PASSING, BusError, Connection, describe
from rueda_bus.proof import doubt_fence
from rueda_bus.reading import partitions_of
from rueda_bus.topics_admin import Topic
from rueda_bus.transactions import HANGING_SECONDS, clock_skew, open_transactions
from rueda_market.venue import Venue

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
    """One with no `fix` is only a note, such as of what could not be checked."""

    subject: str
    problem: str
    fix: str | None = None


async def examine(
    connection: Connection, venue: Venue, admitted: Iterable[str] = (), transactions_only: bool = False
) -> list[Finding]:
    async with connection.open(connection.consumer()) as consumer:
        admin = admin_client(connection)
        try:
            cluster = admin.list_topics(timeout=_SECONDS)
            broker = broker_config(admin)
            wanted = venue_topics(venue, admitted)
            existing = [topic for topic in wanted if topic.name in cluster.topics]
            findings = [
                *await _logins(connection, cluster),
                *_brokers(connection, broker),
                *(await _access(connection, admin, venue, admitted) if connection.has_login else []),
                *_topics(admin, wanted, cluster.topics),
                *await _deletions(consumer, existing),
                *await _transactions(connection, [topic.name for topic in existing]),
                *(await _clocks(consumer) if _GATEWAY.topic in cluster.topics else []),
                await _fence(connection, transactions_only),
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


async def _fence(connection: Connection, transactions_only: bool) -> Finding:
    if transactions_only:
        return Finding("fence", "not checked, since a venue in transactions alone does not depend on it")
    try:
        doubt = await doubt_fence(connection, "doctor")
    except PASSING as error:
        return Finding("fence", f"not proved, since Kafka takes no write: {describe(error)}", "bring its brokers back")
    if doubt is None:
        return Finding("fence", "proved, so the gateway and the matcher can write with no transaction")
    problem = f"the gateway and the matcher will write everything in transactions, since {doubt}"
    return Finding("fence", problem, "mend that, or accept it by giving the venue and the doctor --transactions-only")


async def _logins(connection: Connection, cluster: Any) -> list[Finding]:
    findings = []
    remote = not all(is_loopback(each.host) for each in cluster.brokers.values())
    if not connection.has_login:
        reach = "anyone who reaches it" if remote else "any user of this machine"
        fix = "use `rueda up --secure`, or turn on an authorizer and SCRAM, PLAIN or client certificates"
        findings.append(Finding("access", f"Kafka asks for no password, so {reach} can trade as any member", fix))
    elif not connection.user:
        # A broker that asks for no certificate takes a connection that has one all the same.
        nameless = Connection(connection.bootstrap, ca_file=connection.ca_file, tls=True)
        if await signs_in(nameless):
            problem = "Kafka lets in a client that has no certificate"
            findings.append(Finding("access", problem, "set ssl.client.auth=required"))
    if remote and not connection.is_encrypted:
        fix = "turn on TLS and set RUEDA_KAFKA_CA_FILE"
        findings.append(Finding("access", "orders cross the network unencrypted", fix))
    return findings


def _brokers(connection: Connection, broker: Mapping[str, str]) -> Iterator[Finding]:
    if broker.get("auto.create.topics.enable") == "true":
        yield Finding("brokers", "a misspelt topic is created silently", "set auto.create.topics.enable=false")
    if broker.get("transaction.state.log.min.isr") == "1":
        fix = "set transaction.state.log.replication.factor=3 and transaction.state.log.min.isr=2"
        yield Finding("brokers", "the record of transactions can be lost with one broker", fix)
    needed = ["auto.create.topics.enable", "transaction.state.log.min.isr"]
    if connection.has_login:
        needed += ["listeners", "listener.security.protocol.map"]
        for listener in _open_listeners(broker):
            yield Finding("access", f"the listener {listener} asks for no password", "make it SASL_SSL, or close it")
    if hidden := [key for key in needed if key not in broker]:
        yield _unchecked("brokers", hidden)


def _open_listeners(broker: Mapping[str, str]) -> list[str]:
    protocols = [pair.strip() for pair in broker.get("listener.security.protocol.map", "").split(",")]
    listeners = [listener.strip() for listener in broker.get("listeners", "").split(",")]
    return [listener for listener in listeners if f"{listener.partition('://')[0]}:PLAINTEXT" in protocols]


def _unchecked(subject: str, keys: Iterable[str]) -> Finding:
    return Finding(subject, f"could not check {', '.join(keys)}, which the cluster does not show to this user")


async def _access(connection: Connection, admin: AdminClient, venue: Venue, admitted: Iterable[str]) -> list[Finding]:
    try:
        await require_acls_shown(connection)
    except Refused as refusal:
        if str(refusal) == "SecurityDisabled":
            problem = "there is no authorizer, so any user can do anything"
            return [Finding("access", problem, "set authorizer.class.name")]
        return [Finding("access", f"could not check the ACLs, which the cluster does not show ({refusal})")]
    return list(_rights(admin, venue, admitted))


def _rights(admin: AdminClient, venue: Venue, admitted: Iterable[str]) -> Iterator[Finding]:
    present = {acl for acl in all_acls(admin) if acl.permission_type == AclPermissionType.ALLOW}
    if unguarded(present):
        problem = "the cluster has no ACL of its own, so with allow.everyone.if.no.acl.found a member can do anything"
        fix = f"name the brokers in super.users, and {_PROVISION} with a password, or give the cluster an ACL yourself"
        yield Finding("access", problem, fix)
    wanted = bindings(venue_grants(venue, admitted))
    if missing := sorted({acl.principal for acl in wanted - present}):
        yield Finding(_some(missing), "lacks rights that it needs", _PROVISION)
    names = [topic.name for topic in venue_topics(venue, admitted)]
    for acl in sorted(present - wanted, key=str):
        if _touches(acl, names):
            problem = f"may {AclOperation(acl.operation).name} {acl.name}, which the venue does not grant"
            yield Finding(acl.principal, problem, "delete that ACL, unless you mean it")


def _topics(admin: AdminClient, wanted: list[Topic], present: Mapping[str, Any]) -> Iterator[Finding]:
    """Topics that have the same fault share a finding."""
    found: dict[Finding, list[str]] = {}
    existing = [topic.name for topic in wanted if topic.name in present]
    settings = configs(admin, ResourceType.TOPIC, existing) if existing else {}
    for topic in wanted:
        for fault in _faults(topic, present.get(topic.name), settings.get(topic.name, {})):
            found.setdefault(fault._replace(subject=""), []).append(topic.name)
    for fault, names in found.items():
        yield fault._replace(subject=_some(names))


def _faults(topic: Topic, described: Any, settings: Mapping[str, str]) -> Iterator[Finding]:
    name = topic.name
    if described is None or len(described.partitions) < topic.partitions:
        yield Finding(name, "missing, or short of partitions", _PROVISION)
        return
    # Any codec can be read; only on a sender's topic does it matter.
    wanted = {key: value for key, value in topic.settings.items() if key in _WHY and value != "producer"}
    for key, value in wanted.items():
        if key in settings and settings[key] not in (value, "-1", f"{value},delete"):
            yield Finding(name, f"{key} is {settings[key]}: {_WHY[key]}", f"set {key}={value} on the topic")
    if hidden := [key for key in (*wanted, "min.insync.replicas") if key not in settings]:
        yield _unchecked(name, hidden)
    replicas = min(len(partition.replicas) for partition in described.partitions.values())
    if replicas < 3 or settings.get("min.insync.replicas") == "1":
        loss = "a lost disk" if settings.get("flush.messages") == "1" else "a lost disk or a power cut"
        fix = "use three brokers, replication 3 and min.insync.replicas=2"
        yield Finding(name, f"{loss} loses acknowledged records", fix)
    elif any(len(partition.isrs) < replicas for partition in described.partitions.values()):
        yield Finding(name, "a replica is out of sync", "bring its broker back")


def _touches(acl: AclBinding, topics: list[str]) -> bool:
    if acl.restype == ResourceType.TOPIC:
        prefixed = acl.resource_pattern_type == ResourcePatternType.PREFIXED
        return acl.name == "*" or any(name.startswith(acl.name) if prefixed else name == acl.name for name in topics)
    return acl.restype == ResourceType.TRANSACTIONAL_ID and (acl.name == "*" or acl.name.startswith("rueda-"))


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
