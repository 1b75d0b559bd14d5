"""Orders that go on the log with no transaction, and finishing such a write after a crash."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import aclosing
from datetime import datetime
from typing import Any

from aiokafka import TopicPartition
from msgspec import Struct, json

from rueda_bus.checkpoints import Offsets, key_of
from rueda_bus.connection import Connection
from rueda_bus.machine import Stream
from rueda_bus.reading import partitions_of, read_backwards, read_range, seeking_consumer
from rueda_gateway.machine import ORDER_COMMANDS, Gateway
from rueda_schemas import topics
from rueda_schemas.log import Clock, Submission


class _Entry(Struct, gc=False):
    at: datetime
    sender: str | None = None
    offset: int = 0


def are_direct(messages: Sequence[tuple[Stream, Any]], stored_at: datetime) -> bool:
    """Whether they change nothing in the gateway, and their stamps show that they follow its stored position."""
    return all(
        (type(entry) is Submission and type(entry.command) in ORDER_COMMANDS and not (entry.refusal or entry.officer))
        or (type(entry) is Clock and stream.topic == topics.ORDERS)
        for stream, entry in messages
    ) and (not messages or messages[0][1].at > stored_at)


async def catch_up(connection: Connection, gateway: Gateway, inputs: Offsets) -> Offsets:
    """Brings a gateway from its position to the end of the fenced log. Gives the inputs that it has then taken.

    A write to several partitions may have reached only some. The orders that it left out go into the outbox.
    """
    latest = stored_at = gateway.context.now
    on_log: defaultdict[str, set[int]] = defaultdict(set)
    async with connection.open(seeking_consumer(connection)) as consumer:
        for where in await partitions_of(consumer, topics.ORDERS):
            async with aclosing(read_backwards(consumer, where)) as records:
                async for record in records:
                    entry = json.decode(record.value, type=_Entry)
                    if entry.at <= stored_at:
                        break
                    latest = max(latest, entry.at)
                    if entry.sender is not None:
                        on_log[entry.sender].add(entry.offset)
        gateway.set_time(gateway.context.venue.local(latest))
        taken = dict(inputs)
        for sender, offsets in on_log.items():
            inbox = TopicPartition(topics.orders_of(sender), 0)
            start, end = inputs.get(key_of(*inbox), 0), max(offsets) + 1
            taken[key_of(*inbox)] = max(start, end)
            if len(offsets) < end - start:
                async for batch in read_range(consumer, inbox, start, end):
                    for record in batch:
                        if record.offset not in offsets:
                            gateway.receive(sender, False, record.offset, record.value)
    return taken
