"""Orders that go on the log with no transaction, and finishing such a write after a crash."""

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
from rueda_gateway.intake import Arrival, Lane, merge
from rueda_gateway.machine import ORDER_COMMANDS, Gateway
from rueda_schemas import topics
from rueda_schemas.log import Clock, Submission


class _Entry(Struct, gc=False):
    at: datetime
    sender: str | None = None
    offset: int = 0


_decode_entry = json.Decoder(_Entry).decode


def are_direct(messages: Sequence[tuple[Stream, Any]], stored_at: datetime) -> bool:
    """Whether they change nothing in the gateway, and their stamps show that they follow its stored position."""
    return all(
        (type(entry) is Submission and type(entry.command) in ORDER_COMMANDS and not (entry.refusal or entry.officer))
        or (type(entry) is Clock and stream.topic == topics.ORDERS)
        for stream, entry in messages
    ) and (not messages or messages[0][1].at > stored_at)


class CutWrite:
    """What the log holds beyond the gateway's position, where the last write may have reached only some partitions.

    A position has one offset for each sender, so a command that is missing before one of the same sender's that is on
    the log cannot wait for the intake: `finish` forwards it. Whatever arrived before it must then be forwarded too,
    from every member. A second crash leaves the log in a state of the same kind.
    """

    def __init__(self, gateway: Gateway, inputs: Offsets, tail: Iterable[bytes]) -> None:
        """`tail` has every record of `orders` that follows the position, and may have earlier ones."""
        self._gateway, self._inputs = gateway, inputs
        context = gateway.context
        entries = [entry for entry in map(_decode_entry, tail) if entry.at > context.now]
        self._latest = max((entry.at for entry in entries), default=context.now)
        self._forwarded: defaultdict[str | None, set[int]] = defaultdict(set)
        for entry in entries:
            self._forwarded[entry.sender].add(entry.offset)
        # Only members' commands are written directly.
        self.lanes = [
            Lane(TopicPartition(topics.orders_of(name), 0), name, False, context.venue.limits_of(name))
            for name in context.state.seats
        ]
        for lane in self.lanes:
            lane.next_offset = inputs.get(lane.key, 0)

    def reached(self, lane: Lane) -> int:
        """The offset after the member's last command on the log."""
        return max(lane.next_offset, max(self._forwarded[lane.sender], default=-1) + 1)

    @property
    def may_have_holes(self) -> bool:
        """If it does, the lanes must be filled before `finish`."""
        return any(len(self._forwarded[lane.sender]) < self.reached(lane) - lane.next_offset for lane in self.lanes)

    def is_filled(self, lane: Lane) -> bool:
        """Whether the lane holds all that one write could have taken from it."""
        reached = self.reached(lane)
        return sum(offset >= reached for _, _, offset, _ in lane.waiting) >= lane.allowance(monotonic())

    def finish(self, now_ms: int) -> Offsets:
        """Puts what is missing in the gateway's outbox, with the log's last stamp. Gives the inputs then taken."""
        gateway = self._gateway
        gateway.set_time(gateway.context.venue.local(self._latest))
        taken = {lane.key: self.reached(lane) for lane in self.lanes}
        for appended, lane, offset, value in self._missing():
            gateway.receive(str(lane.sender), False, offset, value, lane.is_late(appended, now_ms))
            taken[lane.key] = max(taken[lane.key], offset + 1)
        return self._inputs | {key: offset for key, offset in taken.items() if offset}

    def _missing(self) -> list[Arrival]:
        holes: dict[Lane, list[Arrival]] = {}
        unread: dict[Lane, list[Arrival]] = {}
        for lane in self.lanes:
            holes[lane], unread[lane] = [], []
            forwarded, reached = self._forwarded[lane.sender], self.reached(lane)
            for arrival in lane.waiting:
                _, _, offset, _ = arrival
                if offset >= reached:
                    unread[lane].append(arrival)
                elif offset not in forwarded:
                    holes[lane].append(arrival)
        last_hole_ms = max((appended for appended, *_ in chain(*holes.values())), default=-1)
        queues: list[Iterable[Arrival]] = []
        for lane in self.lanes:
            # A backlog that the throttle had held back must not get past it here.
            allowance = max(0, lane.allowance(monotonic()) - len(holes[lane]))
            earlier = [arrival for arrival in unread[lane][:allowance] if arrival[0] <= last_hole_ms]
            queues.append(holes[lane] + earlier)
        return merge(queues, turn=self._latest.microsecond)


async def catch_up(connection: Connection, gateway: Gateway, inputs: Offsets, ends: Ends) -> Offsets:
    """Brings a gateway from its position to the fenced `ends` of `orders`. Gives the inputs that it has then taken."""
    stored_at = gateway.context.now
    tails = await read_tails(connection, ends, is_earlier=lambda where, value: _decode_entry(value).at <= stored_at)
    write = CutWrite(gateway, inputs, chain(*tails.values()))
    if write.may_have_holes:
        await _fill_lanes(connection, write)
    return write.finish(int(time() * 1000))


async def _fill_lanes(connection: Connection, write: CutWrite) -> None:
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
