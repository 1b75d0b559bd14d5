"""What the service is called on Kafka. Provisioning needs these without the cost of importing Faust."""

from rueda_bus.topics_admin import Topic
from rueda_schemas import topics

GROUP = "rueda-statistics"
TABLE = "tallies"
CHANGELOG = f"{GROUP}-{TABLE}-changelog"

# Only the latest record of a minute, or of a book, matters.
_COMPACTED = {"cleanup.policy": "compact", "segment.bytes": str(16 * 2**20)}


def statistics_topics(partitions: int) -> list[Topic]:
    return [Topic(name, partitions, _COMPACTED) for name in (topics.CANDLES, CHANGELOG)]
