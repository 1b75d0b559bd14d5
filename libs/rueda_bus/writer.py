"""Writing commands to senders' topics, for a program that lives long."""

import asyncio
from contextlib import AbstractAsyncContextManager
from typing import Any

from rueda_bus.connection import Connection, stop


class Writer(AbstractAsyncContextManager["Writer"]):
    """A writer of single records that drops its producer after any failure, and starts another for the next.

    A producer whose batch has expired stays out of sequence for good. One that was given up on would go on trying, and
    an order could enter long after its sender was told that it had failed.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._producer: Any = None
        self._starting = asyncio.Lock()

    async def __aexit__(self, *_: object) -> None:
        await self._drop(self._producer)

    async def producer(self) -> Any:
        """Return the running producer, and start one first if there is none."""
        async with self._starting:
            if self._producer is None:
                started = self._connection.producer()
                await self._connection.start(started)
                self._producer = started
            return self._producer

    async def write(self, topic: str, value: bytes) -> None:
        """Write one record to a topic's first partition, and wait until Kafka has it."""
        producer = await self.producer()
        try:
            await producer.send_and_wait(topic, value, partition=0)
        except BaseException:
            await asyncio.shield(self._drop(producer))
            raise

    async def _drop(self, producer: Any) -> None:
        if producer is not None and producer is self._producer:
            self._producer = None
            await stop(producer)
