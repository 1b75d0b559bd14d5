"""A sender and a reader of reports, the same for the venue and for the bare pipe."""

import asyncio
from contextlib import AsyncExitStack
from time import perf_counter
from typing import Any

from aiokafka import TopicPartition
from msgspec import Struct, json

from rueda_bus import aiokafka_internals as internals
from rueda_bus.committer import send_values
from rueda_bus.connection import Connection
from rueda_bus.reading import assign
from rueda_bus.worker import CHUNK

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

    The `senders`, each a topic and the partition of its reports, take turns. Each has its own connections.
    """
    async with AsyncExitStack() as stack, asyncio.timeout(_DEADLINE_SECONDS):
        clients = []
        for inbox, reports in senders:
            producer = await stack.enter_async_context(connection.open(connection.producer()))
            consumer = await stack.enter_async_context(connection.open(connection.consumer(fetch_max_wait_ms=1000)))
            await internals.track_topics(consumer, [reports.topic])
            assign(consumer, await consumer.end_offsets([reports]))
            await producer.client.set_topics([inbox])
            clients.append((producer, inbox, consumer))
        began, turns = perf_counter(), len(senders)
        work = []
        for turn, (producer, inbox, consumer) in enumerate(clients):
            own, first = values[turn::turns], began + (turn / per_second if per_second else 0)
            work += [_send(producer, inbox, own, per_second and per_second / turns, first), _hear(consumer, len(own))]
        heard = (await asyncio.gather(*work))[1::2]
    # One partition answers in the order of sending, so its nth answer is its sender's nth command's.
    times = [heard[number % turns][number // turns] - began for number in range(len(values))]
    return [at - number / per_second for number, at in enumerate(times)] if per_second else times


async def _hear(consumer: Any, count: int) -> list[float]:
    times: list[float] = []
    while len(times) < count:
        for records in (await consumer.getmany(timeout_ms=1000, max_records=CHUNK)).values():
            answers = [answer.status for record in records if (answer := _decode(record.value)).id]
            if "rejected" in answers:
                raise RuntimeError("the venue rejected a command of the flow, so the time does not count")
            times += [perf_counter()] * len(answers)
    return times


async def _send(producer: Any, inbox: str, values: list[bytes], per_second: float | None, began: float) -> Any:
    sent, deliveries = 0, []
    while sent < len(values):
        await asyncio.sleep(max(0.001, began + sent / per_second - perf_counter()) if per_second else 0)
        due = max(sent + 1, int((perf_counter() - began) * per_second) + 1) if per_second else sent + _FLOOD_BATCH
        deliveries += await send_values(producer, inbox, 0, values[sent:due])
        sent = due
    return await asyncio.gather(*deliveries)
