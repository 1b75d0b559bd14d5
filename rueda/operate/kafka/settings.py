"""A node's Kafka settings.

Each node has three listeners. CLIENT is the only one that can leave loopback. INTERNAL (between brokers) and
CONTROLLER stay on it, and on a secured broker admit only `NODE_USER`, whose password is new at every start.

Paths are relative to the node's folder, where Java runs, because Kafka and Log4j give meanings to `,`, `%` and `$`.
"""

from rueda.operate.hosting.processes import advertised_host
from rueda.operate.kafka.access import ADMIN_USER, Access, address
from rueda.operate.kafka.cluster import LOOPBACK, Cluster

NODE_USER = "_node"  # no member's name has an underscore
DATA_FOLDER = "data"
KEYSTORE_FILE = "keystore.pem"
LOG_FILE = "kafka.log"

Settings = dict[str, str | int]

LOGGING: Settings = {
    "appender.file.type": "RollingFile",
    "appender.file.name": "file",
    "appender.file.fileName": LOG_FILE,
    "appender.file.filePattern": f"{LOG_FILE}.%i",
    "appender.file.layout.type": "PatternLayout",
    "appender.file.layout.charset": "UTF-8",
    "appender.file.layout.pattern": "%d{ISO8601} %p %m (%c)%n",
    "appender.file.policy.type": "SizeBasedTriggeringPolicy",
    "appender.file.policy.size": "10MB",
    "appender.file.strategy.type": "DefaultRolloverStrategy",
    "appender.file.strategy.max": 1,
    "rootLogger.level": "WARN",
    "rootLogger.appenderRef.file.ref": "file",
    "logger.starts.name": "kafka.server.KafkaRaftServer",
    "logger.starts.level": "INFO",
    "logger.denials.name": "kafka.authorizer.logger",
    "logger.denials.level": "INFO",
    "logger.logins.name": "org.apache.kafka.common.network.Selector",
    "logger.logins.level": "INFO",
}

_COMMON: Settings = {
    "process.roles": "broker,controller",
    "log.dirs": DATA_FOLDER,
    "auto.create.topics.enable": "false",
    "log.retention.ms": -1,
    # An acknowledgement has to mean the disk: one power cut takes every node of this machine at once.
    "log.flush.interval.messages": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    # A killed node cannot come back until its old session has expired.
    "broker.session.timeout.ms": 2000,
    "broker.heartbeat.interval.ms": 400,
    # A controlled shutdown leaves partitions with no leader, and commit markers for them are lost (KAFKA-20734).
    "controlled.shutdown.enable": "false",
    "metadata.max.idle.interval.ms": 0,  # or an idle controller flushes an empty record twice a second
    "log.cleaner.dedupe.buffer.size": 16 << 20,  # the default takes 128 MB of heap at start
}


def node_settings(cluster: Cluster, node: int, access: Access, node_password: str) -> Settings:
    """Return all that goes in one node's `server.properties`."""
    settings = _COMMON | _durability(len(cluster.ports)) | _listeners(cluster, node, access)
    if access.secure:
        settings |= _authentication(node_password)
    if access.tls:
        settings["listener.name.client.ssl.keystore.type"] = "PEM"
        settings["listener.name.client.ssl.keystore.location"] = KEYSTORE_FILE
    return settings


def as_properties(settings: Settings) -> bytes:
    """Write settings as a Java properties file."""
    return "".join(f"{name}={value}\n" for name, value in settings.items()).encode()


def _durability(nodes: int) -> Settings:
    """Have every node keep each record, and a majority of them acknowledge it."""
    majority = nodes // 2 + 1
    replication: Settings = {
        "default.replication.factor": nodes,
        "min.insync.replicas": majority,
        "offsets.topic.replication.factor": nodes,
        "transaction.state.log.replication.factor": nodes,
        "transaction.state.log.min.isr": majority,
        "share.coordinator.state.topic.replication.factor": nodes,
        "share.coordinator.state.topic.min.isr": majority,
    }
    if nodes > 1:
        # These notice a dead node sooner than the defaults do.
        replication["controller.quorum.fetch.timeout.ms"] = 1000
        replication["replica.lag.time.max.ms"] = 4000
    return replication


def _listeners(cluster: Cluster, node: int, access: Access) -> Settings:
    ports = cluster.ports[node]
    private = f"INTERNAL://{LOOPBACK}:{ports.internal},CONTROLLER://{LOOPBACK}:{ports.controller}"
    private_protocol = "SASL_PLAINTEXT" if access.secure else "PLAINTEXT"
    voters = (f"{number}@{LOOPBACK}:{voter.controller}" for number, voter in enumerate(cluster.ports))
    return {
        "node.id": node,
        "controller.quorum.voters": ",".join(voters),
        "listeners": f"CLIENT://{address(access.host, ports.client)},{private}",
        "advertised.listeners": f"CLIENT://{address(advertised_host(access.host), ports.client)},{private}",
        "listener.security.protocol.map": (
            f"CLIENT:{access.protocol},INTERNAL:{private_protocol},CONTROLLER:{private_protocol}"
        ),
        "inter.broker.listener.name": "INTERNAL",
        "controller.listener.names": "CONTROLLER",
    }


def _authentication(node_password: str) -> Settings:
    """Have clients sign in by SCRAM and nodes by PLAIN, and deny whatever no ACL allows."""
    # SCRAM users live in the cluster's metadata, which a node cannot read until it has logged in to a controller.
    node_login = (
        "org.apache.kafka.common.security.plain.PlainLoginModule required "
        f'username="{NODE_USER}" password="{node_password}" user_{NODE_USER}="{node_password}";'
    )
    return {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found": "false",
        "super.users": f"User:{ADMIN_USER};User:{NODE_USER}",
        "sasl.enabled.mechanisms": "PLAIN",
        "sasl.mechanism.inter.broker.protocol": "PLAIN",
        "sasl.mechanism.controller.protocol": "PLAIN",
        "listener.name.internal.plain.sasl.jaas.config": node_login,
        "listener.name.controller.plain.sasl.jaas.config": node_login,
        "listener.name.client.sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.client.scram-sha-512.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
    }
