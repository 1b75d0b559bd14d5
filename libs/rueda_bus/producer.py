"""A producer whose transactions stay whole when the network or a broker fails, and that can write without one."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import (
    DuplicateSequenceNumber,
    InvalidProducerEpoch,
    InvalidTxnState,
    KafkaError,
    ProducerFenced,
    for_code,
)
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.transaction import AddPartitionsToTxnRequest, EndTxnRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

MAX_BATCH_BYTES = 900_000


class CoordinatorLost(Exception):
    """It is no `KafkaError`, so that the library ends the producer and does not try again."""


class Producer(AIOKafkaProducer):  # type: ignore[misc]
    """It ends when its coordinator does not answer, and the next producer has a new epoch.

    A commit names only the epoch, so a copy that arrived late would commit half of the next transaction. And a
    coordinator that has restarted may have lost the last commit's markers, which only a recovery looks for.
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # It is awaited before each send of `append`, retries included, and raises to prevent it.
        self.before_append: Callable[[Collection[TopicPartition]], Awaitable[None]] | None = None
        send = self.client.send

        async def send_once(node: int, request: Any, **options: Any) -> Any:
            try:
                return await send(node, request, **options)
            except KafkaError as error:
                if isinstance(request, EndTxnRequest | AddPartitionsToTxnRequest):
                    raise CoordinatorLost(f"broker {node} did not answer about a transaction") from error
                raise

        self.client.send = send_once

    @property
    def id(self) -> int:
        return int(self._txn_manager.producer_id)

    @property
    def epoch(self) -> int:
        return int(self._txn_manager.producer_epoch)

    async def mark(self, partitions: Iterable[TopicPartition], commit: bool) -> None:
        """An empty transaction, which puts a marker on each partition."""
        await self.begin_transaction()
        for where in partitions:
            self._txn_manager.maybe_add_partition_to_txn(where)
        await (self.commit_transaction() if commit else self.abort_transaction())

    async def append(self, values: Mapping[TopicPartition, list[bytes]], stamp: int) -> None:
        """Writes between transactions, under the same id and epoch, which no library offers. It has no deadline.

        So Kafka drops a batch that comes twice, and refuses this producer wherever its successor has put a marker.
        """
        for topic in {where.topic for where in values}:
            await self.client._wait_on_metadata(topic)
        sources = {where: self._batches(where, each, stamp) for where, each in values.items()}
        pause, unsent = 0.001, {where: next(source) for where, source in sources.items()}
        while unsent:
            if self.before_append is not None:
                await self.before_append(unsent.keys())
            by_leader: defaultdict[int | None, dict[TopicPartition, bytes]] = defaultdict(dict)
            for where, batch in unsent.items():
                by_leader[self.client.cluster.leader_for_partition(where)][where] = batch
            sending = [self._produce(leader, batches) for leader, batches in by_leader.items()]
            answers = await asyncio.gather(*sending) if len(sending) > 1 else [await sending[0]]
            written = [where for answer in answers for where in answer]
            if len(written) < len(unsent):
                await asyncio.sleep(pause := min(pause * 2, 0.1))
            for where in written:
                del unsent[where]
                if following := next(sources[where], None):
                    unsent[where] = following

    def _batches(self, where: TopicPartition, values: list[bytes], stamp: int) -> Iterator[bytes]:
        numbers, start = self._txn_manager, 0
        while start < len(values):
            sequence, count = numbers.sequence_number(where), 0
            builder = DefaultRecordBatchBuilder(2, 0, False, self.id, self.epoch, sequence, MAX_BATCH_BYTES)
            while start + count < len(values) and builder.append(count, stamp, None, values[start + count], []):
                count += 1
            numbers.increment_sequence_number(where, count)
            start += count
            yield bytes(builder.build())

    async def _produce(self, leader: int | None, batches: dict[TopicPartition, bytes]) -> list[TopicPartition]:
        """Gives the partitions that have their batch. The others are worth another try."""
        by_topic = defaultdict(list)
        for where, batch in batches.items():
            by_topic[where.topic].append((where.partition, batch))
        request = ProduceRequest(None, -1, self._request_timeout_ms, list(by_topic.items()))
        try:
            answer = None if leader is None or leader < 0 else await self.client.send(leader, request)
        except KafkaError:
            answer = None
        if answer is None:
            self.client.force_metadata_update()
            return []
        written = []
        for topic, partitions in answer.topics:
            for partition, code, *_ in partitions:
                error = for_code(code)
                if not code or error is DuplicateSequenceNumber:
                    written.append(TopicPartition(topic, partition))
                elif error is InvalidProducerEpoch:
                    raise ProducerFenced
                # The last transaction stays open on a partition until its marker arrives.
                elif not (error.retriable or error is InvalidTxnState):
                    raise error(topic)
                elif error.invalid_metadata:
                    self.client.force_metadata_update()
        return written
