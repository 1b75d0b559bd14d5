"""A worker that is not yet active. In a standby it is kept warm, so that taking over replays next to nothing."""

import asyncio
import logging
from collections.abc import Callable
from copy import copy
from math import inf
from time import monotonic

from aiokafka import AIOKafkaConsumer, TopicPartition

from rueda_bus import checkpoints
from rueda_bus.checkpoints import Checkpoint, Position
from rueda_bus.connection import PASSING, Connection, describe
from rueda_bus.reading import end_of, settled_ends
from rueda_bus.status import Status
from rueda_bus.worker import Worker

log = logging.getLogger(__name__)

_FOLLOW_SECONDS = 0.5
# The active process moves on during a catch-up, which is repeated until it leaves the worker this close.
_NEAR_SECONDS = 1.5
_ROUNDS = 5


class Standby:
    """The keeper of a worker until its runner becomes active.

    It applies only what another process has committed, so its state is right whenever that process stops.
    """

    def __init__(self, connection: Connection, status: Status, new_worker: Callable[[], Worker], warm: bool) -> None:
        self._connection = connection
        self._status = status
        self._new_worker = new_worker
        self._warm = warm
        self._worker: Worker | None = None
        # The position that the worker has reached or is on its way to, and that position's checkpoint.
        self._goal: Position | None = None
        self._checkpoint: Checkpoint | None = None
        self._moving: asyncio.Task[None] | None = None
        # When it last read a position that it has since reached.
        self._last_look = -inf

    async def follow(self) -> None:
        """Keep up with the active process until cancelled. A worker that is not kept warm is dropped instead."""
        if not self._warm:
            return await self.drop()
        announced = False
        while True:
            try:
                async with self._connection.open_consumer() as consumer:
                    while True:
                        if await self._advance(consumer) and not announced:
                            log.info("caught up", extra=self._status.labels)
                            announced = True
                        await asyncio.sleep(_FOLLOW_SECONDS)
            except PASSING as error:
                log.warning("cannot keep up for now", extra=self._status.labels | {"error": describe(error)})
                announced = False
                await asyncio.sleep(_FOLLOW_SECONDS)

    async def catch_up(self, consumer: AIOKafkaConsumer) -> None:
        """Do the long part of a warm worker's recovery, during which another process can go on serving."""
        for _ in range(_ROUNDS):
            if not self._warm or monotonic() - self._last_look < _NEAR_SECONDS:
                return
            await self._advance(consumer)

    async def reach(self, consumer: AIOKafkaConsumer, position: Position) -> Worker:
        """Bring the worker to `position` and return it. A new one is made if the old one cannot get there.

        If this is cancelled the worker goes on, so that a takeover loses nothing of a long catch-up.
        """
        if self._moving is not None:
            await asyncio.wait([self._moving])
            if self._moving.exception() or not self._leads_to(position):
                await self.drop()
        if position.checkpoint is not None and (self._goal is None or self._goal.checkpoint != position.checkpoint):
            self._checkpoint = await self._read_checkpoint(consumer, position.checkpoint)
            self._status.turnovers += 1
        worker = self._worker = self._worker or self._new_worker()
        self._goal = copy(position)
        self._moving = asyncio.create_task(worker.recover(self._goal, self._checkpoint))
        await asyncio.shield(self._moving)
        return worker

    def release(self) -> None:
        """Forget the worker, which is active from now on and the caller's to close."""
        self._worker = self._goal = self._checkpoint = self._moving = None
        self._last_look = -inf

    async def drop(self) -> None:
        """Stop the worker's recovery, close it and forget it."""
        worker, moving = self._worker, self._moving
        self.release()
        if worker and moving:
            moving.cancel()
            try:
                await asyncio.gather(moving, return_exceptions=True)
            finally:
                await worker.close(clean=False)

    async def _advance(self, consumer: AIOKafkaConsumer) -> bool:
        """Bring the worker to the latest position, and return whether there is one."""
        began = monotonic()
        position = await checkpoints.last_position(consumer, self._status.service, self._status.partition)
        if position is not None:
            worker = await self.reach(consumer, position)
            worker.committed(position)
        self._last_look = began
        return position is not None

    async def _read_checkpoint(self, consumer: AIOKafkaConsumer, offset: int) -> Checkpoint:
        service, partition = self._status.service, self._status.partition
        where = TopicPartition(checkpoints.checkpoints_of(service), partition)
        # A commit reaches its partitions one by one, so a position can be seen before its checkpoint.
        if await end_of(consumer, where) <= offset:
            await settled_ends(self._connection, [where])
        return await checkpoints.read_checkpoint(consumer, service, partition, offset)

    def _leads_to(self, position: Position) -> bool:
        """Return whether the worker can go on from where it is to `position`.

        It cannot if the topics were replaced, or restored from a backup, meanwhile.
        """
        if not self._warm or self._goal is None or self._goal.log_id != position.log_id:
            return False
        return all(offset <= position.inputs.get(key, 0) for key, offset in self._goal.inputs.items())
