"""One service as a process: what `rueda serve` runs."""

import asyncio
import logging
import signal
from typing import Any

from aiokafka.errors import KafkaError

from rueda.operate.hosting.process import REFUSED_EXIT, Serving
from rueda.operate.hosting.programs import Program
from rueda_base.errors import InputError, StateError
from rueda_bus.connection import PASSING, BusError, Unreachable
from rueda_bus.status import log_as_json, serve_status

# A stop waits this long for the batch in hand. Without Kafka it could never be committed.
_STOP_SECONDS = 8


async def serve(program: Program, serving: Serving, status_address: tuple[str, int] | None) -> int:
    """Run a program until SIGINT or SIGTERM, or until it cannot go on, and return the process's exit code."""
    log_as_json()
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(log_unless_kafka)
    work = asyncio.ensure_future(_keep_trying(program, serving))

    def stop() -> None:
        serving.stopping.set()
        loop.call_later(_STOP_SECONDS, work.cancel)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop))
    try:
        if status_address is not None:
            serve_status(serving.statuses, *status_address)
        await asyncio.wait([work])
        if not work.cancelled():
            work.result()
    except (BusError, InputError, StateError) as error:
        logging.getLogger(program.name).critical(str(error))
        return 1 if isinstance(error, Unreachable) else REFUSED_EXIT
    return 0


async def _keep_trying(program: Program, serving: Serving) -> None:
    """Start the program again after each passing fault. Kafka may be slow or away at any moment, at start too."""
    while not serving.stopping.is_set():
        try:
            return await program.start(serving)
        except PASSING as error:
            if isinstance(error, OSError) and not isinstance(error, TimeoutError | ConnectionError):
                raise  # A fault of this machine's files or ports.
            # A program that failed before it had any status gets one, so that `/health` can give the cause.
            first_partition = serving.partitions[0] if serving.partitions else 0
            for status in serving.statuses or [serving.status(program.name, first_partition)]:
                status.enter("recovering")
                status.failed(error)
            await asyncio.sleep(0.5)


def log_unless_kafka(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Log what the event loop caught, unless it comes from a Kafka client.

    A producer that fails takes its sends and its tasks with it, and the runner has reported that once already.
    """
    is_abandoned = "exception" not in context and "aiokafka" in repr(context.get("task"))
    if not (is_abandoned or isinstance(context.get("exception"), KafkaError)):
        loop.default_exception_handler(context)
