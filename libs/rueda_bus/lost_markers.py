"""Ending a service's own transactions that Kafka has completed and yet left open.

Kafka writes no marker to a partition that has no leader at that moment (KAFKA-20734), as when a broker is starting. The
transaction is then over for the coordinator, and still open on that partition, where it holds up every reader of
committed records. The next marker of the same producer id ends it, whichever outcome that marker has. So `mend` must
run before a new producer writes anything else, and it repeats these steps until nothing of its own is open:

1. It finds the partitions on which a transaction of its producer id is open, and takes the oldest transaction.
2. It works out from the log how that transaction ended.
3. It writes an empty transaction with the same outcome on those partitions.

All batches of a transaction bear one time stamp, and each later write of its process a higher one. So the outcome is:

- a commit, if readers can see a part of it, or a later write of the same epoch, which follows only a commit;
- an abort, if a part of it was aborted, or if its position would still be kept and cannot be seen. The service then
  does the work again, whatever Kafka had decided;
- otherwise unknown, and a person must decide.

The invariant is that a transaction ends in the same way on all its partitions. A crash before step 3 changes nothing. A
crash in the middle of step 3 can have Kafka abort the empty transaction, and with it a part that should have been
committed. That takes two failures in a row, and the monitor reports the gap.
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
from rueda_bus.reading import end_of
from rueda_bus.scanning import Batch, Scan, advance_while
from rueda_bus.transactions import OpenTransaction, open_transactions
from rueda_schemas import topics

log = logging.getLogger(__name__)

Outcome = Literal["committed", "aborted"]

# How near a partition's end a transaction is looked for, when another producer's is open before it.
_LOOK_BACK = 1000
# After this many batches of other producers, a partition is taken to be another service's.
_STRANGERS = 20


async def mend(connection: Connection, producer: Producer, positions: TopicPartition, outputs: Iterable[str]) -> None:
    """End every transaction of the producer's id that is still open, or raise StateError if an outcome is unknown.

    Call it once `producer` has started, when Kafka holds every earlier transaction of its id to be over. It looks at
    `positions`, `outputs`, the official topics and every sender's reports.
    """
    cluster = await producer.client.fetch_all_metadata()
    written = {positions.topic, *outputs, *topics.OFFICIAL}
    names = [name for name in cluster.topics() if name in written or name.startswith(topics.reports_of(""))]
    everywhere = [TopicPartition(name, number) for name in names for number in cluster.partitions_for_topic(name)]
    while held := await open_transactions(connection, names):
        async with connection.open_consumer(uncommitted=True) as consumer:
            await internals.track_topics(consumer, names)
            hanging = [ours for oldest in held if (ours := await _find_ours(consumer, oldest, producer.identity.id))]
            if not hanging:
                return
            oldest = min((transaction.first for transaction in hanging), key=_rank)
            partitions = [where for where, first in hanging if _rank(first) == _rank(oldest)]
            outcome = await _find_outcome(consumer, oldest, positions, everywhere)
        if outcome is None:
            raise _undecided(partitions, positions)
        await producer.mark(partitions, commit=outcome == "committed")
        log.warning("ended a transaction that Kafka had left open", extra={"on": partitions, "outcome": outcome})
        # Kafka writes the markers after it has answered.
        await asyncio.sleep(0.05)


def _rank(header: Header) -> tuple[int, int]:
    """Return a key that orders the writes of one producer id, whatever the clocks of its processes."""
    return header.producer_epoch, header.max_timestamp


async def _find_ours(consumer: AIOKafkaConsumer, oldest: OpenTransaction, producer_id: int) -> OpenTransaction | None:
    """Return the producer's open transaction on the partition of `oldest`. It may be that one, or lie behind it."""
    if oldest.first.producer_id == producer_id:
        return oldest
    end = await end_of(consumer, oldest.where)
    scan = Scan(oldest.where, max(oldest.first.base_offset, end - _LOOK_BACK))
    async for _ in advance_while(consumer, [scan], lambda scan: scan.offset < end):
        pass
    unmarked = scan.open.get(producer_id)
    return OpenTransaction(oldest.where, unmarked[0].header) if unmarked else None


async def _find_outcome(
    consumer: AIOKafkaConsumer, first: Header, positions: TopicPartition, everywhere: list[TopicPartition]
) -> Outcome | None:
    """Return how the transaction that has the batch `first` ended, or None if the log no longer shows it."""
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
    """Return what one partition shows, from `start` on, of the transaction that has the batch `first`."""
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
            elif _rank(header) >= _rank(first) and batch.is_visible:
                return "committed"
            elif _rank(header) == _rank(first):
                outcome = "aborted"
    return outcome


async def _reaches_back(consumer: AIOKafkaConsumer, positions: TopicPartition, first: Header) -> bool:
    """Return whether the positions that are kept begin early enough to have held the transaction's."""
    start = (await consumer.beginning_offsets([positions]))[positions]
    if start == 0:
        return True
    async with aclosing(_written_from(consumer, positions, start)) as written:
        async for batch in written:
            # A service has another producer id only before its present one.
            return batch.header.producer_id != first.producer_id or _rank(batch.header) < _rank(first)
    return False


async def _written_from(consumer: AIOKafkaConsumer, where: TopicPartition, start: int) -> AsyncGenerator[Batch, None]:
    """Yield the batches of records whose outcome is known, from `start` to the partition's end."""
    end = await end_of(consumer, where)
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
