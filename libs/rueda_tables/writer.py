"""CSV that a spreadsheet opens correctly with a double click."""

import csv
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime, time
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Literal

from rueda_base.errors import InputError

_ALTERED_BY_SPREADSHEETS = re.compile(
    r"""'*(?:
        \s*[-=+@] | [\t\r]                  # run as a formula
      | (?: 0\d+ | \d{12,} | \d+[eE]\d+     # a code that would lose digits
          | \d+(?:[.,]\d+)+                 # or be taken for a number
          | \d\d?(?:[-/:]\d+){1,2}          # or for a date or a time
        )\Z
    )""",
    re.VERBOSE,
)


def needs_guard(text: str) -> bool:
    """Whether a spreadsheet would run or change this text, unless an apostrophe came first."""
    return _ALTERED_BY_SPREADSHEETS.match(text) is not None


def write_table(
    path: str | os.PathLike[str],
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    locale: Literal["es", "en"] = "es",
) -> None:
    """Writes the whole file or leaves it as it was. Pass numbers and dates as such: a string is always kept as text."""
    target = Path(path)
    draft = target.parent / f".{target.name}.{os.urandom(4).hex()}.tmp"
    try:
        with draft.open("x", encoding="utf-8-sig", newline="") as stream:
            writer = csv.writer(stream, delimiter=";" if locale == "es" else ",", lineterminator="\r\n")
            writer.writerows([_format(value, locale) for value in row] for row in chain([header], rows))
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}); check its folder, and close it if a spreadsheet has it open"
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def format_number(value: float | Decimal, locale: str) -> str:
    digits = f"{Decimal(str(value)):f}"
    return digits.replace(".", ",") if locale == "es" else digits


def _format(value: object, locale: str) -> str:
    match value:
        case None:
            return ""
        case bool():
            return (("no", "sí") if locale == "es" else ("no", "yes"))[value]
        case int() | float() | Decimal():
            return format_number(value, locale)
        case datetime():
            return value.isoformat(sep=" ")
        case time():
            return value.isoformat()
    text = str(value)
    return f"'{text}" if needs_guard(text) else text
