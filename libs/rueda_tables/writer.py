"""CSV that a spreadsheet opens correctly with a double click."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Literal

from rueda_base.errors import InputError
from rueda_base.private_files import write_private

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
# A spreadsheet that splits on another separator than ours ignores the quotes, and would start a cell there.
_INNER_FORMULA = re.compile(r"""(?<=[,;\t\r\n])(?=[ "]*[-=+@])""")
_NEEDS_QUOTES = re.compile(r'[,;\t\r\n"]')


def needs_guard(text: str) -> bool:
    """Say whether a spreadsheet would run or change this text, unless an apostrophe came first."""
    return _ALTERED_BY_SPREADSHEETS.match(text) is not None


def write_table(
    path: str | os.PathLike[str],
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    locale: Literal["es", "en"] = "es",
) -> None:
    """Write the whole file or leave it as it was. Pass numbers and dates as such: a string is always kept as text."""
    try:
        write_private(Path(path), codecs.iterencode(table_lines(header, rows, locale), "utf-8-sig"))
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}); check its folder, and close it if a spreadsheet has it open"
        ) from None


def table_lines(header: Sequence[str], rows: Iterable[Sequence[object]], locale: str) -> Iterator[str]:
    """Return a table's lines as CSV: with semicolons and decimal commas for "es", and otherwise commas and points."""
    separator = ";" if locale == "es" else ","
    return (separator.join([_format(value, locale) for value in row]) + "\r\n" for row in chain([header], rows))


def format_number(value: float | Decimal, locale: str) -> str:
    """Write a number with no exponent and no mark between its thousands, with the locale's decimal mark."""
    digits = f"{Decimal(str(value)):f}"
    return digits.replace(".", ",") if locale == "es" else digits


def _format(value: object, locale: str) -> str:
    """Write one cell. Text that a spreadsheet would run or change gets an apostrophe before it."""
    match value:
        case None:
            return ""
        case False:
            return "no"
        case True:
            return "sí" if locale == "es" else "yes"
        case int() | float() | Decimal():
            return format_number(value, locale)
        case datetime():
            return value.isoformat(sep=" ")
        case time():
            return value.isoformat()
    text = str(value)
    text = _INNER_FORMULA.sub("'", f"'{text}" if needs_guard(text) else text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
