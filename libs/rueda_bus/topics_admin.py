"""Creating a venue's topics. It is safe to repeat."""

import asyncio
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from aiokafka.admin import NewPartitions, NewTopic
from aiokafka.errors import TopicAlreadyExistsError, for_code

from rueda_bus import checkpoints
from rueda_bus.connection import BusError, Connection
from rueda_schemas import topics

# Each is set on the topic, since a cluster's own default would apply otherwise.
_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1", "cleanup.policy": "delete"}
# Kafka frees what is pruned a whole segment at a time.
_DAILY = {"segment.ms": "86400000"}
_AS_WRITTEN = {"compression.type": "producer", "message.timestamp.type": "CreateTime"}
# Append time, so that a sender cannot backdate. Uncompressed, so that the size limit applies to what is read.
_INBOX = {"message.timestamp.type": "LogAppendTime", "compression.type": "uncompressed"}
# Only the last position matters. A limit by size never removes it, as one by time would.
_LATEST_ONLY = {"retention.bytes": str(64 * 2**20), "segment.bytes": str(16 * 2**20)}


@dataclass(frozen=True)
class Topic:
    name: str
    partitions: int = 1
    extra: Mapping[str, str] = field(default_factory=dict)

    @property
    def settings(self) -> dict[str, str]:
        return {**_FOR_EVER, **_DAILY, **_AS_WRITTEN, **self.extra}


def sender_topics(name: str, officer: bool, matchers: int) -> list[Topic]:
    return [
        Topic(topics.reports_of(name), topics.FIRST_MATCHER_PARTITION + matchers),
        Topic(topics.control_of(name) if officer else topics.orders_of(name), 1, _INBOX),
    ]


def runner_topics(service: str, partitions: int) -> list[Topic]:
    return [
        Topic(checkpoints.positions_of(service), partitions, _LATEST_ONLY),
        Topic(checkpoints.checkpoints_of(service), partitions),
    ]


async def ensure_topics(connection: Connection, wanted: Iterable[Topic]) -> list[str]:
    """Creates what is missing and adds partitions where there are too few. Gives the names that it changed."""
    by_name = {topic.name: topic for topic in wanted}
    async with connection.open(connection.admin()) as admin:

        async def led_partitions() -> dict[str, int]:
            described = await admin.describe_topics(list(by_name))
            return {each["topic"]: len(each["partitions"]) for each in described if not each["error_code"]}

        # Asking for a topic by name would have a cluster that creates topics by itself do so, with its own settings.
        described = {each["topic"]: each["partitions"] for each in await admin.describe_topics()}
        present = {name: len(partitions) for name, partitions in described.items()}
        # A cluster lists only its live brokers, so a venue that exists sets the replication.
        if input_log := described.get(topics.ORDERS):
            replicas = len(input_log[0]["replicas"])
        else:
            replicas = min(3, len((await admin.describe_cluster())["brokers"]))
        in_sync = {"min.insync.replicas": "2" if replicas >= 3 else "1"}
        missing = [topic for name, topic in by_name.items() if name not in present]
        if missing:
            new = [NewTopic(t.name, t.partitions, replicas, topic_configs=t.settings | in_sync) for t in missing]
            # It returns error codes and does not raise.
            for name, code, *message in (await admin.create_topics(new)).topic_errors:
                if code not in (0, TopicAlreadyExistsError.errno):
                    raise BusError(f"cannot create the topic {name}: {for_code(code).__name__} {message[0] or ''}")
        narrow = {n: NewPartitions(t.partitions) for n, t in by_name.items() if 0 < present.get(n, 0) < t.partitions}
        if narrow:
            await admin.create_partitions(narrow)
        async with asyncio.timeout(60):
            while missing or narrow:
                counts = await led_partitions()
                if all(counts.get(name, 0) >= topic.partitions for name, topic in by_name.items()):
                    break
                await asyncio.sleep(0.05)
    return [*(topic.name for topic in missing), *narrow]
