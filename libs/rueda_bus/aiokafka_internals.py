"""Everything that Rueda needs of aiokafka beyond its public API.

This is the only module that touches an underscored attribute of the library, or imports one of its undocumented
modules. A test refuses both anywhere else. Each function says why the public API will not do.

Any release of aiokafka may change these names, so `pyproject.toml` pins one version. To move the pin, read each
function here against the library's new source, and run the tests in `tests/bus` and `tests/statistics`.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, codec
from aiokafka.consumer import fetcher
from aiokafka.errors import KafkaError, for_code
from aiokafka.producer import sender
from aiokafka.protocol import admin, api, metadata, transaction, types
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.types import Boolean, Int8, Int16, Int32, Int64
from aiokafka.record import default_records, memory_records

# Kafka's answer for one topic or partition: the class of its error, or None for success.
Error = type[KafkaError] | None
# The name and the wire type of one field of a request or an answer.
_Field = tuple[str, Any]
_Offsets = Mapping[TopicPartition, int]

# Each codec's decompressor, by its number in a batch's attributes. The public API unpacks only whole fetches.
DECOMPRESSORS = {0: bytes, 1: codec.gzip_decode, 2: codec.snappy_decode, 3: codec.lz4_decode, 4: codec.zstd_decode}
# The requests by which a producer adds to a transaction or ends it. No public hook tells that one went unanswered.
TRANSACTION_REQUESTS = (transaction.AddPartitionsToTxnRequest, transaction.EndTxnRequest)

_TEXT = types.CompactString("utf-8")
_TAGS = ("tags", types.TaggedFields)


# Any client


def client_of(owner: Any) -> AIOKafkaClient:
    """Return the network client inside a consumer, a producer or an admin client. Only a producer shows its own.

    The client knows each partition's leader, and sends the requests for which the library has no method.
    """
    return getattr(owner, "client", None) or owner._client


def abandon(owner: Any) -> None:
    """Cut off a producer that would not stop. A consumer or an admin client is left as it is.

    The public `stop` waits for every send. A producer left to itself would go on retrying, and its attempt to
    initialise could fence its successor.
    """
    if background := getattr(owner, "_sender", None):
        if background.sender_task is not None:
            background.sender_task.cancel()
        background.client = None


# Consumers


async def track_topics(consumer: AIOKafkaConsumer, topics: Iterable[str]) -> None:
    """Load the metadata of these topics and no others. The public way, an assignment, would also start to fetch."""
    await consumer._client.set_topics(topics)


async def wait_for_partitions(consumer: AIOKafkaConsumer, topic: str) -> set[int]:
    """Return a topic's partition numbers, once they are known. The public `partitions_for_topic` does not wait."""
    await consumer._client.add_topic(topic)
    return set(await consumer._client._wait_on_metadata(topic))


def set_fetch_wait(consumer: AIOKafkaConsumer, milliseconds: int) -> None:
    """Set how long Kafka may hold a fetch that finds nothing. The public setting is fixed when a consumer is made.

    Records come at once in any case. A long wait saves CPU, and makes the consumer slow to seek, resume and ask.
    """
    consumer._fetcher._fetch_max_wait_ms = milliseconds


def fetch_together(consumer: AIOKafkaConsumer, seconds: float) -> None:
    """Hold the next fetch, for up to `seconds`, until every record of the last one has been taken.

    Otherwise a partition whose records wait for a moment is left out of the next fetch, however long that lasts. The
    library has no setting for this.
    """
    consumer._fetcher._prefetch_backoff = seconds


def end_fetches(consumer: AIOKafkaConsumer) -> None:
    """Close the consumer's connections, which it opens again. The library cannot cancel a fetch that is waiting.

    Kafka serves a connection in order, so only a new one gets past such a fetch.
    """
    for connection in list(consumer._client._conns.values()):
        connection.close()


def read_committed_only(consumer: AIOKafkaConsumer) -> None:
    """Hide aborted records from a consumer that has not started. Faust makes its own, and has no setting for this."""
    consumer._isolation_level = "read_committed"


def replace_batch_reader(reader: type) -> None:
    """Have every consumer parse its fetches with `reader`. The library's deserializers run only after the parsing."""
    fetcher.MemoryRecords = reader


def parse_batch(raw: bytes) -> Any:
    """Return the library's own reader of one record batch. The public API reads only what a consumer has fetched."""
    return memory_records.MemoryRecords(raw).next_batch()


# Producers


def shorten_transaction_backoff() -> None:
    """Have every producer wait 1 ms, not 20, while its last transaction is being ended. There is no setting for it."""
    sender.BACKOFF_OVERRIDE = 0.001


class Identity(NamedTuple):
    """Who wrote a batch. A transactional id keeps its producer `id`, and each new producer raises the `epoch`."""

    id: int
    epoch: int


def identity_of(producer: AIOKafkaProducer) -> Identity:
    """Return the producer id and the epoch that Kafka gave a started producer. The library shows neither."""
    return Identity(producer._txn_manager.producer_id, producer._txn_manager.producer_epoch)


def add_to_transaction(producer: AIOKafkaProducer, where: TopicPartition) -> None:
    """Add a partition to the open transaction, so that it gets a marker. The public way is to send it a record."""
    producer._txn_manager.maybe_add_partition_to_txn(where)


def new_plain_batch(producer: AIOKafkaProducer, where: TopicPartition, max_bytes: int) -> Any:
    """Start a batch that is in no transaction, with the producer's id, epoch and next sequence number.

    The public `create_batch` marks every batch of a transactional producer as part of a transaction.
    """
    numbers = producer._txn_manager
    return default_records.DefaultRecordBatchBuilder(
        magic=2,
        compression_type=0,
        is_transactional=False,
        producer_id=numbers.producer_id,
        producer_epoch=numbers.producer_epoch,
        base_sequence=numbers.sequence_number(where),
        batch_size=max_bytes,
    )


