import asyncio

import pytest

from rueda_bus.connection import stop

pytestmark = pytest.mark.kafka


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
