"""Sources, and the pool that runs each only while someone looks at it."""

import asyncio
import logging
from collections.abc import Iterable
from datetime import date
from itertools import count
from time import monotonic
from typing import Any, TypeVar, cast

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from rueda_bus.days import first_offset_on
from rueda_bus.reading import assign, partitions_of, seeking_consumer
from rueda_console.host import Host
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
    """A view of some topics, kept up to date. A subclass says where to start reading and what each event changes.

    It is `ready` once it has read all that was there when it started. Its `version` grows with every change.
    """

    # Topics that are not worth waiting for.
    unhurried: tuple[str, ...] = ()

    def __init__(self, host: Host) -> None:
        self.host = host
        self.version = next_version()
        self.ready = asyncio.Event()

    async def starts(self, consumer: AIOKafkaConsumer) -> Offsets:
        """Return the partitions to follow, each with the offset to start from."""
        raise NotImplementedError

    def apply(self, where: TopicPartition, event: Any) -> None:
        """Take in the next event of a partition."""
        raise NotImplementedError

    def take(self, where: TopicPartition, records: list[ConsumerRecord]) -> None:
        """Decode and apply a batch of records, passing over any of a type that this release does not know."""
        for record in records:
            if (event := decode_event(where.topic, record.value)) is not None:
                self.apply(where, event)

    async def run(self) -> None:
        """Follow the topics until cancelled."""
        connection = self.host.connection
        async with connection.open(seeking_consumer(connection)) as consumer:
            starts = await self.starts(consumer)
            # The end that each partition has yet to reach before the source is ready.
            behind = await consumer.end_offsets([where for where in starts if where.topic not in self.unhurried])
        async with connection.open_consumer(fetch_max_wait_ms=500) as consumer:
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
    """Return the end offset of every partition of some topics."""
    partitions = [where for name in names for where in await partitions_of(consumer, name)]
    return dict(await consumer.end_offsets(partitions))


async def day_starts(consumer: AIOKafkaConsumer, names: Iterable[str], day: date) -> Offsets:
    """Return the offset at which a day begins in every partition of some topics."""
    ends = await ends_of(consumer, names)
    return {where: await first_offset_on(consumer, where, day, end) if end else 0 for where, end in ends.items()}


class _Running:
    """A source, the task that runs it, and when it was last asked for."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.wanted = self.started = monotonic()
        self.task = asyncio.create_task(source.run())
        self.task.add_done_callback(self._report)

    def _report(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            log.warning("%s stopped following the log: %r", type(self.source).__name__, error)


class Pool:
    """The running sources. Each is known by its class and by the arguments that it takes after the host.

    Asking for a source starts it, or keeps it running. One that has failed raises `Unavailable`, and is soon replaced.
    """

    def __init__(self, host: Host) -> None:
        self._host = host
        self._running: dict[tuple[type[Source], tuple[Any, ...]], _Running] = {}

    def if_ready(self, kind: type[Kind], *arguments: Any) -> Kind | None:
        """Return a source, or None if it is still catching up."""
        source = self._want(kind, arguments).source
        return cast(Kind, source) if source.ready.is_set() else None

    async def when_ready(self, kind: type[Kind], *arguments: Any) -> Kind:
        """Return a source once it has caught up."""
        running = self._want(kind, arguments)
        while not running.source.ready.is_set():
            if running.task.done():
                raise Unavailable
            running.wanted = monotonic()
            await asyncio.sleep(0.01)
        return cast(Kind, running.source)

    def _want(self, kind: type[Source], arguments: tuple[Any, ...]) -> _Running:
        running = self._running.get((kind, arguments))
        if running is None or (running.task.done() and monotonic() - running.started > _RETRY_SECONDS):
            running = self._running[kind, arguments] = _Running(kind(self._host, *arguments))
        running.wanted = monotonic()
        if running.task.done():
            raise Unavailable
        return running

    def drop_unwanted(self) -> None:
        """Stop the sources that nobody has asked for lately."""
        for key, running in list(self._running.items()):
            if monotonic() - running.wanted > LINGER_SECONDS:
                self._running.pop(key).task.cancel()

    async def close(self) -> None:
        """Stop every source, and wait for each to end."""
        tasks = [running.task for running in self._running.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
