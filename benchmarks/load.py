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
    connection: Connection, senders: list[tuple[str, TopicPartition]], values: list[bytes], per_second: int | None
) -> list[float]:
    """Seconds from each command's scheduled time to its committed answer. With no rate, all are due at the start.

    The `senders`, each a topic and the partition of its reports, take turns.
    """
    inboxes = [inbox for inbox, _ in senders]
    async with (
        connection.open(connection.producer()) as producer,
        connection.open(connection.consumer()) as consumer,
        asyncio.timeout(_DEADLINE_SECONDS),
    ):
        answered: dict[TopicPartition, list[float]] = {reports: [] for _, reports in senders}
        await consumer._client.set_topics([where.topic for where in answered])
        assign(consumer, await consumer.end_offsets(list(answered)))
        await producer.client.set_topics(inboxes)
        began, count = perf_counter(), 0
        sending = asyncio.create_task(_send(producer, inboxes, values, per_second, began))
        while count < len(values):
            for where, records in (await consumer.getmany(timeout_ms=250)).items():
                now = perf_counter() - began
                answers = [answer.status for record in records if (answer := _decode(record.value)).id]
                if "rejected" in answers:
                    raise RuntimeError("the venue rejected a command of the flow, so the time does not count")
                answered[where] += [now] * len(answers)
                count += len(answers)
        await sending
    # One partition answers in the order of sending, so its nth answer is its sender's nth command's.
    turns = list(answered.values())
    times = [turns[number % len(turns)][number // len(turns)] for number in range(count)]
    return [at - number / per_second for number, at in enumerate(times)] if per_second else times


async def _send(producer: Any, inboxes: list[str], values: list[bytes], per_second: int | None, began: float) -> None:
    sent, deliveries = 0, []
    while sent < len(values):
        due = int((perf_counter() - began) * per_second) + 1 if per_second else sent + _FLOOD_BATCH
        due, turns = min(due, len(values)), len(inboxes)
        for first in range(sent, min(due, sent + turns)):
            deliveries += await send_values(producer, inboxes[first % turns], 0, values[first:due:turns])
        sent = due
        await asyncio.sleep(max(0.001, began + sent / per_second - perf_counter()) if per_second else 0)
    await asyncio.gather(*deliveries)
