"""The floor on Kafka: one stage of a transactional pipe with no logic, on the product's own client settings.

python -m benchmarks.pipe BOOTSTRAP SOURCE TARGET...
"""

import asyncio
import gc
import sys

from aiokafka import TopicPartition

from rueda_bus.committer import send_values
from rueda_bus.connection import Connection
from rueda_bus.event_loop import run
from rueda_bus.follower import FETCH_BYTES
from rueda_bus.reading import assign
from rueda_bus.worker import CHUNK


async def stage(connection: Connection, source: str, targets: list[str]) -> None:
    """Copies each record to every target, and writes its position in the same transaction."""
    where = TopicPartition(source, 0)
    async with (
        connection.open(connection.producer(source)) as producer,
        connection.open(connection.consumer(max_partition_fetch_bytes=FETCH_BYTES)) as consumer,
    ):
        assign(consumer, {where: 0})
        while True:
            values, wait_ms = [], 250
            while records := (await consumer.getmany(timeout_ms=wait_ms, max_records=CHUNK)).get(where):
                values += [record.value for record in records]
                offset, wait_ms = records[-1].offset, 0
            if values:
                await producer.begin_transaction()
                deliveries = []
                for target in targets:
                    deliveries += await send_values(producer, target, 0, values)
                deliveries += await send_values(producer, f"{source}.position", 0, [b"%d" % offset])
                await asyncio.gather(*deliveries)
                await producer.commit_transaction()
                gc.collect(0)


if __name__ == "__main__":
    gc.disable()
    run(stage(Connection(sys.argv[1]), sys.argv[2], sys.argv[3:]))
