"""A message as a program saved it: JSON or a Python print, after any prefix, with its keys in any letter case."""

import ast
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from msgspec import json

from rueda_base.decoding import UNREADABLE
from rueda_market.money import UNIT
from rueda_schemas.base import MAX_PRICE

# Python's own parser needs a hundred times a text's size.
MAX_MESSAGE_CHARACTERS = 65_536
MAX_DEPTH = 32
UNREADABLE_TEXT = "it is neither JSON nor a Python print, or it is cut short"

# Everything up to and including the next bracket that is not inside a string.
_TO_NEXT_BRACKET = re.compile(r"""(?:[^"'\[\]{}]++|"(?:[^"\\]++|\\.)*+"|'(?:[^'\\]++|\\.)*+')*+[\[\]{}]""")
_CLOSING = {"[": "]", "{": "}"}
# Python reads a number of any length in these bases, and then cannot print it.
_HUGE_NUMBER = re.compile(r"\b0[xob][0-9a-f_]{1000}", re.IGNORECASE)
# What pandas writes for a missing figure, and the strings to leave alone while it is replaced.
_NAN_OR_STRING = re.compile(r"""\b(nan|NaN)\b|"(?:[^"\\]++|\\.)*+"?|'(?:[^'\\]++|\\.)*+'?""")
_PLAIN_NUMBER = re.compile(r"[0-9]{1,20}(\.[0-9]{1,20})?")
_NAME = re.compile(r"MERV - XMEV - (\S+) - (?:CI|([0-9]{2,4})hs|([0-9]{1,3})D)", re.IGNORECASE)


def parse(text: str) -> Any:
    """Decode a text of up to `MAX_MESSAGE_CHARACTERS` that starts with a bracket, or raise ValueError."""
    if text.count("{") + text.count("[") > MAX_DEPTH:
        # Walking the brackets refuses a text that is nested too deep for the parsers.
        list(brackets(text))
    # Most Python prints become JSON by a change of quotes, and JSON is far quicker to read.
    as_json = text if '"' in text else text.replace("'", '"').replace(": None", ": null")
    try:
        return json.decode(_with_nan_as("null", as_json))
    except UNREADABLE:
        pass
    if _HUGE_NUMBER.search(text):
        raise ValueError("it has a number of 1,000 digits or more")
    try:
        return ast.literal_eval(_with_nan_as("None", text))
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError):
        raise ValueError(UNREADABLE_TEXT) from None


def brackets(text: str, start: int = 0) -> Iterator[tuple[int, int]]:
    """Yield the place and depth of each bracket, from the one at `start` to its pair, which both have depth 1.

    Raise ValueError if they do not pair up, or lie deeper than `MAX_DEPTH`.
    """
    awaited: list[str] = []
    while found := _TO_NEXT_BRACKET.match(text, start):
        start = found.end()
        place = start - 1
        if text[place] in _CLOSING:
            awaited.append(_CLOSING[text[place]])
            if len(awaited) > MAX_DEPTH:
                raise ValueError(f"its brackets are nested over {MAX_DEPTH} deep, or it is cut short")
            yield place, len(awaited)
        elif awaited and text[place] == awaited[-1]:
            yield place, len(awaited)
            awaited.pop()
            if not awaited:
                return
        else:
            break
    raise ValueError(UNREADABLE_TEXT)


def _with_nan_as(nothing: str, text: str) -> str:
    """Replace each NaN that is not inside a string with the word `nothing`."""
    if "nan" not in text and "NaN" not in text:
        return text
    return _NAN_OR_STRING.sub(lambda found: nothing if found[1] else found[0], text)


def fields_of(value: Any) -> dict[str, Any]:
    """Return an object's fields under their names in lower case, or no fields if it is not an object."""
    return {str(key).lower(): field for key, field in value.items()} if isinstance(value, dict) else {}


def name_in(fields: dict[str, Any]) -> str:
    """Return Primary's name for the instrument that a message or an entry is about, or "" if it has none."""
    return str(fields_of(fields.get("instrumentid")).get("symbol") or fields.get("symbol") or "").strip()


def book_called(name: str) -> tuple[str, int] | None:
    """Return the symbol and the term in days of a name like `MERV - XMEV - GGAL - 24hs`, or None for any other."""
    parts = _NAME.fullmatch(name)
    if parts is None:
        return None
    symbol, hours, days = parts.groups(default="0")
    return symbol, int(days) or int(hours) // 24


def number_in(value: Any) -> float | None:
    """Return a number, whether or not it was saved in quotes, or None for anything else."""
    if isinstance(value, str) and (plain := _PLAIN_NUMBER.fullmatch(value.strip())):
        return float(value) if plain[1] else int(value)
    return value if type(value) in (int, float) else None


def units_of(saved: Any) -> int:
    """Return a price in millionths, or raise ValueError."""
    price = number_in(saved)
    if price is None or not 0 < price <= MAX_PRICE or not round(price * UNIT):
        raise ValueError(f"{str(saved)[:20]!r} is not a price")
    return round(Decimal(repr(price)) * UNIT)
