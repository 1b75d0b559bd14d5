"""Orders that go on the log with no transaction, and finishing such a write after a crash.

A step may be written directly if it holds only members' plain orders and the matchers' ticks (`are_direct`). Those
change nothing in the gateway but its time and its input offsets, and both can be read back from `orders`: each entry
has its stamp, and each command its sender and its offset on that sender's topic.

A crash can leave each partition of `orders` with any prefix of the last write, and the position further back. One
member's commands go to several partitions, so its later command may be on the log while an earlier one is not. That
earlier one is a hole. The successor's `catch_up` does this, once `orders` is fenced:

1. It reads the tail of each partition. The entries stamped later than the position are those written beyond it.
2. It works out how far each member has reached, which is just past its last command there.
3. If any member has a hole, it reads the members' own topics from the position on.
4. It forwards each hole, and whatever any member had sent by the time of the last hole, as far as the throttle allows.
   They are merged as in the intake, and get the log's last stamp. Later commands are left to the intake.

The invariant is that each member's commands before its offset in the position have all been dealt with exactly once,
and that those on one partition are in the member's own order.

Step 4 only fills the gateway's outbox, which the worker's first step writes. A crash before that changes nothing. A
crash in that write leaves a log of the same kind, which the next process mends in the same way.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import aclosing
from datetime import datetime
from itertools import chain
from time import monotonic, time
from typing import Any

from aiokafka import TopicPartition
from msgspec import Struct, json

from rueda_bus import aiokafka_internals as internals
from rueda_bus.checkpoints import Offsets
from rueda_bus.connection import Connection
from rueda_bus.fencing import Ends
from rueda_bus.machine import Stream
from rueda_bus.reading import read_range, seeking_consumer
from rueda_bus.scanning import read_tails
from rueda_gateway.intake import APPENDED_MS, OFFSET, Arrival, Lane, merge
from rueda_gateway.machine import ORDER_COMMANDS, Gateway
from rueda_schemas import topics
from rueda_schemas.log import Clock, Submission


class _Entry(Struct, gc=False):
    """The part of an entry of `orders` that a recovery needs. An entry that is no command has no sender."""

    at: datetime
    sender: str | None = None
    offset: int = 0


_decode_entry = json.Decoder(_Entry).decode


def are_direct(messages: Sequence[tuple[Stream, Any]], stored_at: datetime) -> bool:
    """Return whether the messages may be written with no transaction.

    Each must be a member's plain order or a matcher's tick, which change nothing in the gateway. They must also be
    stamped later than `stored_at`, the time of the stored position, since that is how a recovery tells them.
    """
    # This runs for every command, so the test is written out in the loop.
    are_plain = all(
        (type(entry) is Submission and type(entry.command) in ORDER_COMMANDS and not (entry.refusal or entry.officer))
        or (type(entry) is Clock and stream.topic == topics.ORDERS)
        for stream, entry in messages
    )
    # Stamps never go back, so the first entry's decides for all.
    return are_plain and (not messages or messages[0][1].at > stored_at)


class CutWrite:
    """What the log holds beyond the gateway's position, where the last write may have reached only some partitions.

    A position has one offset for each sender, so a hole cannot wait for the intake: `finish` forwards it. Whatever
    arrived before it must then be forwarded too, from every member, or the hole would jump the queue.
    """

    def __init__(self, gateway: Gateway, inputs: Offsets, tail: Iterable[bytes]) -> None:
        """Study `tail`, which has every record of `orders` that follows the position, and may have earlier ones."""
        self._gateway, self._inputs = gateway, inputs
        context = gateway.context
        entries = [entry for entry in map(_decode_entry, tail) if entry.at > context.now]
        self._latest = max((entry.at for entry in entries), default=context.now)
        # The offsets of each sender's commands that are on the log beyond the position.
        self._forwarded: defaultdict[str | None, set[int]] = defaultdict(set)
        for entry in entries:
            self._forwarded[entry.sender].add(entry.offset)
        limits_of = context.venue.limits_of
        # Only members' commands are written directly.
        self.lanes = [
            Lane(TopicPartition(topics.orders_of(name), 0), name, officer=False, limits=limits_of(name))
            for name in context.state.seats
        ]
        for lane in self.lanes:
            lane.next_offset = inputs.get(lane.key, 0)

    def reached(self, lane: Lane) -> int:
        """Return the offset after the member's last command on the log."""
        return max(lane.next_offset, max(self._forwarded[lane.sender], default=-1) + 1)

    @property
    def may_have_holes(self) -> bool:
        """Return whether a member's offsets on the log have a gap. If so, fill the lanes before `finish`."""
        return any(len(self._forwarded[lane.sender]) < self.reached(lane) - lane.next_offset for lane in self.lanes)

    def is_filled(self, lane: Lane) -> bool:
        """Return whether the lane holds all that one write could have taken from it."""
        return len(self._unread(lane)) >= lane.allowance(monotonic())

    def finish(self, now_ms: int) -> Offsets:
        """Put what is missing in the gateway's outbox, with the log's last stamp. Return the inputs then taken."""
        self._gateway.set_time(self._gateway.context.venue.local(self._latest))
        taken = {lane.key: self.reached(lane) for lane in self.lanes}
        for appended, lane, offset, value in self._missing():
            self._gateway.receive(str(lane.sender), lane.officer, offset, value, late=lane.is_late(appended, now_ms))
            taken[lane.key] = max(taken[lane.key], offset + 1)
        return self._inputs | {key: offset for key, offset in taken.items() if offset}

    def _missing(self) -> list[Arrival]:
        """Return the commands to forward, in order of arrival: the holes, and what came no later than the last."""
        holes = {lane: self._holes(lane) for lane in self.lanes}
        last_hole_ms = max((hole[APPENDED_MS] for hole in chain(*holes.values())), default=-1)
        queues: list[Iterable[Arrival]] = []
        for lane in self.lanes:
            # A backlog that the throttle had held back must not get past it here.
            allowance = max(0, lane.allowance(monotonic()) - len(holes[lane]))
            earlier = [arrival for arrival in self._unread(lane)[:allowance] if arrival[APPENDED_MS] <= last_hole_ms]
            queues.append(holes[lane] + earlier)
        return merge(queues, turn=self._latest.microsecond)

    def _holes(self, lane: Lane) -> list[Arrival]:
        """Return the member's commands that the log lacks, although it has a later one."""
        reached, forwarded = self.reached(lane), self._forwarded[lane.sender]
        return [arrival for arrival in lane.waiting if arrival[OFFSET] < reached and arrival[OFFSET] not in forwarded]

    def _unread(self, lane: Lane) -> list[Arrival]:
        """Return the member's commands that follow its last one on the log."""
        reached = self.reached(lane)
        return [arrival for arrival in lane.waiting if arrival[OFFSET] >= reached]


async def catch_up(connection: Connection, gateway: Gateway, inputs: Offsets, ends: Ends) -> Offsets:
    """Bring a gateway from its position to the fenced `ends` of `orders`, and return the inputs that it has taken."""
    stored_at = gateway.context.now
    tails = await read_tails(connection, ends, is_earlier=lambda where, value: _decode_entry(value).at <= stored_at)
    write = CutWrite(gateway, inputs, chain(*tails.values()))
    if write.may_have_holes:
        await _fill_lanes(connection, write)
    return write.finish(int(time() * 1000))


async def _fill_lanes(connection: Connection, write: CutWrite) -> None:
    """Read each member's topic from the position, until its lane is filled or the topic ends."""
    async with connection.open(seeking_consumer(connection)) as consumer:
        await internals.track_topics(consumer, [lane.where.topic for lane in write.lanes])
        inbox_ends = await consumer.end_offsets([lane.where for lane in write.lanes])
        for lane in write.lanes:
            end = max(inbox_ends[lane.where], write.reached(lane))
            if lane.next_offset < end:
                async with aclosing(read_range(consumer, lane.where, lane.next_offset, end)) as batches:
                    async for records in batches:
                        lane.receive(records)
                        if write.is_filled(lane):
                            break
