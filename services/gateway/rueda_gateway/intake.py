"""The senders' topics, throttled and merged by the time at which Kafka appended each record."""

from collections import deque
from collections.abc import Iterable
from itertools import islice
from operator import itemgetter
from time import monotonic

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from rueda_bus import aiokafka_internals as internals
from rueda_bus.checkpoints import Offsets, key_of
from rueda_bus.connection import BRISK_FETCH_MS, IDLE_FETCH_MS
from rueda_bus.reading import assign, lost_records, require_kept
from rueda_bus.worker import CHUNK
from rueda_market.venue import SenderLimits
from rueda_schemas.base import MAX_RECORD_BYTES

MAX_BATCH = 10_000
# The merge waits this long for a topic that is known to hold earlier records.
_STRAGGLER_SECONDS = 1.0
_IDLE_SECONDS = 5

# Append time in milliseconds, lane, offset and value.
Arrival = tuple[int, "Lane", int, bytes | None]


class Lane:
    """One topic partition that the gateway reads. One with no `sender` carries another service's news."""

    def __init__(self, where: TopicPartition, sender: str | None, officer: bool, limits: SenderLimits | None) -> None:
        self.where = where
        self.key = key_of(*where)
        self.sender = sender
        self.officer = officer
        self.rate = limits.commands_per_second if limits else None
        self.max_age_ms = limits.command_age_seconds * 1000 if limits and limits.command_age_seconds else None
        self.waiting: deque[Arrival] = deque()
        self.next_offset = 0
        self.newest = 0
        self.known_end = 0
        self.paused = False
        self._tokens = float(self.rate or 0)
        self._refilled = monotonic()

    def allowance(self, now: float) -> int:
        """How many commands may pass now. A sender can save up a second's worth."""
        if self.rate is None:
            return MAX_BATCH
        self._tokens = min(self.rate, self._tokens + (now - self._refilled) * self.rate)
        self._refilled = now
        return min(MAX_BATCH, int(self._tokens))

    def receive(self, records: list[ConsumerRecord]) -> None:
        newest = self.newest
        for record in records:
            # A broker's clock can step back, and a sender's records must stay in order all the same.
            if (record.timestamp or 0) > newest:
                newest = record.timestamp
            value = record.value
            if value is not None and len(value) > MAX_RECORD_BYTES:
                value = value[: MAX_RECORD_BYTES + 1]
            self.waiting.append((newest, self, record.offset, value))
        self.newest = newest

    def is_late(self, appended_ms: int, now_ms: int) -> bool:
        return self.max_age_ms is not None and now_ms - appended_ms > self.max_age_ms

    def advance(self) -> None:
        """The first waiting record has been dealt with."""
        self.next_offset = self.waiting.popleft()[2] + 1
        self._tokens -= 1


def merge(queues: list[Iterable[Arrival]], turn: int) -> list[Arrival]:
    """In order of arrival. Ties within a millisecond go to each sender in turn, so that no name has priority."""
    first = turn % len(queues) if queues else 0
    batch: list[Arrival] = []
    for queue in queues[first:] + queues[:first]:
        batch += queue
    batch.sort(key=itemgetter(0))
    return batch


class Intake:
    def __init__(self, consumer: AIOKafkaConsumer) -> None:
        self._consumer = consumer
        self.lanes: dict[TopicPartition, Lane] = {}
        self._busy: dict[Lane, None] = {}
        # Lanes with more in Kafka than has been fetched, and since when the merge has waited for each.
        self._behind: dict[Lane, float] = {}
        self._turn = 0
        self._ready = False
        self._heard = monotonic()

    async def add(self, lanes: list[Lane], start: Offsets) -> None:
        for lane in lanes:
            lane.next_offset = start.get(lane.key, 0)
            self.lanes[lane.where] = lane
        await require_kept(self._consumer, {lane.where: lane.next_offset for lane in lanes})
        ends = await self._consumer.end_offsets([lane.where for lane in lanes])
        for lane in lanes:
            lane.known_end = ends[lane.where]
            if lane.known_end > lane.next_offset:
                self._behind[lane] = monotonic()
        # A new assignment forgets every position and pause.
        for lane in self.lanes.values():
            lane.paused = False
        fetched = {w: lane.waiting[-1][2] + 1 if lane.waiting else lane.next_offset for w, lane in self.lanes.items()}
        assign(self._consumer, fetched)

    def offsets(self) -> Offsets:
        return {lane.key: lane.next_offset for lane in self.lanes.values() if lane.next_offset}

    def lag(self) -> int:
        return sum(max(len(lane.waiting), lane.known_end - lane.next_offset) for lane in self._busy)

    async def next_batch(self, wait_seconds: float) -> list[Arrival]:
        """What may pass now, oldest first. Call `advance` on the lane of each that is dealt with."""
        await self._fetch(0 if self._ready else min(wait_seconds, 0.01) if self._busy else wait_seconds)
        now = monotonic()
        self._turn += 1
        batch = merge([islice(lane.waiting, lane.allowance(now)) for lane in self._busy], self._turn)
        horizons = [
            lane.newest
            for lane, since in self._behind.items()
            if lane.sender and now - since < _STRAGGLER_SECONDS and len(lane.waiting) < lane.allowance(now)
        ]
        if horizons:
            horizon = min(horizons)
            batch = [arrival for arrival in batch if arrival[0] <= horizon]
        self._ready = len(batch) >= MAX_BATCH
        return batch[:MAX_BATCH]

    async def _fetch(self, wait_seconds: float) -> None:
        consumer = self._consumer
        for lane in list(self._busy):
            # A backlog waits in Kafka, not here.
            full = len(lane.waiting) > min(2 * (lane.rate or MAX_BATCH), MAX_BATCH)
            if full != lane.paused:
                (consumer.pause if full else consumer.resume)(lane.where)
                lane.paused = full
            if lane.paused and lane in self._behind:
                self._behind[lane] = monotonic()
            if not lane.waiting:
                del self._busy[lane]
        try:
            while fetched := await consumer.getmany(timeout_ms=int(wait_seconds * 1000), max_records=CHUNK):
                # Only the first call waits, so this ends with what the consumer held.
                wait_seconds, self._heard = 0, monotonic()
                for where, records in fetched.items():
                    lane = self.lanes[where]
                    lane.receive(records)
                    lane.known_end = max(lane.known_end, consumer.last_stable_offset(where) or 0)
                    self._busy[lane] = None
                    self._behind[lane] = monotonic()
        except OffsetOutOfRangeError as error:
            raise lost_records(error.args[0]) from None
        is_idle = not self._busy and monotonic() - self._heard > _IDLE_SECONDS
        internals.set_fetch_wait(consumer, IDLE_FETCH_MS if is_idle else BRISK_FETCH_MS)
        for lane in list(self._behind):
            if await consumer.position(lane.where) >= lane.known_end:
                del self._behind[lane]
