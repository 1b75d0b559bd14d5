"""Reading a request's parameters, which come in any letter case and often as strings."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any, TypeVar

from rueda_access.errors import RequestRejected, quoted
from rueda_access.numbers import read_number, read_whole

Choice = TypeVar("Choice")

_LONGEST = 128
# pyRofex writes a missing value as Python does.
_ABSENT = (None, "", "None", "null")
_BOOLEANS = {"true": True, "false": False}


class Form:
    """A query string or a JSON object. `finish` refuses whatever was not read, so that no flag is ever ignored."""

    def __init__(self, pairs: Iterable[tuple[str, Any]]) -> None:
        # Each parameter's name as it was written, and its value, under the name in lower case.
        self._unread: dict[str, tuple[str, Any]] = {}
        for name, value in pairs:
            _, first_value = self._unread.setdefault(name.lower(), (name, value))
            if first_value != value:
                raise RequestRejected("malformed", f"{quoted(name)} is given twice")

    @classmethod
    def of(cls, value: object, name: str) -> "Form":
        """Return the form of a decoded JSON object. `name` says what it is, for the error if it is anything else."""
        if not isinstance(value, dict):
            raise RequestRejected("malformed", f"{name} must be a JSON object")
        return cls(value.items())

    def raw(self, name: str) -> Any:
        """Take a parameter as it came, or None if it is absent. Each parameter can be taken only once."""
        _, value = self._unread.pop(name.lower(), (name, None))
        return None if value in _ABSENT else value

    def optional(self, name: str) -> str | None:
        """Take a parameter as text, or None if it is absent."""
        value = self.raw(name)
        return None if value is None else text_of(value, name)

    def text(self, name: str) -> str:
        """Take a parameter that must be there, as text."""
        value = self.optional(name)
        if value is None:
            raise RequestRejected("malformed", f"{name} is missing")
        return value

    def items(self, name: str) -> list[Any] | None:
        """Take a parameter that is a JSON list, or None if it is absent."""
        value = self.raw(name)
        if value is not None and not isinstance(value, list):
            raise RequestRejected("malformed", f"{name} must be a list")
        return value

    def choice(self, name: str, choices: Mapping[str, Choice], default: str | None = None) -> Choice:
        """Take a parameter and return what `choices` has for it. Without a `default` it must be there."""
        value = self.text(name) if default is None else (self.optional(name) or default)
        if value.lower() not in choices:
            allowed = ", ".join(choices).upper()
            raise RequestRejected("unsupported", f"{name} {quoted(value)} is not supported; use one of {allowed}")
        return choices[value.lower()]

    def flag(self, name: str) -> bool:
        """Take a parameter that is `true` or `false`, and false if it is absent."""
        return self.choice(name, _BOOLEANS, "false")

    def price(self, name: str) -> Decimal | None:
        """Take a decimal number, or None if it is absent."""
        value = self.optional(name)
        number = None if value is None else read_number(value)
        if value is not None and number is None:
            raise RequestRejected("malformed", f"{name} {quoted(value)} is not a number; write it like 1234.50")
        return number

    def whole(self, name: str) -> int | None:
        """Take a whole number above zero, or None if it is absent."""
        value = self.optional(name)
        number = None if value is None else read_whole(value)
        if value is not None and (number is None or number < 1):
            raise RequestRejected("malformed", f"{name} {quoted(value)} must be a whole number above zero")
        return number

    def moment(self, name: str, default_time: time = time.min) -> datetime | None:
        """Take a date with or without a time, or None if it is absent. A bare date is given `default_time`."""
        value = self.optional(name)
        if value is None:
            return None
        with suppress(ValueError):
            if len(value) <= len("2026-04-15"):
                found = datetime.combine(date.fromisoformat(value), default_time)
            else:
                found = datetime.fromisoformat(value)
            if 1970 < found.year < 2200:
                return found
        raise RequestRejected("malformed", f"{name} {quoted(value)} is not a date like 2026-04-15 or 20260415")

    def finish(self) -> None:
        """Refuse the request if any of its parameters has not been taken."""
        for name, _ in self._unread.values():
            raise RequestRejected("unsupported", f"the parameter {quoted(name)} is not supported; leave it out")


def text_of(value: object, name: str) -> str:
    """Return a single JSON value as text, and refuse one that is long or is not printable."""
    text = None if isinstance(value, list | dict) else str(value)
    if text is None or len(text) > _LONGEST or not text.isprintable():
        raise RequestRejected("malformed", f"{name} must be one printable value of up to {_LONGEST} characters")
    return text
