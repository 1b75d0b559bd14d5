"""Finding what is unsafe about a venue's cluster, and ending a transaction that Kafka has left open."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from confluent_kafka import KafkaException
from confluent_kafka.admin import AclBinding, AclOperation, AdminClient, ResourcePatternType, ResourceType

from rueda.operate.hosting.health import health
from rueda.operate.hosting.inquiries import Refused, require_acls_shown
from rueda.operate.hosting.provision import admin_client, allowing_acls, bindings, configs, signs_in, unguarded
from rueda.operate.hosting.topology import venue_grants, venue_topics
from rueda_base.errors import InputError
from rueda_base.hosts import is_loopback
from rueda_bus.checkpoints import checkpoints_of, positions_of
from rueda_bus.connection import PASSING, BusError, Connection, describe
from rueda_bus.proof import doubt_fence
from rueda_bus.reading import partitions_of
from rueda_bus.topics_admin import Topic
from rueda_bus.transactions import HANGING_SECONDS, clock_skew, finish, open_transactions
from rueda_market.venue import Venue

_SECONDS = 30
# A transaction that has been open for longer than this is reported.
_SLOW_SECONDS = 10
_SKEW_SECONDS = 2
_GATEWAY = TopicPartition(positions_of("gateway"), 0)
_PROVISION = "run `rueda provision`"
# The settings of a topic that matter, each with what happens if it is wrong.
_WHY = {
    "retention.ms": "records expire",
    "retention.bytes": "records are dropped by size",
    "cleanup.policy": "records are compacted away",
    "message.timestamp.type": "records bear the wrong clock's time",
    "compression.type": "a small compressed batch can unpack to any size",
    "unclean.leader.election.enable": "a failover can lose acknowledged records",
}


class Finding(NamedTuple):
    """Something that the doctor found. One with no `fix` is only a note, such as of what could not be checked."""

    subject: str
    problem: str
    fix: str | None = None


async def examine(
    connection: Connection, venue: Venue, admitted: Iterable[str] = (), transactions_only: bool = False
) -> list[Finding]:
    """Check a cluster's logins, brokers, rights, topics, log, clocks and fence against what the venue needs."""
    async with connection.open(connection.consumer()) as consumer:
        admin = admin_client(connection)
        try:
            cluster = admin.list_topics(timeout=_SECONDS)
            # One broker's settings stand for those of all.
            [broker] = configs(admin, ResourceType.BROKER, [str(min(cluster.brokers))]).values()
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
    """Ask each service, at its address, what is wrong with it."""
    problems = ((name, text) for name, address in services.items() for text in health(address).problems)
    return [Finding(name, text, f"see logs/{name}.log in the data folder") for name, text in dict.fromkeys(problems)]


async def finish_transaction(connection: Connection, topic: str, partition: int, commit: bool) -> None:
    """Commit or abort the transaction that is open on a partition, once Kafka can no longer be about to end it."""
    found = [held for held in await open_transactions(connection, [topic]) if held.where.partition == partition]
    if not found:
        raise InputError(f"no transaction is open on {topic} partition {partition}")
    if found[0].seconds < HANGING_SECONDS:
        raise InputError(f"that transaction is under {HANGING_SECONDS} s old, and Kafka may still end it; wait")
    await finish(connection, found[0], commit=commit)


async def _deletions(consumer: Any, topics: list[Topic]) -> list[Finding]:
    """Find the topics that should be kept for ever, and have lost their start other than by a prune."""
    kept = [topic.name for topic in topics if topic.settings["retention.bytes"] == "-1"]
    partitions = [where for name in kept for where in await partitions_of(consumer, name)]
    starts = await consumer.beginning_offsets(partitions) if partitions else {}
    cut = sorted({where.topic for where, start in starts.items() if start})
    # `rueda prune` cuts the checkpoints too.
    if not cut or checkpoints_of("gateway") in cut:
        return []
    return [Finding(_some(cut), "the start of the log has been deleted", "restore it from a backup")]


async def _transactions(connection: Connection, names: list[str]) -> list[Finding]:
    """Find the transactions that have been open for long, which hide from readers whatever follows them."""
    findings = []
    for held in await open_transactions(connection, names) if names else []:
        topic, partition = held.where
        if topic.startswith(("orders.", "control.")):
            fix = "its sender must commit or abort it; no other sender waits for it"
        elif held.seconds < HANGING_SECONDS:
            fix = f"start the service that writes there, or wait: Kafka ends it within {HANGING_SECONDS} s"
        else:
            fix = (
                "Kafka has lost its marker. Restart the service that writes there; failing that, run "
                f"`rueda finish-transaction {topic} {partition}`. Aborting it would discard committed records"
            )
        if held.seconds > _SLOW_SECONDS:
            since = f"from offset {held.first.base_offset} for {held.seconds:.0f} s"
            problem = f"producer {held.first.producer_id} has a transaction open {since}, which hides what follows"
            findings.append(Finding(f"{topic} partition {partition}", problem, fix))
    return findings


