"""Sources, and the pool that runs each only while someone looks at it."""

import asyncio
import logging
from collections.abc import Callable, Hashable, Iterable
from datetime import date
from itertools import count
from time import monotonic
from typing import Any, TypeVar, cast

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from rueda_bus.connection import Connection
from rueda_bus.days import first_offset_on
from rueda_bus.reading import assign, partitions_of, seeking_consumer
from rueda_schemas import decode_event

log = logging.getLogger(__name__)

# Long enough to outlast a reload of the page.
LINGER_SECONDS = 30
# A pause between fetches makes a busy topic come in large batches, which cost less.
_PAUSE_SECONDS = 0.02
_RETRY_SECONDS = 1

# Every change anywhere takes the next number, so a version also tells one source from its successor.
next_version = count(1).__next__

Offsets = dict[TopicPartition, int]
Kind = TypeVar("Kind", bound="Source")


class Unavailable(Exception):
    """Kafka does not answer, or the venue has not begun."""


class Source:
    """It is `ready` once it has read all that was there when it started."""

    # Topics that are not worth waiting for.
    unhurried: tuple[str, ...] = ()

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.version = next_version()
        self.ready = asyncio.Event()

    async def starts(self, consumer: AIOKafkaConsumer) -> Offsets:
        raise NotImplementedError

    def apply(self, where: TopicPartition, event: Any) -> None:
        raise NotImplementedError

    def take(self, where: TopicPartition, records: list[ConsumerRecord]) -> None:
        for record in records:
            if (event := decode_event(where.topic, record.value)) is not None:
                self.apply(where, event)

    async def run(self) -> None:
        connection = self.connection
        async with connection.open(seeking_consumer(connection)) as consumer:
            starts = await self.starts(consumer)
            behind = await consumer.end_offsets([where for where in starts if where.topic not in self.unhurried])
        async with connection.open(connection.consumer(fetch_max_wait_ms=500)) as consumer:
            assign(consumer, starts)
            while True:
                behind = {where: end for where, end in behind.items() if await consumer.position(where) < end}
                if not behind:
                    self.ready.set()
                for where, records in (await consumer.getmany(timeout_ms=20 if behind else 1000)).items():
                    self.version = next_version()
                    self.take(where, records)
                await asyncio.sleep(0 if behind else _PAUSE_SECONDS)


async def ends_of(consumer: AIOKafkaConsumer, names: Iterable[str]) -> Offsets:
    ends: Offsets = await consumer.end_offsets([each for name in names for each in await partitions_of(consumer, name)])
    return ends


async def day_starts(consumer: AIOKafkaConsumer, names: Iterable[str], day: date) -> Offsets:
    ends = await ends_of(consumer, names)
    return {where: end and await first_offset_on(consumer, where, day, end) for where, end in ends.items()}


class _Running:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.wanted = self.started = monotonic()
        self.task = asyncio.create_task(source.run())
        self.task.add_done_callback(self._report)

    def _report(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            log.warning("%s stopped following the log: %r", type(self.source).__name__, error)


class Pool:
    def __init__(self) -> None:
        self._running: dict[Hashable, _Running] = {}

    def get(self, key: Hashable, create: Callable[[], Kind]) -> Kind:
        """The source, which may not be ready yet. One that has failed gives way to a new one."""
        running, now = self._running.get(key), monotonic()
        if running is None or (running.task.done() and now - running.started > _RETRY_SECONDS):
            running = self._running[key] = _Running(create())
        running.wanted = now
        if running.task.done():
            raise Unavailable
        return cast(Kind, running.source)

    async def when_ready(self, key: Hashable, create: Callable[[], Kind]) -> Kind:
        source = self.get(key, create)
        running = self._running[key]
        while not source.ready.is_set():
            if running.task.done():
                raise Unavailable
            running.wanted = monotonic()
            await asyncio.sleep(0.01)
        return source

    def __len__(self) -> int:
        return len(self._running)

    def drop_unwanted(self) -> None:
        for key, running in list(self._running.items()):
            if monotonic() - running.wanted > LINGER_SECONDS:
                self._running.pop(key).task.cancel()

    async def close(self) -> None:
        tasks = [running.task for running in self._running.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
