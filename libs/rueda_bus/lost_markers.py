"""Ending a service's own transactions that Kafka has completed and left open.

Kafka writes no marker to a partition that has no leader at that moment (KAFKA-20734), as when a broker is starting.
The next marker of the same producer ends such a transaction, so an empty one with the right outcome mends it.

All batches of a transaction bear one time stamp, and each later write of its process a higher one. The outcome is:

- a commit, if readers can see a part of it, or a later write of the same epoch, which follows only a commit;
- an abort, if a part of it was aborted, or if its position would still be kept and cannot be seen. The service then
  does the work again, whatever Kafka had decided;
- otherwise unknown, and a person must decide.
"""

import asyncio
import logging
from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing
from typing import Literal

from aiokafka import AIOKafkaConsumer, TopicPartition

from rueda_base.errors import StateError
from rueda_bus import aiokafka_internals as internals
from rueda_bus.batches import Header
from rueda_bus.connection import Connection
from rueda_bus.producer import Producer
from rueda_bus.scanning import Batch, Scan, advance_while
from rueda_bus.transactions import OpenTransaction, open_transactions
from rueda_schemas import topics

log = logging.getLogger(__name__)

Outcome = Literal["committed", "aborted"]

# How near a partition's end a transaction is looked for, when another producer's is open before it.
_LOOK_BACK = 1000
# After this many batches of other producers, a partition is taken to be another service's.
_STRANGERS = 20


async def mend(connection: Connection, producer: Producer, positions: TopicPartition, own: Iterable[str]) -> None:
    """Call it once `producer` has started, when Kafka holds every earlier transaction of its id to be over."""
    cluster = await producer.client.fetch_all_metadata()
    written = {positions.topic, *own, *topics.OFFICIAL}
    names = [name for name in cluster.topics() if name in written or name.startswith(topics.reports_of(""))]
    everywhere = [TopicPartition(name, number) for name in names for number in cluster.partitions_for_topic(name)]
    producer_id = producer.identity.id
    while held := await open_transactions(connection, names):
        async with connection.open(connection.consumer(isolation_level="read_uncommitted")) as consumer:
            await internals.track_topics(consumer, names)
            hanging = [mine for oldest in held if (mine := await _own_transaction(consumer, oldest, producer_id))]
            if not hanging:
                return
            oldest = min((each.first for each in hanging), key=_turn)
            partitions = [each.where for each in hanging if _turn(each.first) == _turn(oldest)]
            outcome = await _find_outcome(consumer, oldest, positions, everywhere)
        if outcome is None:
            raise _undecided(partitions, positions)
        await producer.mark(partitions, commit=outcome == "committed")
        log.warning("ended a transaction that Kafka had left open", extra={"on": partitions, "outcome": outcome})
        # Kafka writes the markers after it has answered.
        await asyncio.sleep(0.05)


def _turn(header: Header) -> tuple[int, int]:
    """It orders the writes of one producer id, whatever the clocks of its processes."""
    return header.producer_epoch, header.max_timestamp


async def _own_transaction(
    consumer: AIOKafkaConsumer, oldest: OpenTransaction, producer_id: int
) -> OpenTransaction | None:
    if oldest.first.producer_id == producer_id:
        return oldest
    end = (await consumer.end_offsets([oldest.where]))[oldest.where]
    scan = Scan(oldest.where, max(oldest.first.base_offset, end - _LOOK_BACK))
    async for _ in advance_while(consumer, [scan], lambda scan: scan.offset < end):
        pass
    own = scan.open.get(producer_id)
    return OpenTransaction(oldest.where, own[0].header) if own else None


async def _find_outcome(
    consumer: AIOKafkaConsumer, first: Header, positions: TopicPartition, everywhere: list[TopicPartition]
) -> Outcome | None:
    # Every transaction has a position, so that partition nearly always decides.
    witnesses = [positions, *(where for where in everywhere if where != positions)]
    starts = await consumer.offsets_for_times(dict.fromkeys(witnesses, first.max_timestamp))
    is_aborted = False
    for where in witnesses:
        outcome = await _outcome_on(consumer, where, starts[where].offset, first) if starts[where] else None
        if outcome == "committed":
            return outcome
        is_aborted |= outcome == "aborted"
    return "aborted" if is_aborted or await _reaches_back(consumer, positions, first) else None


async def _outcome_on(consumer: AIOKafkaConsumer, where: TopicPartition, start: int, first: Header) -> Outcome | None:
    """What one partition shows of the transaction that has the batch `first`."""
    outcome: Outcome | None = None
    strangers = 0
    async with aclosing(_written_from(consumer, where, start)) as written:
        async for batch in written:
            header = batch.header
            if header.producer_id != first.producer_id:
                strangers += 1
                if strangers > _STRANGERS:
                    break
            elif header.producer_epoch > first.producer_epoch:
                break
            elif _turn(header) >= _turn(first) and batch.is_visible:
                return "committed"
            elif _turn(header) == _turn(first):
                outcome = "aborted"
    return outcome


async def _reaches_back(consumer: AIOKafkaConsumer, positions: TopicPartition, first: Header) -> bool:
    """Whether the positions that are kept begin no later than the transaction's would be."""
    start = (await consumer.beginning_offsets([positions]))[positions]
    if start == 0:
        return True
    async with aclosing(_written_from(consumer, positions, start)) as written:
        async for batch in written:
            # A service has another producer id only before its present one.
            return batch.header.producer_id != first.producer_id or _turn(batch.header) < _turn(first)
    return False


async def _written_from(consumer: AIOKafkaConsumer, where: TopicPartition, start: int) -> AsyncGenerator[Batch, None]:
    """The batches of records whose outcome is known, up to the partition's end."""
    end = (await consumer.end_offsets([where]))[where]
    async for _, found in advance_while(consumer, [Scan(where, start)], lambda scan: scan.offset < end):
        for batch in found:
            if not batch.header.is_marker:
                yield batch


def _undecided(partitions: list[TopicPartition], positions: TopicPartition) -> StateError:
    commands = " and ".join(f"`rueda finish-transaction {where.topic} {where.partition}`" for where in partitions)
    return StateError(
        f"Kafka has left a transaction of this service open, and {positions.topic} no longer shows how it ended; "
        f"commit it with {commands}, start the service again, and check the day with `rueda replay`. "
        "Add --abort only if the service failed in that transaction and did its work again"
    )