def move_sequence(producer: AIOKafkaProducer, where: TopicPartition, records: int) -> None:
    """Move a partition's next sequence number on, or back. The library counts only the batches that it sends itself."""
    producer._txn_manager.increment_sequence_number(where, records)


async def produce(
    producer: AIOKafkaProducer, leader: int, batches: Mapping[TopicPartition, bytes]
) -> dict[TopicPartition, Error]:
    """Send one batch to each partition, once, and return each outcome when every replica in sync has the batch.

    The public `send_batch` refuses a transactional producer outside a transaction.
    """
    by_topic = defaultdict(list)
    for where, batch in batches.items():
        by_topic[where.topic].append((where.partition, batch))
    # No transactional id is named, and -1 asks for the acknowledgement of all replicas.
    request = ProduceRequest(None, -1, producer._request_timeout_ms, list(by_topic.items()))
    answer = await producer.client.send(leader, request)
    return {TopicPartition(topic, number): _error(code) for topic, led in answer.topics for number, code, *_ in led}


# Requests that the library has no method for


class Fetched(NamedTuple):
    """One partition's part of a fetch. `end` is its high-water mark, and `data` holds its batches as stored."""

    error: Error
    end: int
    data: bytes


FetchAnswer = dict[TopicPartition, Fetched]


async def fetch(
    consumer: AIOKafkaConsumer, leader: int, offsets: _Offsets, max_bytes: int, total_bytes: int, isolation: int = 0
) -> FetchAnswer:
    """Fetch up to `max_bytes` of each partition with no wait. With `isolation` 0, open transactions come too.

    The public `getmany` hides markers and batch headers, and stays silent when a topic may not be read.
    """
    by_topic = defaultdict(list)
    for where, offset in offsets.items():
        by_topic[where.topic].append((where.partition, offset, max_bytes))
    # The first two say that Kafka is to wait 0 ms for 0 bytes.
    request = FetchRequest(0, 0, total_bytes, isolation_level=isolation, topics=list(by_topic.items()))
    return {
        TopicPartition(topic, number): Fetched(_error(code), end, data or b"")
        for topic, partitions in (await consumer._client.send(leader, request)).topics
        for number, code, end, *_, data in partitions
    }


async def topic_error(consumer: AIOKafkaConsumer, topic: str) -> Error:
    """Ask any broker about a topic, and return its error. The library's look-up would let a cluster create it."""
    client = consumer._client
    request = metadata.MetadataRequest([topic], allow_auto_topic_creation=False)
    [(code, *_)] = (await client.send(client.get_random_node(), request)).topics
    return _error(code)


async def write_marker(
    consumer: AIOKafkaConsumer, where: TopicPartition, producer: Identity, commit: bool, coordinator_epoch: int
) -> Error:
    """End the open transaction of a producer id and epoch on one partition. No Python client has WriteTxnMarkers."""
    topics = _list(("name", _TEXT), ("partitions", types.CompactArray(Int32)))
    markers = _list(("id", Int64), ("epoch", Int16), ("commit", Boolean), ("topics", topics), ("coordinator", Int32))
    answered_topics = _list(("name", _TEXT), ("partitions", _list(("index", Int32), ("error", Int16))))
    answer_fields = [("markers", _list(("id", Int64), ("topics", answered_topics)))]
    marker: tuple[Any, ...] = (*producer, commit, [(where.topic, [where.partition], {})], coordinator_epoch, {})
    request = _new_request(key=27, version=1, field=("markers", markers), value=[marker], answer=answer_fields)
    answer = await consumer._client.send(consumer._client.cluster.leader_for_partition(where), request)
    return _error(answer.to_object()["markers"][0]["topics"][0]["partitions"][0]["error"])


def acls_request() -> Any:
    """Return a request for every ACL. The library's admin client has no method for it."""
    # Every field of the filter is "any", which Kafka writes as 1 or as null.
    return admin.DescribeAclsRequest(1, None, 1, None, None, 1, 1)


def scram_users_request() -> Any:
    """Return a request for every SCRAM user. The library lacks DescribeUserScramCredentials."""
    held = _list(("mechanism", Int8), ("iterations", Int32))
    users = _list(("user", _TEXT), ("error_code", Int16), ("message", _TEXT), ("held", held))
    answer_fields = [("throttle", Int32), ("error_code", Int16), ("message", _TEXT), ("users", users)]
    # No names means every user. Null means the same, but Kafka leaves it unanswered when it refuses.
    return _new_request(key=50, version=0, field=("users", _list(("name", _TEXT))), value=[], answer=answer_fields)


def _new_request(key: int, version: int, field: _Field, value: Any, answer: list[_Field]) -> Any:
    """Build a request of one field, in Kafka's flexible encoding, from the three classes that the library wants."""

    class Answer(api.Response):  # type: ignore[misc]
        API_KEY, API_VERSION = key, version
        SCHEMA = types.Schema(*answer, _TAGS)

    class Body(api.RequestStruct):  # type: ignore[misc]
        API_KEY, API_VERSION = key, version
        FLEXIBLE_VERSION = True
        RESPONSE_TYPE = Answer
        SCHEMA = types.Schema(field, _TAGS)

    class Question(api.Request[Body]):  # type: ignore[misc]
        API_KEY = key

        def build(self, request_struct_class: Any) -> Any:
            return request_struct_class(value, {})

    return Question()


def _list(*fields: _Field) -> Any:
    return types.CompactArray(*fields, _TAGS)


def _error(code: int) -> Error:
    return for_code(code) if code else None
