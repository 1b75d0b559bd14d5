"""Sending a command, and awaiting the report that answers it.

A command goes out on one topic and its answer comes back on another, among all the sender's other reports. An id is
unique only within a symbol, so the answer is the first report that repeats both the command's `id` and its `symbol`.
This module owns that rule. It is given a way to write and is told the reports, so it works with or without Kafka.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from msgspec import Struct, json

from rueda_base.errors import InputError
from rueda_schemas import Report
from rueda_schemas.base import MAX_ECHOED_CHARACTERS


class CommandNames(Struct):
    """The two fields of a command that its answer repeats. In a malformed command they can be of any type."""

    id: Any = None
    symbol: Any = None


def require_answerable(command: bytes) -> None:
    """Refuse a command, given as JSON, whose answer could not be told from another's."""
    fields = json.decode(command)
    if not (_is_echoed(fields.get("id")) and _is_echoed(fields.get("symbol", ""))):
        raise InputError(
            "a command needs an `id`, and its `id` and `symbol` must be text "
            f"of up to {MAX_ECHOED_CHARACTERS} characters"
        )


class Answers:
    """The commands of one sender that await their answers. Whoever reads its reports passes each one to `hear`."""

    def __init__(self) -> None:
        # By id and symbol. A command that is sent twice is answered twice, in the order of sending.
        self._awaited: dict[tuple[str | None, str | None], list[asyncio.Future[Report]]] = {}

    async def send(self, command: bytes, write: Callable[[bytes], Awaitable[None]]) -> Report:
        """Write a command, given as JSON, and return its answer. The caller sets the time-out."""
        names = json.decode(command, type=CommandNames)
        key = (names.id, names.symbol if _is_echoed(names.symbol) else None)
        # The wait begins first, since the answer can be read before the write is acknowledged.
        answer: asyncio.Future[Report] = asyncio.get_running_loop().create_future()
        self._awaited.setdefault(key, []).append(answer)
        try:
            await write(command)
            return await answer
        finally:
            self._awaited[key].remove(answer)
            if not self._awaited[key]:
                del self._awaited[key]

    def hear(self, event: object) -> None:
        """Hand an event of the sender's `reports` topic to the earliest command that it answers, if there is one."""
        if isinstance(event, Report):
            for answer in self._awaited.get((event.id, event.symbol), ()):
                if not answer.done():
                    answer.set_result(event)
                    return

    def fail(self, error: Exception) -> None:
        """Raise an error in every command that is still waiting, because no more reports will be heard."""
        for waiting in self._awaited.values():
            for answer in waiting:
                if not answer.done():
                    answer.set_exception(error)


def _is_echoed(field: object) -> bool:
    """Tell whether the venue repeats this id or symbol in its answer, even when it rejects the command as malformed."""
    return isinstance(field, str) and len(field) <= MAX_ECHOED_CHARACTERS
