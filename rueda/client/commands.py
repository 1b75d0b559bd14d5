"""What every kind of command needs."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any, Protocol

from rueda_base.errors import InputError
from rueda_schemas import Command, Report

Price = Decimal | str | int


class Sender(Protocol):
    """A member or an officer that can send a command and await its answer, as `Client` does."""

    name: str
    timeout: float

    async def send(self, command: Command | Mapping[str, Any]) -> Report: ...


def new_id() -> str:
    """Make a random id for a command."""
    return secrets.token_hex(6)


def new_command(kind: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    """Make a command of that type with a new id. The fields that are None are left to their defaults."""
    return {"type": kind, "id": new_id()} | {name: value for name, value in fields.items() if value is not None}


async def follow_ups(answer: Report, reports: AsyncIterator[object]) -> list[Report]:
    """Collect the news of an order that came with its answer, such as its fills on arrival.

    They were committed together with the answer, so a moment's wait is enough.
    """
    news = []
    with suppress(TimeoutError):
        async with asyncio.timeout(0.02):
            async for report in reports:
                if isinstance(report, Report) and report.id is None and report.order == answer.order:
                    news.append(report)
    return news


def exact(price: Price | None) -> Decimal | None:
    """Return a price as a decimal. It goes through its text, so even a float keeps the digits that it prints with."""
    try:
        return None if price is None else Decimal(str(price))
    except ArithmeticError:
        raise InputError(f"{price!r} is not a price; write it like 1234.50") from None
