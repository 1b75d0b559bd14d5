"""The statistics service: a Faust agent that turns `trades` into `candles`."""

import asyncio
import logging
import os
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from datetime import date
from functools import partial
from time import monotonic
from typing import Any, cast

from aiokafka import TopicPartition
from faust.tables import TableManager
from faust.types import EventT, StreamT
from msgspec import json

from rueda_bus.connection import Connection, describe
from rueda_bus.days import first_offset_on
from rueda_bus.reading import partitions_of, read_range, seeking_consumer
from rueda_bus.status import Status
from rueda_schemas import Annulment, Trade, decode_event, topics
from rueda_statistics.batches import Batch
from rueda_statistics.driver import new_app
from rueda_statistics.names import CHANGELOG, GROUP, TABLE

log = logging.getLogger(__name__)

_BATCH_RECORDS = 20_000
_BATCH_SECONDS = 0.5
_STOP_SECONDS = 3


class Statistics:
    """The Faust app, with its table of tallies and its one agent."""

    def __init__(self, connection: Connection, status: Status) -> None:
        self._connection = connection
        self._status = status
        self._app = app = new_app(GROUP, connection)
        self._table = app.Table(TABLE, key_type=bytes, value_type=bytes)
        self._candles = app.topic(topics.CANDLES)
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._lags: dict[int, int] = {}
        app.agent(app.topic(topics.TRADES), name="candles")(self._agent)

    async def run(self, stopping: asyncio.Event) -> None:
        """Run until `stopping` is set. If Faust or the agent fails, end the whole process with status 1."""
        tasks = [asyncio.ensure_future(work) for work in (stopping.wait(), self._failure, self._live())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                if error := task.exception():
                    # Faust cannot start twice in one process, and after a failure its tasks keep it from exiting.
                    log.critical(f"stopping, to be started again: {describe(error)}", exc_info=error)
                    os._exit(1)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait([asyncio.ensure_future(self._app.stop())], timeout=_STOP_SECONDS)

    async def _live(self) -> None:
        """Start Faust, report its health for as long as it runs, and raise when it stops."""
        app = self._app
        self._status.enter("recovering")
        await app.start()
        while not (app.should_stop or app.crashed):
            if not app.rebalancing and cast(TableManager, app.tables).recovery.started:
                self._status.working(sum(self._lags.values()))
            await asyncio.sleep(0.5)
        raise RuntimeError("Faust has stopped") from app.crash_reason

    async def _agent(self, stream: StreamT[bytes]) -> None:
        """Count the trades in batches, and acknowledge each batch only once it is counted."""
        try:
            async for events in stream.noack_take(_BATCH_RECORDS, within=_BATCH_SECONDS):  # type: ignore[attr-defined]
                by_partition: defaultdict[int, list[EventT[bytes]]] = defaultdict(list)
                for event in events:
                    by_partition[event.message.partition].append(event)
                for partition, its_events in by_partition.items():
                    await self._count(partition, its_events)
                for event in events:
                    await stream.ack(event)
        except Exception as error:
            # Faust would start the agent again, past the batch that it lost. A new process reads that batch again.
            if not self._failure.done():
                self._failure.set_exception(error)
            # So the agent waits here for `run` to end the process.
            await asyncio.Event().wait()

    async def _count(self, partition: int, events: Sequence[EventT[bytes]]) -> None:
        """Apply one partition's events, publish the candles that they change, and then store the tallies."""
        began = monotonic()
        stored: Any = self._table.data
        batch = Batch(stored, partial(self._reread, partition))
        for event in events:
            if decoded := decode_event(topics.TRADES, event.message.value or b""):
                await batch.apply(decoded, event.message.offset)
        # Candles go first: after a crash between the two steps they are sent again, and never lost.
        candles = batch.candles()
        sent = []
        for candle in candles:
            key = f"{candle.symbol} {candle.term} {candle.start.isoformat()}".encode()
            sent.append(await self._candles.send(key=key, value=json.encode(candle), partition=partition))
        await asyncio.gather(*sent)
        for key, tally in batch.tallies().items():
            stored[key] = tally
            self._table.send_changelog(partition, key, tally)
        last = events[-1].message
        # The transaction's marker follows the last record.
        self._lags[partition] = max(0, (self._app.consumer.highwater(last.tp) or 0) - last.offset - 2)
        self._status.committed(len(candles), sum(self._lags.values()), monotonic() - began)

    async def _reread(self, partition: int, text: bytes, day: date, last: int) -> AsyncIterator[Trade | Annulment]:
        """Yield the events whose record holds `text`, from the start of `day` up to and including the offset `last`."""
        where = TopicPartition(topics.TRADES, partition)
        async with self._connection.open(seeking_consumer(self._connection)) as consumer:
            await partitions_of(consumer, where.topic)
            start = await first_offset_on(consumer, where, day, last + 1)
            async for records in read_range(consumer, where, start, last + 1):
                for record in records:
                    if text in record.value and (event := decode_event(where.topic, record.value)):
                        yield event


async def serve_statistics(connection: Connection, status: Status, stopping: asyncio.Event) -> None:
    """Check that the topics can be read, and run the service at a low priority until `stopping` is set."""
    for library in ("faust", "mode", "rueda_statistics.driver"):
        logging.getLogger(library).setLevel(logging.ERROR)
    # On a busy machine, matching comes first.
    with suppress(AttributeError, OSError):
        os.nice(5)
    async with connection.open_consumer() as consumer:
        for name in (topics.TRADES, CHANGELOG):
            await partitions_of(consumer, name)
    await Statistics(connection, status).run(stopping)
