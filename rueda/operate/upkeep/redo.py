"""Running the services over a restored log, so that it is whole before any reader sees it."""

import asyncio
from functools import partial

from aiokafka import AIOKafkaConsumer, TopicPartition

from rueda.services import SERVICES
from rueda_bus import checkpoints
from rueda_bus.checkpoints import Offsets, key_of
from rueda_bus.connection import Connection
from rueda_bus.follower import Follower
from rueda_bus.machine import Service
from rueda_bus.reading import last_record, partitions_of, seeking_consumer
from rueda_bus.runner import Runner
from rueda_bus.snapshots import SnapshotStore
from rueda_bus.status import Status


async def redo(connection: Connection) -> None:
    """Run each service to the end of its inputs. They take turns, since one may read the outputs of an earlier one."""
    for service in SERVICES.values():
        async with connection.open(seeking_consumer(connection)) as consumer:
            for where in await partitions_of(consumer, checkpoints.positions_of(service.name)):
                if ends := await _input_ends(consumer, service, where.partition):
                    await _run_until(connection, consumer, service, where.partition, ends)


async def _input_ends(consumer: AIOKafkaConsumer, service: Service, partition: int) -> Offsets:
    """Return the offset after the last record of each input that has any."""
    for topic in service.inputs:
        await partitions_of(consumer, topic)
    last = {topic: await last_record(consumer, TopicPartition(topic, partition)) for topic in service.inputs}
    return {key_of(topic, partition): record.offset + 1 for topic, record in last.items() if record is not None}


async def _run_until(
    connection: Connection, consumer: AIOKafkaConsumer, service: Service, partition: int, ends: Offsets
) -> None:
    """Run one partition of a service until its stored position has reached those ends."""
    new_worker = partial(Follower, connection, service, partition, SnapshotStore(None))
    runner = Runner(connection, Status(service.name, partition), new_worker, service.outputs, transactions_only=True)
    running = asyncio.create_task(runner.run())
    try:
        while not running.done() and not await _has_reached(consumer, service, partition, ends):
            await asyncio.wait([running], timeout=0.05)
        runner.stop()
        await running
    finally:
        running.cancel()


async def _has_reached(consumer: AIOKafkaConsumer, service: Service, partition: int, ends: Offsets) -> bool:
    position = await checkpoints.last_position(consumer, service.name, partition)
    return position is not None and all(position.inputs.get(key, 0) >= end for key, end in ends.items())
