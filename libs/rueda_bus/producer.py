"""A producer whose transactions stay whole when the network or a broker fails, and that can write without one.

It adds three things to the library's producer.

It gives up when its coordinator does not answer. The library would send the request again, but a commit names only the
epoch, so a copy that arrived late would commit half of the next transaction. And a coordinator that has restarted may
have lost the last commit's markers, which only a recovery looks for. So the producer ends, and its successor has a new
epoch, which makes any late copy harmless.

`mark` writes an empty transaction, to put this producer's marker on some partitions. The fence, the lease and the
mending of lost markers are all made of it.

`append` writes between transactions, under the same producer id and epoch:

1. It packs each partition's values into batches, which take that partition's next sequence numbers.
2. It sends one batch for each partition to its leader, and waits for every replica in sync.
3. It sends the very same bytes again after a passing error, and otherwise goes on to the partition's next batch.

Kafka drops a batch that comes twice, by its sequence number, and refuses this epoch wherever a successor has put a
marker. So each record is written once at most, and in order. A crash leaves a prefix of each partition's records.
"""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import DuplicateSequenceNumber, InvalidProducerEpoch, InvalidTxnState, KafkaError, ProducerFenced

from rueda_bus import aiokafka_internals as internals

MAX_BATCH_BYTES = 900_000


class CoordinatorLost(Exception):
    """A request about a transaction went unanswered.

    This is no `KafkaError`, so that the library ends the producer and does not try again.
    """


class Producer(AIOKafkaProducer):  # type: ignore[misc]
    """The library's producer, with the three additions that the module describes."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # `append` awaits this before each send, retries included. It prevents the send by raising.
        self.before_append: Callable[[Collection[TopicPartition]], Awaitable[None]] | None = None
        send = self.client.send

        async def send_once(node: int, request: Any, **options: Any) -> Any:
            try:
                return await send(node, request, **options)
            except KafkaError as error:
                if isinstance(request, internals.TRANSACTION_REQUESTS):
                    raise CoordinatorLost(f"broker {node} did not answer about a transaction") from error
                raise

        self.client.send = send_once

    @property
    def identity(self) -> internals.Identity:
        """Return the producer id and the epoch, which are known once the producer has started."""
        return internals.identity_of(self)

    async def mark(self, partitions: Iterable[TopicPartition], commit: bool) -> None:
        """Commit or abort an empty transaction, which puts a marker on each partition."""
        await self.begin_transaction()
        for where in partitions:
            internals.add_to_transaction(self, where)
        await (self.commit_transaction() if commit else self.abort_transaction())

    async def append(self, values: Mapping[TopicPartition, list[bytes]], stamp: int) -> None:
        """Write each partition's values with no transaction, stamped `stamp` in milliseconds.

        It retries with no deadline, so the caller sets one. It raises ProducerFenced where a successor has put a
        marker.
        """
        for topic in {where.topic for where in values}:
            await self.partitions_for(topic)
        sources = {where: self._plain_batches(where, records, stamp) for where, records in values.items()}
        # Each partition has one batch under way at a time, which keeps its records in order through retries.
        unsent = {where: next(source) for where, source in sources.items()}
        pause = 0.001
        while unsent:
            if self.before_append is not None:
                await self.before_append(unsent.keys())
            by_leader: defaultdict[int | None, dict[TopicPartition, bytes]] = defaultdict(dict)
            for where, batch in unsent.items():
                by_leader[self.client.cluster.leader_for_partition(where)][where] = batch
            sending = [self._produce(leader, batches) for leader, batches in by_leader.items()]
            # One request, which is the usual case, needs no task of its own.
            answers = await asyncio.gather(*sending) if len(sending) > 1 else [await sending[0]]
            written = [where for answer in answers for where in answer]
            if len(written) < len(unsent):
                await asyncio.sleep(pause := min(pause * 2, 0.1))
            for where in written:
                del unsent[where]
                if following := next(sources[where], None):
                    unsent[where] = following

    def _plain_batches(self, where: TopicPartition, values: list[bytes], stamp: int) -> Iterator[bytes]:
        """Yield the values as batches. Each takes its sequence numbers only when it is asked for."""
        start = 0
        while start < len(values):
            batch = internals.new_plain_batch(self, where, MAX_BATCH_BYTES)
            count = 0
            # This runs for every record, so the offset, time stamp, key, value and headers are passed by position.
            while start + count < len(values) and batch.append(count, stamp, None, values[start + count], []):
                count += 1
            internals.move_sequence(self, where, count)
            start += count
            yield bytes(batch.build())

    async def _produce(self, leader: int | None, batches: dict[TopicPartition, bytes]) -> list[TopicPartition]:
        """Send batches to their leader, and return the partitions that now have theirs. The rest can be tried again."""
        try:
            errors = {} if leader is None or leader < 0 else await internals.produce(self, leader, batches)
        except KafkaError:
            errors = {}
        if not errors:
            self.client.force_metadata_update()
        written = []
        for where, error in errors.items():
            if error is None or error is DuplicateSequenceNumber:
                written.append(where)
            elif error is InvalidProducerEpoch:
                raise ProducerFenced
            # The last transaction stays open on a partition until its marker arrives.
            elif not (error.retriable or error is InvalidTxnState):
                raise error(where.topic)
            elif error.invalid_metadata:
                self.client.force_metadata_update()
        return written
