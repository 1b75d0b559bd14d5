"""A Kafka client that cannot start or is slow to stop is given up cleanly."""

import asyncio

import pytest

from rueda.operate.hosting.processes import free_port
from rueda_bus.connection import Connection, Unreachable, stop


class SlowToClose:
    """As aiokafka is over TLS: both ways of closing it wait on one future, which the socket is slow to complete."""

    def __init__(self):
        self.client = self
        self.closed = asyncio.get_running_loop().create_future()

    async def close(self):
        await asyncio.gather(self.closed)

    stop = close


async def test_giving_up_on_a_client_does_not_cancel_its_caller():
    caller = asyncio.create_task(stop(SlowToClose()))
    await asyncio.wait([caller])
    assert not caller.cancelled()


async def test_no_broker_is_explained():
    nowhere = Connection(f"127.0.0.1:{free_port()}")
    with pytest.raises(Unreachable, match="check that it runs"):
        await nowhere.start(nowhere.consumer())
