"""Creating a venue's topics. It is safe to repeat."""

import asyncio
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.errors import InvalidConfigurationError, PolicyViolationError, TopicAlreadyExistsError, for_code

from rueda_bus import checkpoints
from rueda_bus.connection import BusError, Connection
from rueda_schemas import topics

log = logging.getLogger(__name__)

UNCLEAN_ELECTIONS = "unclean.leader.election.enable"
# Each is set on the topic, since a cluster's own default would apply otherwise.
_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1", "cleanup.policy": "delete"}
# Kafka frees what is pruned a whole segment at a time.
_DAILY = {"segment.ms": "86400000"}
_AS_WRITTEN = {"compression.type": "producer", "message.timestamp.type": "CreateTime"}
# Append time, so that a sender cannot backdate. Uncompressed, so that the size limit applies to what is read.
_INBOX = {"message.timestamp.type": "LogAppendTime", "compression.type": "uncompressed"}
# Only the last position matters. A limit by size never removes it, as one by time would.
_LATEST_ONLY = {"retention.bytes": str(64 * 2**20), "segment.bytes": str(16 * 2**20)}
# A replica that has fallen behind lacks acknowledged records, and must never lead.
_CLEAN_ELECTIONS = {UNCLEAN_ELECTIONS: "false"}
# Without these the log would expire, or be merged in the wrong order. A managed cluster may refuse any other.
_ESSENTIAL = (*_FOR_EVER, "message.timestamp.type")
_REFUSED_SETTING = (InvalidConfigurationError.errno, PolicyViolationError.errno)


@dataclass(frozen=True)
class Topic:
    """A topic that a venue needs. `extra` has the settings in which it differs from the rest."""

    name: str
    partitions: int = 1
    extra: Mapping[str, str] = field(default_factory=dict)

    @property
    def settings(self) -> dict[str, str]:
        """Return every setting that it is created with, but for those of replication."""
        return {**_FOR_EVER, **_DAILY, **_AS_WRITTEN, **_CLEAN_ELECTIONS, **self.extra}


# Where the cluster's fence is proved. Nobody needs a record of it for longer than the proof takes.
SCRATCH = Topic("fence-proof", 1, {**_LATEST_ONLY, "retention.ms": "86400000"})


def answer_topic(name: str, matchers: int) -> Topic:
    """Describe `supervision` or a sender's reports, which have a partition for each service that writes there."""
    return Topic(name, topics.FIRST_MATCHER_PARTITION + matchers)


def sender_topics(name: str, officer: bool, matchers: int) -> list[Topic]:
    """List a sender's two topics: its reports, and then its inbox."""
    inbox = topics.control_of(name) if officer else topics.orders_of(name)
    return [answer_topic(topics.reports_of(name), matchers), Topic(inbox, extra=_INBOX)]


def runner_topics(service: str, partitions: int) -> list[Topic]:
    """List the topics in which the runner keeps a service's positions and its checkpoints."""
    return [
        Topic(checkpoints.positions_of(service), partitions, _LATEST_ONLY),
        Topic(checkpoints.checkpoints_of(service), partitions),
    ]


async def ensure_topics(connection: Connection, wanted: Iterable[Topic]) -> list[str]:
    """Create what is missing, and add partitions where there are too few. Return the names of the topics changed."""
    by_name = {topic.name: topic for topic in wanted}
    async with connection.open(connection.admin()) as admin:
        # Asking for a topic by name would have a cluster that creates topics by itself do so, with its own settings.
        present = {topic["topic"]: topic["partitions"] for topic in await admin.describe_topics()}
        # A cluster lists only its live brokers, so a venue that exists sets the replication.
        if input_log := present.get(topics.ORDERS):
            replicas = len(input_log[0]["replicas"])
        else:
            replicas = min(3, len((await admin.describe_cluster())["brokers"]))
        in_sync = {"min.insync.replicas": "2" if replicas >= 3 else "1"}
        missing, narrow = [], {}
        for name, topic in by_name.items():
            if name not in present:
                missing.append(NewTopic(name, topic.partitions, replicas, topic_configs=topic.settings | in_sync))
            elif 0 < len(present[name]) < topic.partitions:
                narrow[name] = NewPartitions(topic.partitions)
        if missing:
            await _create(admin, missing)
        if narrow:
            await admin.create_partitions(narrow)
        changed = [*(topic.name for topic in missing), *narrow]
        async with asyncio.timeout(60):
            while changed and not await _are_served(admin, by_name):  # noqa: ASYNC110
                await asyncio.sleep(0.05)
    return changed


async def _are_served(admin: AIOKafkaAdminClient, wanted: Mapping[str, Topic]) -> bool:
    """Tell whether the brokers know of every partition yet. They learn of it a moment after the controller."""
    described = await admin.describe_topics(list(wanted))
    counts = {topic["topic"]: len(topic["partitions"]) for topic in described if not topic["error_code"]}
    return all(counts.get(name, 0) >= topic.partitions for name, topic in wanted.items())


async def _create(admin: AIOKafkaAdminClient, new: list[NewTopic]) -> None:
    """Create the topics. One that is refused for a setting that it can do without is created without it."""
    errors = await _errors(admin, new)
    refused = [topic for topic in new if topic.name in errors and errors[topic.name][0] in _REFUSED_SETTING]
    if refused:
        left_out = await _refused_settings(admin, refused)
        for topic in refused:
            del errors[topic.name]
            topic.topic_configs = dict(topic.topic_configs.items() - left_out)
        errors |= await _errors(admin, refused)
        if not errors:
            settings = ", ".join(f"{key}={value}" for key, value in sorted(left_out))
            log.warning(f"Kafka refuses {settings}, so new topics go without; `rueda doctor` says what that risks")
    for name, (code, message) in errors.items():
        raise BusError(f"cannot create the topic {name}: {for_code(code).__name__} {message}")


async def _refused_settings(admin: AIOKafkaAdminClient, refused: list[NewTopic]) -> set[tuple[str, str]]:
    """Find the settings that the cluster refuses, by trying each by itself in a request that creates nothing.

    Each cluster words its refusal in its own way, so the words cannot be relied on.
    """
    topic_with = {setting: topic for topic in refused for setting in topic.topic_configs.items()}
    found = set()
    for (key, value), topic in topic_with.items():
        if key in _ESSENTIAL:
            continue
        settings = {name: topic.topic_configs[name] for name in (*_ESSENTIAL, key)}
        trial = NewTopic(topic.name, topic.num_partitions, topic.replication_factor, topic_configs=settings)
        if await _errors(admin, [trial], validate_only=True):
            found.add((key, value))
    return found


async def _errors(
    admin: AIOKafkaAdminClient, new: list[NewTopic], validate_only: bool = False
) -> dict[str, tuple[int, str]]:
    """Ask for the topics, and return the code and the words of each refusal. The library does not raise them."""
    answer = await admin.create_topics(new, validate_only=validate_only)
    return {
        name: (code, message or "")
        for name, code, message in answer.topic_errors
        if code not in (0, TopicAlreadyExistsError.errno)
    }
