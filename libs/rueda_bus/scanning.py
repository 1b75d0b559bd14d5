"""Reading a partition up to its true end, for a recovery.

A committed consumer stops at the first open transaction, whoever opened it, while a service's direct writes may lie
beyond that. So a scan fetches the batches as they are stored, and tells from the markers which of them count.
"""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from rueda_bus import aiokafka_internals as internals
from rueda_bus import batches
from rueda_bus.connection import Connection
from rueda_bus.reading import STALL_SECONDS

# The partitions of one fetch share this many bytes, each within the two limits below. Kafka gives the first partition a
# whole batch in any case.
_FETCH_BYTES = 16 * 2**20
_LEAST_BYTES = 64 * 2**10
_MOST_BYTES = 2 * 2**20
# A marker's key is two bytes of version and two of type, which is 1 for a commit.
_COMMIT_KEY = b"\0\0\0\1"


@dataclass
class Batch:
    """A batch as it is stored, with whether it counts."""

    header: batches.Header
    raw: bytes
    # Whether committed readers get its records. They get none of a marker or of an aborted transaction.
    is_visible: bool

    @property
    def last_offset(self) -> int:
        return self.header.base_offset + self.header.last_offset_delta

    def values(self) -> list[bytes]:
        return [record.value or b"" for record in batches.Batches(self.raw).next_batch()]


class Scan:
    """A place in one partition, which moves forwards and remembers the transactions that are open there."""

    def __init__(self, where: TopicPartition, offset: int) -> None:
        self.where = where
        self.offset = offset
        # Where the partition ended at the last fetch, or None if that fetch failed.
        self.end: int | None = None
        self.is_out_of_range = False
        # By producer id, the batches that have been passed and whose marker has not.
        self.open: dict[int, list[Batch]] = {}

    @property
    def has_more(self) -> bool:
        return self.end is not None and self.offset < self.end

    def seek(self, offset: int) -> None:
        self.offset = offset
        self.open.clear()

    def take(self, data: bytes) -> list[Batch]:
        """Move past fetched batches, and return those whose outcome is now known.

        A transaction's batches are held back, and come just before its marker.
        """
        known = []
        for header, raw in batches.split(data):
            batch = Batch(header, raw, is_visible=not header.is_transactional)
            self.offset = batch.last_offset + 1
            if header.is_marker:
                is_commit = next(iter(batches.Batches(raw).next_batch())).key == _COMMIT_KEY
                known += [Batch(part.header, part.raw, is_commit) for part in self.open.pop(header.producer_id, ())]
                known.append(batch)
            elif header.is_transactional:
                self.open.setdefault(header.producer_id, []).append(batch)
            else:
                known.append(batch)
        return known


async def advance(consumer: AIOKafkaConsumer, scans: Collection[Scan]) -> dict[Scan, list[Batch]]:
    """Fetch once for each scan, and return its batches. A partition that cannot be read just now gives none."""
    client = internals.client_of(consumer)
    await asyncio.gather(*(client.add_topic(topic) for topic in {scan.where.topic for scan in scans}))
    by_leader: defaultdict[int | None, dict[TopicPartition, Scan]] = defaultdict(dict)
    for scan in scans:
        scan.end = None
        scan.is_out_of_range = False
        by_leader[client.cluster.leader_for_partition(scan.where)][scan.where] = scan
    found: dict[Scan, list[Batch]] = {scan: [] for scan in scans}
    for leader, led in by_leader.items():
        for where, answer in (await _fetch(consumer, leader, led.values())).items():
            scan = led[where]
            if answer.error is None:
                scan.end = answer.end
                found[scan] = scan.take(answer.data)
            elif answer.error is OffsetOutOfRangeError:
                scan.is_out_of_range = True
            elif not answer.error.retriable:
                raise answer.error(where.topic)
    if any(scan.end is None for scan in scans):
        client.force_metadata_update()
    return found


async def _fetch(consumer: AIOKafkaConsumer, leader: int | None, scans: Collection[Scan]) -> internals.FetchAnswer:
    """Fetch from one broker. Return nothing if there is no leader, or if it does not answer."""
    size = min(max(_FETCH_BYTES // len(scans), _LEAST_BYTES), _MOST_BYTES)
    offsets = {scan.where: scan.offset for scan in scans}
    if leader is not None and leader >= 0:
        with suppress(KafkaError):
            return await internals.fetch(consumer, leader, offsets, max_bytes=size, total_bytes=_FETCH_BYTES)
    return {}


async def advance_while(
    consumer: AIOKafkaConsumer, scans: Collection[Scan], must_go_on: Callable[[Scan], bool]
) -> AsyncIterator[tuple[Scan, list[Batch]]]:
    """Yield each scan's batches for as long as it `must_go_on`, and wait for a partition that has no more yet."""
    moved_at = monotonic()
    pause = 0.001
    while unfinished := [scan for scan in scans if must_go_on(scan)]:
        before = [scan.offset for scan in unfinished]
        for scan, found in (await advance(consumer, unfinished)).items():
            yield scan, found
        if before != [scan.offset for scan in unfinished]:
            moved_at = monotonic()
        elif monotonic() - moved_at > STALL_SECONDS:
            raise TimeoutError(f"{unfinished[0].where.topic} gave nothing for {STALL_SECONDS} s")
        else:
            # The broker that answered may no longer be the leader.
            internals.client_of(consumer).force_metadata_update()
            await asyncio.sleep(pause := min(pause * 2, 0.05))


async def read_tails(
    connection: Connection, ends: Mapping[TopicPartition, int], is_earlier: Callable[[TopicPartition, bytes], bool]
) -> dict[TopicPartition, list[bytes]]:
    """Return the last committed values of each fenced partition, up to its end in `ends`.

    Each tail reaches back to at least one value that `is_earlier`, or else to the partition's start.
    """
    tails: dict[TopicPartition, list[bytes]] = {}
    step = 16
    async with connection.open_consumer() as consumer:
        await internals.track_topics(consumer, {where.topic for where in ends})
        firsts = await consumer.beginning_offsets(list(ends))
        while starts := {where: max(firsts[where], end - step) for where, end in ends.items() if where not in tails}:
            scans = [Scan(where, start) for where, start in starts.items()]
            values: dict[TopicPartition, list[bytes]] = {where: [] for where in starts}
            async for scan, found in advance_while(consumer, scans, lambda scan: scan.offset < ends[scan.where]):
                values[scan.where] += [value for batch in found if batch.is_visible for value in batch.values()]
            for where, start in starts.items():
                if start == firsts[where] or any(is_earlier(where, value) for value in values[where]):
                    tails[where] = values[where]
            step *= 8
    return tails