async def _clocks(consumer: Any) -> list[Finding]:
    """Compare the gateway's clock with Kafka's, since a command's age is measured from one to the other."""
    await partitions_of(consumer, _GATEWAY.topic)
    skew = await clock_skew(consumer, _GATEWAY) or 0
    way, harm = ("behind", "stale orders can enter") if skew > 0 else ("ahead of", "fresh orders can be too_late")
    problem = f"the gateway's is {abs(skew):.0f} s {way} Kafka's, so {harm}"
    return [Finding("clocks", problem, "run NTP on every machine")] if abs(skew) > _SKEW_SECONDS else []


async def _fence(connection: Connection, transactions_only: bool) -> Finding:
    """Try whether the cluster shuts out a process that was replaced, as writes with no transaction require."""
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
    """Check that Kafka asks who a client is, and that what leaves this machine is encrypted."""
    findings = []
    remote = not all(is_loopback(broker.host) for broker in cluster.brokers.values())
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
    """Check a broker's settings, and name those that it does not show."""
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
    """List a broker's listeners whose protocol is PLAINTEXT."""
    protocols = [pair.strip() for pair in broker.get("listener.security.protocol.map", "").split(",")]
    listeners = [listener.strip() for listener in broker.get("listeners", "").split(",")]
    return [listener for listener in listeners if f"{listener.partition('://')[0]}:PLAINTEXT" in protocols]


def _unchecked(subject: str, keys: Iterable[str]) -> Finding:
    return Finding(subject, f"could not check {', '.join(keys)}, which the cluster does not show to this user")


async def _access(connection: Connection, admin: AdminClient, venue: Venue, admitted: Iterable[str]) -> list[Finding]:
    """Check the ACLs, or say why they cannot be read."""
    try:
        await require_acls_shown(connection)
    except Refused as refusal:
        if str(refusal) == "SecurityDisabled":
            problem = "there is no authorizer, so any user can do anything"
            return [Finding("access", problem, "set authorizer.class.name")]
        return [Finding("access", f"could not check the ACLs, which the cluster does not show ({refusal})")]
    return list(_rights(admin, venue, admitted))


def _rights(admin: AdminClient, venue: Venue, admitted: Iterable[str]) -> Iterator[Finding]:
    """Find the rights that are missing, and those on the venue's resources that it does not grant."""
    present = allowing_acls(admin)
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
    """Check every topic. Those that have the same fault share a finding."""
    found: dict[Finding, list[str]] = {}
    existing = [topic.name for topic in wanted if topic.name in present]
    settings = configs(admin, ResourceType.TOPIC, existing) if existing else {}
    for topic in wanted:
        for fault in _faults(topic, present.get(topic.name), settings.get(topic.name, {})):
            found.setdefault(fault, []).append(topic.name)
    for fault, names in found.items():
        yield fault._replace(subject=_some(names))


def _faults(topic: Topic, described: Any, settings: Mapping[str, str]) -> Iterator[Finding]:
    """Check one topic's partitions, settings and replicas. The caller fills in each finding's subject."""
    if described is None or len(described.partitions) < topic.partitions:
        yield Finding("", "missing, or short of partitions", _PROVISION)
        return
    # Any codec can be read; only on a sender's topic does it matter.
    wanted = {key: value for key, value in topic.settings.items() if key in _WHY and value != "producer"}
    for key, value in wanted.items():
        if key in settings and settings[key] not in (value, "-1", f"{value},delete"):
            yield Finding("", f"{key} is {settings[key]}: {_WHY[key]}", f"set {key}={value} on the topic")
    if hidden := [key for key in (*wanted, "min.insync.replicas") if key not in settings]:
        yield _unchecked("", hidden)
    replicas = min(len(partition.replicas) for partition in described.partitions.values())
    if replicas < 3 or settings.get("min.insync.replicas") == "1":
        loss = "a lost disk" if settings.get("flush.messages") == "1" else "a lost disk or a power cut"
        fix = "use three brokers, replication 3 and min.insync.replicas=2"
        yield Finding("", f"{loss} loses acknowledged records", fix)
    elif any(len(partition.isrs) < replicas for partition in described.partitions.values()):
        yield Finding("", "a replica is out of sync", "bring its broker back")


def _touches(acl: AclBinding, topics: list[str]) -> bool:
    """Tell whether an ACL covers one of these topics, or the transactions of a service."""
    if acl.restype == ResourceType.TOPIC:
        prefixed = acl.resource_pattern_type == ResourcePatternType.PREFIXED
        return acl.name == "*" or any(name.startswith(acl.name) if prefixed else name == acl.name for name in topics)
    return acl.restype == ResourceType.TRANSACTIONAL_ID and (acl.name == "*" or acl.name.startswith("rueda-"))


def _some(names: list[str]) -> str:
    """Join the first three names, and count the rest."""
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
