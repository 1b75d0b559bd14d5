"""One service as a process: what `rueda serve` runs."""

import asyncio
import gc
import logging
import signal
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

from aiokafka.errors import KafkaError

from rueda.operate.hosting.process import Serving
from rueda.services import SERVICES, gateway_news, input_logs, log_readers
from rueda_bus import checkpoints
from rueda_bus.connection import PASSING
from rueda_bus.follower import Follower
from rueda_bus.proof import doubt_fence
from rueda_bus.reading import partitions_of
from rueda_bus.runner import Runner
from rueda_bus.snapshots import SnapshotStore
from rueda_bus.status import Status, serve_status
from rueda_gateway.worker import GatewayWorker
from rueda_schemas import topics

log = logging.getLogger(__name__)

# A stop waits this long for the batch in hand. Without Kafka it could never be committed.
_STOP_SECONDS = 8
# A service that makes fewer objects than this between two collections is idle.
_QUIET_OBJECTS = 500


async def _gateway(serving: Serving) -> None:
    from rueda.client.keyring import secret_in

    venue, key_file = serving.venue(), serving.data.path / "tenders.key"
    clock = replace(serving.clock, follows_log=serving.standby)

    def secret() -> bytes | None:
        # A key that a standby made for itself would open none of the venue's tenders.
        return secret_in(key_file) if key_file.exists() or not serving.standby else None

    without_topics: dict[str, str] = {}

    def new_worker() -> GatewayWorker:
        return GatewayWorker(serving.connection, venue, clock, log_readers(), secret(), without_topics, gateway_news())

    if secret() is None:
        log.warning(f"there is no {key_file}; copy the active gateway's, or a takeover will stop tenders")
    status = serving.status("gateway")
    runner = Runner(
        serving.connection,
        status,
        new_worker,
        tuple(input_logs()),
        direct_log=topics.ORDERS,
        transactions_only=await _needs_transactions("gateway", serving),
    )
    await _run(serving, [runner])


async def _follower(name: str, serving: Serving) -> None:
    service, connection = SERVICES[name], serving.connection
    partitions = serving.partitions
    if partitions is None:
        async with connection.open(connection.consumer()) as consumer:
            partitions = [each.partition for each in await partitions_of(consumer, checkpoints.positions_of(name))]
    transactions_only = service.direct and await _needs_transactions(name, serving)
    runners = []
    with ExitStack() as stack:
        for partition in partitions:
            snapshots = SnapshotStore(serving.data.snapshots / f"{name}-{partition}")
            stack.callback(snapshots.wait, 0)
            new_worker = partial(Follower, connection, service, partition, snapshots)
            status = serving.status(name, partition)
            runner = Runner(
                connection,
                status,
                new_worker,
                service.outputs,
                warm=True,
                repeats=service.direct,
                transactions_only=transactions_only,
            )
            runners.append(runner)
        await _run(serving, runners)


async def _needs_transactions(name: str, serving: Serving) -> bool:
    """A service writes with no transaction only on a cluster whose fence it has just proved."""
    why = "--transactions-only was given" if serving.transactions_only else await doubt_fence(serving.connection, name)
    if why:
        log.warning("everything is written in transactions", extra={"service": name, "why": why})
    else:
        log.info("the cluster's fence is proved, so small writes need no transaction", extra={"service": name})
    return why is not None


async def _robots(serving: Serving) -> None:
    from rueda.sandbox.robots.driver import serve_robots

    await serve_robots(serving)


async def _doors(serving: Serving) -> None:
    from rueda_access.main import serve_doors

    data, status = serving.data, serving.status("doors")
    await serve_doors(
        serving.connection,
        serving.venue(),
        serving.listening,
        data.logins_file,
        data.path / "doors",
        status,
        serving.stopping,
    )


async def _statistics(serving: Serving) -> None:
    from rueda_statistics.service import serve_statistics

    await serve_statistics(serving.connection, serving.status("statistics"), serving.stopping)


async def _monitor(serving: Serving) -> None:
    from rueda_monitor.service import Monitor

    await Monitor(serving.connection, serving.status("monitor")).run(serving.stopping)


async def _console(serving: Serving) -> None:
    from rueda.operate.hosting.console import serve_console

    await serve_console(serving)


PROGRAMS: dict[str, Callable[[Serving], Awaitable[None]]] = {
    "gateway": _gateway,
    **{name: partial(_follower, name) for name in SERVICES},
    "doors": _doors,
    "statistics": _statistics,
    "console": _console,
    "monitor": _monitor,
    "robots": _robots,
}


async def serve(name: str, serving: Serving, status_address: tuple[str, int] | None) -> None:
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(log_unless_kafka)
    work = asyncio.ensure_future(_keep_trying(name, serving))

    def stop() -> None:
        serving.stopping.set()
        loop.call_later(_STOP_SECONDS, work.cancel)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop))
    if status_address is not None:
        serve_status(serving.statuses, *status_address)
    await asyncio.wait([work])
    if not work.cancelled():
        work.result()


async def _keep_trying(name: str, serving: Serving) -> None:
    """Kafka may be slow or away at any moment, at start too."""
    while not serving.stopping.is_set():
        try:
            return await PROGRAMS[name](serving)
        except PASSING as error:
            if isinstance(error, OSError) and not isinstance(error, TimeoutError | ConnectionError):
                raise  # A fault of this machine's files or ports.
            for status in serving.statuses or [serving.status(name, (serving.partitions or [0])[0])]:
                status.enter("recovering")
                status.failed(error)
            await asyncio.sleep(0.5)


def log_unless_kafka(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A producer that fails takes its sends and its tasks with it. The runner has reported that once already."""
    is_abandoned = "exception" not in context and "aiokafka" in repr(context.get("task"))
    if not (is_abandoned or isinstance(context.get("exception"), KafkaError)):
        loop.default_exception_handler(context)


async def _run(serving: Serving, runners: list[Runner]) -> None:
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
    """A full collection walks every order id of the day, which would stall matching on a large book.

    So only young objects are collected often, and the rest when a day has begun or a state has been dropped.
    """
    gc.disable()
    turnovers, is_busy = 0, True
    while True:
        await asyncio.sleep(0.05 if is_busy else 0.5)
        latest, is_busy = sum(status.turnovers for status in statuses), gc.get_count()[0] > _QUIET_OBJECTS
        gc.collect(0 if latest == turnovers else 2)
        turnovers = latest
