"""A sender and a reader of reports, the same for the venue and for the bare pipe."""

import asyncio
from time import perf_counter
from typing import Any

from aiokafka import TopicPartition
from msgspec import Struct, json

from rueda_bus.committer import send_values
from rueda_bus.connection import Connection
from rueda_bus.reading import assign

_DEADLINE_SECONDS = 90
_FLOOD_BATCH = 5000


class _Answer(Struct, gc=False):
    id: str | None
    status: str | None = None


_decode = json.Decoder(_Answer).decode


async def drive(
    connection: Connection, inbox: str, reports: TopicPartition, values: list[bytes], per_second: int | None
) -> list[float]:
    """Seconds from each command's scheduled time to its committed answer. With no rate, all are due at the start."""
    async with (
        connection.open(connection.producer()) as producer,
        connection.open(connection.consumer()) as consumer,
        asyncio.timeout(_DEADLINE_SECONDS),
    ):
        assign(consumer, await consumer.end_offsets([reports]))
        await producer.partitions_for(inbox)
        began = perf_counter()
        sending = asyncio.create_task(_send(producer, inbox, values, per_second, began))
        # One partition answers in the order of sending, so the nth answer is the nth command's.
        answered: list[float] = []
        while len(answered) < len(values):
            records = (await consumer.getmany(timeout_ms=250)).get(reports, ())
            now = perf_counter() - began
            answers = [answer.status for record in records if (answer := _decode(record.value)).id]
            if "rejected" in answers:
                raise RuntimeError("the venue rejected a command of the flow, so the time does not count")
            answered += [now] * len(answers)
        await sending
    return [at - number / per_second for number, at in enumerate(answered)] if per_second else answered


async def _send(producer: Any, inbox: str, values: list[bytes], per_second: int | None, began: float) -> None:
    sent, deliveries = 0, []
    while sent < len(values):
        due = int((perf_counter() - began) * per_second) + 1 if per_second else sent + _FLOOD_BATCH
        if due > sent:
            deliveries += await send_values(producer, inbox, 0, values[sent:due])
            sent = due
        await asyncio.sleep(0.001 if per_second else 0)
    await asyncio.gather(*deliveries)
