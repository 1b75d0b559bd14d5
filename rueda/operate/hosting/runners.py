"""Running the gateway, or a state machine's partitions, on the bus's runner in this process."""

import asyncio
import gc
import logging
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from rueda.operate.hosting.process import Serving
from rueda.services import gateway_news, input_logs, log_readers
from rueda_bus.checkpoints import positions_of
from rueda_bus.follower import Follower
from rueda_bus.machine import Service
from rueda_bus.proof import doubt_fence
from rueda_bus.reading import partitions_of
from rueda_bus.runner import Runner
from rueda_bus.snapshots import SnapshotStore
from rueda_bus.status import Status
from rueda_gateway.worker import GatewayWorker
from rueda_schemas import topics

log = logging.getLogger(__name__)

# A service that makes fewer objects than this between two collections is idle.
_QUIET_OBJECTS = 500


async def run_gateway(serving: Serving) -> None:
    """Run the gateway until it is told to stop. The runner makes a new worker each time that it recovers."""
    from rueda.client.keyring import secret_in

    venue = serving.venue()
    key_file = serving.data.path / "tenders.key"
    clock = replace(serving.clock, follows_log=serving.standby)
    # The members whose topics Kafka would not create. Each worker leaves it for the next.
    without_topics: dict[str, str] = {}

    def secret() -> bytes | None:
        # A key that a standby made for itself would open none of the venue's tenders.
        return secret_in(key_file) if key_file.exists() or not serving.standby else None

    def new_worker() -> GatewayWorker:
        return GatewayWorker(serving.connection, venue, clock, log_readers(), secret(), without_topics, gateway_news())

    if secret() is None:
        log.warning(f"there is no {key_file}; copy the active gateway's, or a takeover will stop tenders")
    runner = Runner(
        serving.connection,
        serving.status("gateway"),
        new_worker,
        tuple(input_logs()),
        direct_log=topics.ORDERS,
        transactions_only=await _needs_transactions("gateway", serving),
    )
    await _run(serving, [runner])


async def run_machine(service: Service, serving: Serving) -> None:
    """Run the partitions of a service that were asked for, or else all of them, until it is told to stop."""
    connection = serving.connection
    partitions = serving.partitions
    if partitions is None:
        async with connection.open(connection.consumer()) as consumer:
            partitions = [where.partition for where in await partitions_of(consumer, positions_of(service.name))]
    transactions_only = service.direct and await _needs_transactions(service.name, serving)
    runners = []
    with ExitStack() as stack:
        for partition in partitions:
            snapshots = SnapshotStore(serving.data.snapshots / f"{service.name}-{partition}")
            stack.callback(snapshots.wait, 0)
            runner = Runner(
                connection,
                serving.status(service.name, partition),
                partial(Follower, connection, service, partition, snapshots),
                service.outputs,
                warm=True,
                repeats=service.direct,
                transactions_only=transactions_only,
            )
            runners.append(runner)
        await _run(serving, runners)


async def _needs_transactions(name: str, serving: Serving) -> bool:
    """Decide whether a service must write everything in transactions, as it must unless it proves the fence now."""
    why = "--transactions-only was given" if serving.transactions_only else await doubt_fence(serving.connection, name)
    if why:
        log.warning("everything is written in transactions", extra={"service": name, "why": why})
    else:
        log.info("the cluster's fence is proved, so small writes need no transaction", extra={"service": name})
    return why is not None


async def _run(serving: Serving, runners: list[Runner]) -> None:
    """Run them side by side until one ends or the process is told to stop. Then stop them all, and raise any fault."""
    tasks = [asyncio.create_task(runner.run(serving.standby)) for runner in runners]
    helpers = [asyncio.create_task(serving.stopping.wait()), asyncio.create_task(_collect_garbage(serving.statuses))]
    try:
        await asyncio.wait([*tasks, *helpers], return_when=asyncio.FIRST_COMPLETED)
        for runner in runners:
            runner.stop()
        await asyncio.wait(tasks)
    finally:
        for task in [*tasks, *helpers]:
            task.cancel()
    for task in tasks:
        task.result()


async def _collect_garbage(statuses: list[Status]) -> None:
    """Collect young objects often, and the rest only when a day has begun or a state has been dropped.

    A full collection walks every order id of the day, which would stall matching on a large book.
    """
    gc.disable()
    turnovers_seen = 0
    is_busy = True
    while True:
        await asyncio.sleep(0.05 if is_busy else 0.5)
        is_busy = gc.get_count()[0] > _QUIET_OBJECTS
        turnovers = sum(status.turnovers for status in statuses)
        gc.collect(generation=0 if turnovers == turnovers_seen else 2)
        turnovers_seen = turnovers
