"""A message as a program saved it: JSON or a Python print, after any prefix, with its keys in any letter case."""

import ast
import re
from decimal import Decimal
from typing import Any

from msgspec import DecodeError, json

from rueda_market.money import UNIT
from rueda_schemas.base import MAX_PRICE

# Python's own parser needs a hundred times a text's size.
_LONGEST_PRINT = 16 * 2**20
_NAME = re.compile(r"MERV - XMEV - (\S+) - (?:CI|([0-9]{2,4})hs|([0-9]{1,3})D)", re.IGNORECASE)


def parse(text: str) -> Any:
    """Raises ValueError."""
    as_json = text if '"' in text else text.replace("'", '"').replace(": None", ": null")
    try:
        return json.decode(as_json)
    except (DecodeError, RecursionError):
        pass
    try:
        return ast.literal_eval(text if len(text) <= _LONGEST_PRINT else "?")
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise ValueError("it is neither JSON nor a Python print, or it is cut short") from None


def fields_of(value: Any) -> dict[str, Any]:
    return {str(key).lower(): each for key, each in value.items()} if isinstance(value, dict) else {}


def name_in(fields: dict[str, Any]) -> str:
    return str(fields_of(fields.get("instrumentid")).get("symbol") or fields.get("symbol") or "").strip()


def book_called(name: str) -> tuple[str, int] | None:
    """The symbol and the term of one of BYMA's books."""
    parts = _NAME.fullmatch(name)
    return (parts[1], int(parts[3] or int(parts[2] or 0) // 24)) if parts else None


def units_of(price: Any) -> int:
    """Raises ValueError."""
    if type(price) not in (int, float) or not 0 < price <= MAX_PRICE or not round(price * UNIT):
        raise ValueError(f"{str(price)[:20]!r} is not a price")
    return round(Decimal(repr(price)) * UNIT)
