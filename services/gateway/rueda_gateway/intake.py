"""The intake: the senders' topics, throttled, and merged by the time at which Kafka appended each record.

Each partition that the gateway reads is a `Lane`, with a queue of the records that have been fetched and not yet dealt
with. For each step of the gateway, `Intake.next_batch` does this:

1. It fetches into the lanes. A lane with a long queue is paused, so a sender's backlog waits in Kafka and not here.
2. It asks each lane for its allowance. A sender earns `commands_per_second`, and can save up one second's worth.
3. It merges what each lane is allowed, by append time. Ties within a millisecond go to each sender in turn.
4. It holds back what may be out of turn. If a sender has more in Kafka than has been fetched, and allowance to spare,
   its next record could be the oldest of all. So nothing later than its newest record passes, for a second at most.

The batch is only an offer. The worker calls `Lane.advance` for each record that it deals with, which takes the record
from its queue and spends one of the allowance. Whatever it leaves is offered again.

The invariant is that each sender's records are taken in order, with none left out. So one offset for each lane says all
that has been taken, and those offsets are the inputs of the gateway's position.

Nothing else here is stored. After a crash the successor reads again from the position, with a full allowance for
everyone. It may merge the senders in another order, which does no harm, since the order counts only once it is on the
log. `direct` deals with commands that reached the log and not the position.
"""

from collections import deque
from collections.abc import Iterable
from itertools import chain, islice
from operator import itemgetter
from time import monotonic
from typing import Final

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from rueda_bus import aiokafka_internals as internals
from rueda_bus.checkpoints import Offsets, key_of
from rueda_bus.connection import BRISK_FETCH_MS, IDLE_FETCH_MS
from rueda_bus.reading import assign, lost_records, require_kept
from rueda_bus.worker import CHUNK
from rueda_market.venue import SenderLimits
from rueda_schemas.base import MAX_RECORD_BYTES

# The most records that one step takes.
MAX_BATCH = 10_000
# The merge waits this long for a topic that is known to hold earlier records.
_STRAGGLER_SECONDS = 1.0
# After this long with no record, fetches may wait longer, which saves CPU.
_IDLE_SECONDS = 5

# A record's append time in milliseconds, its lane, its offset and its value. One is made for every command, so it is a
# plain tuple, whose places have these names.
Arrival = tuple[int, "Lane", int, bytes | None]
APPENDED_MS: Final = 0
LANE: Final = 1
OFFSET: Final = 2


class Lane:
    """One partition that the gateway reads, with its queue and its throttle.

    A lane with no `sender` carries another service's news, and has no limits.
    """

    def __init__(self, where: TopicPartition, sender: str | None, officer: bool, limits: SenderLimits | None) -> None:
        self.where = where
        self.key = key_of(*where)
        self.sender = sender
        self.officer = officer
        self.rate = limits.commands_per_second if limits else None
        self.max_age_ms = limits.command_age_seconds * 1000 if limits and limits.command_age_seconds else None
        self.waiting: deque[Arrival] = deque()
        # The offset after the last record that was dealt with.
        self.next_offset = 0
        # The latest append time that has been received, in milliseconds.
        self.newest = 0
        # The partition is known to reach at least this offset.
        self.known_end = 0
        self.paused = False
        self._tokens = float(self.rate or 0)
        self._refilled = monotonic()

    def allowance(self, now: float) -> int:
        """Return how many commands may pass at the monotonic time `now`. A sender can save up a second's worth."""
        if self.rate is None:
            return MAX_BATCH
        self._tokens = min(self.rate, self._tokens + (now - self._refilled) * self.rate)
        self._refilled = now
        return min(MAX_BATCH, int(self._tokens))

    def receive(self, records: list[ConsumerRecord]) -> None:
        """Queue fetched records, each with an append time that is no earlier than that of the one before."""
        newest = self.newest
        for record in records:
            # A broker's clock can step back, and a sender's records must stay in order all the same.
            if (record.timestamp or 0) > newest:
                newest = record.timestamp
            value = record.value
            if value is not None and len(value) > MAX_RECORD_BYTES:
                # One byte over the limit is enough to have it refused, and the rest need not take up memory.
                value = value[: MAX_RECORD_BYTES + 1]
            self.waiting.append((newest, self, record.offset, value))
        self.newest = newest

    def is_late(self, appended_ms: int, now_ms: int) -> bool:
        """Return whether a command has waited on its topic for longer than its sender's limit."""
        return self.max_age_ms is not None and now_ms - appended_ms > self.max_age_ms

    def advance(self) -> None:
        """Take the first waiting record from the queue, now that it has been dealt with."""
        self.next_offset = self.waiting.popleft()[OFFSET] + 1
        self._tokens -= 1


