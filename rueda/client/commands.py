"""What every kind of command needs."""

import secrets
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Protocol

from rueda_base.errors import InputError
from rueda_schemas import Command, Report

Price = Decimal | str | int


class Sender(Protocol):
    name: str
    timeout: float

    async def send(self, command: Command | Mapping[str, Any]) -> Report: ...


def new_id() -> str:
    return secrets.token_hex(6)


def exact(price: Price | None) -> Decimal | None:
    try:
        return None if price is None else Decimal(str(price))
    except ArithmeticError:
        raise InputError(f"{price!r} is not a price; write it like 1234.50") from None
