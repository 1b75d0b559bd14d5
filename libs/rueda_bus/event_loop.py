"""Running a coroutine from a program that is not asynchronous itself."""

from collections.abc import Coroutine
from typing import Any, TypeVar

Result = TypeVar("Result")


def run(work: Coroutine[Any, Any, Result]) -> Result:
    """Run `work` to its end, on uvloop where that is installed, and with the logs of Kafka's client kept quiet."""
    # The command line imports this module at every start, and many of its commands need none of these.
    import asyncio

    from rueda_bus.connection import quiet_library_logs

    quiet_library_logs()
    try:
        from uvloop import new_event_loop
    except ImportError:
        return asyncio.run(work)
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        return runner.run(work)