def merge(queues: list[Iterable[Arrival]], turn: int) -> list[Arrival]:
    """Merge the queues in order of arrival. `turn` picks the queue that wins a tie, so that no name has priority."""
    first = turn % len(queues) if queues else 0
    # The sort is stable, so ties keep the order of the queues.
    return sorted(chain(*queues[first:], *queues[:first]), key=itemgetter(APPENDED_MS))


class Intake:
    """All the lanes, read through one consumer."""

    def __init__(self, consumer: AIOKafkaConsumer) -> None:
        self._consumer = consumer
        self.lanes: dict[TopicPartition, Lane] = {}
        # Lanes with records waiting, as an ordered set.
        self._busy: dict[Lane, None] = {}
        # Lanes with more in Kafka than has been fetched, and since when the merge has waited for each.
        self._behind: dict[Lane, float] = {}
        self._turn = 0
        # Whether the last batch was full, so that more is probably waiting.
        self._ready = False
        self._heard = monotonic()

    async def add(self, lanes: list[Lane], start: Offsets) -> None:
        """Begin to read more lanes, each from its offset in `start`. Raise StateError if those records are gone."""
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
        fetched = {}
        for where, lane in self.lanes.items():
            lane.paused = False
            fetched[where] = lane.waiting[-1][OFFSET] + 1 if lane.waiting else lane.next_offset
        assign(self._consumer, fetched)

    def offsets(self) -> Offsets:
        """Return how far each lane has been dealt with. A lane that is still at its start is left out."""
        return {lane.key: lane.next_offset for lane in self.lanes.values() if lane.next_offset}

    def lag(self) -> int:
        """Return about how many records wait, here or in Kafka, in the lanes that are busy."""
        return sum(max(len(lane.waiting), lane.known_end - lane.next_offset) for lane in self._busy)

    async def next_batch(self, wait_seconds: float) -> list[Arrival]:
        """Return the records that may pass now, oldest first, after waiting up to `wait_seconds` for some.

        Call `advance` on the lane of each record that is dealt with.
        """
        if self._busy:
            # Records that the throttle or a straggler holds back may be free in a moment.
            wait_seconds = min(wait_seconds, 0.01)
        await self._fetch(0 if self._ready else wait_seconds)
        now = monotonic()
        self._turn += 1
        batch = merge([islice(lane.waiting, lane.allowance(now)) for lane in self._busy], self._turn)
        # A sender with more in Kafka, and room to take it, may have earlier records than those of the others.
        horizons = [
            lane.newest
            for lane, since in self._behind.items()
            if lane.sender and now - since < _STRAGGLER_SECONDS and len(lane.waiting) < lane.allowance(now)
        ]
        if horizons:
            horizon = min(horizons)
            batch = [arrival for arrival in batch if arrival[APPENDED_MS] <= horizon]
        self._ready = len(batch) >= MAX_BATCH
        return batch[:MAX_BATCH]

    async def _fetch(self, wait_seconds: float) -> None:
        """Pause or resume each busy lane, move what the consumer holds into the lanes, and note which are behind."""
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
                wait_seconds = 0
                self._heard = monotonic()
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
