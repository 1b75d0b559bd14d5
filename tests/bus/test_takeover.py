"""Only a process that is fit to do so takes a partition over. The tests set the pace of its work."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from rueda.operate.hosting.serving import log_unless_kafka
from rueda_bus.connection import Connection
from rueda_bus.reading import partitions_of
from rueda_bus.runner import PATIENCE_SECONDS, Runner
from rueda_bus.status import Status
from rueda_bus.topics_admin import ensure_topics, runner_topics
from rueda_bus.transactions import fetch_batches
from rueda_bus.worker import Step

pytestmark = pytest.mark.kafka


class Process:
    """It is its own worker. Clearing `may_recover` or `may_step` holds it there."""

    def __init__(self, connection, service, **options):
        self.status = Status(service, 0)
        self.runner = Runner(connection, self.status, lambda: self, (), warm=True, **options)
        self.may_recover, self.may_step = asyncio.Event(), asyncio.Event()
        self.may_recover.set()
        self.may_step.set()
        self.first_step_seconds = 0
        self.reached = self.commits = self.turns = 0

    async def recover(self, position, checkpoint):
        await self.may_recover.wait()
        self.reached = position.inputs.get("in:0", 0)

    async def take_over(self, fence):
        return {}

    async def step(self):
        await self.may_step.wait()
        await asyncio.sleep(0.05 if self.reached else self.first_step_seconds)
        self.reached += 1
        return Step({"in:0": self.reached}, direct=True)

    def committed(self, position):
        self.commits += 1

    async def close(self, clean):
        self.turns += 1

    @asynccontextmanager
    async def running(self, standby=False):
        task = asyncio.create_task(self.runner.run(standby))
        try:
            yield task
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


async def goes_on(process):
    before = process.commits
    await until(lambda: process.commits > before + 1 or process.turns)
    return process.turns == 0 and process.status.state == "active"


@pytest.fixture
async def pair(bootstrap, request):
    # As in a service. On Python 3.11.7, a traceback logged during a garbage collection can crash pytest.
    asyncio.get_running_loop().set_exception_handler(log_unless_kafka)
    connection, service = Connection(bootstrap), request.node.name[5:40].replace("_", "-")
    await ensure_topics(connection, runner_topics(service, 1))
    return Process(connection, service), Process(connection, service)


async def test_a_newcomer_stopped_while_it_recovers_fences_nobody(pair):
    active, newcomer = pair
    newcomer.may_recover.clear()
    async with active.running():
        await until(lambda: active.commits)
        async with newcomer.running() as task:
            await until(lambda: newcomer.status.state == "recovering")
            newcomer.runner.stop()
            await asyncio.wait_for(task, 60)
        assert await goes_on(active)


async def test_a_cold_standby_gives_up_its_takeover_if_the_other_comes_back_meanwhile(pair):
    active, standby = pair
    standby.may_recover.clear()
    async with active.running():
        await until(lambda: active.commits)
        active.may_step.clear()
        async with standby.running(standby=True):
            await until(lambda: standby.status.state == "recovering")
            active.may_step.set()
            assert await goes_on(active)
            standby.may_recover.set()
            await until(lambda: standby.status.state != "recovering")
            assert (standby.status.state, await goes_on(active)) == ("standby", True)


async def test_a_step_that_outlasts_the_patience_is_finished_in_the_end(pair):
    first, second = pair
    first.first_step_seconds = second.first_step_seconds = 2.2 * PATIENCE_SECONDS
    async with first.running(), second.running(standby=True):
        await until(lambda: "active" in (first.status.state, second.status.state))
        assert 1 <= first.turns + second.turns <= 5


@pytest.mark.parametrize("transactions_only", [False, True])
async def test_a_runner_can_be_kept_from_writing_without_a_transaction(bootstrap, transactions_only):
    connection, service = Connection(bootstrap), f"only-{transactions_only}"
    await ensure_topics(connection, runner_topics(service, 1))
    process = Process(connection, service, transactions_only=transactions_only)
    async with process.running():
        await until(lambda: process.commits > 2)
    async with connection.open(connection.consumer()) as consumer:
        [positions] = await partitions_of(consumer, f"positions.{service}")
        batches = await fetch_batches(consumer, positions, 0)
    assert all(header.is_transactional for header, _ in batches) == transactions_only
