"""Decoding JSON that may be anything at all."""

from typing import TypeVar

from msgspec import DecodeError, json

Shape = TypeVar("Shape")

# Besides its own error, msgspec raises these for bad UTF-8, for deep nesting, and for a decimal that is out of range.
UNREADABLE = (DecodeError, UnicodeError, RecursionError, ArithmeticError)


def decode_json(data: bytes | str, shape: type[Shape]) -> Shape:
    """Decode as msgspec does, but raise `DecodeError` for every text that cannot be read."""
    try:
        return json.decode(data, type=shape)
    except UNREADABLE as error:
        raise DecodeError(why_unreadable(error)) from error


def why_unreadable(error: Exception) -> str:
    """Say what one of the `UNREADABLE` errors means, without Python's own terms."""
    if isinstance(error, RecursionError):
        return "its brackets are nested too deeply"
    if isinstance(error, ArithmeticError):
        return "it has a number that is too large"
    return str(error)
