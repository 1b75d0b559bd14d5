"""What a caller asks of a table, and what it gets back."""

import logging
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any, Literal

from rueda_base.errors import InputError

Kind = Literal["text", "integer", "decimal", "date", "datetime", "boolean", "choice"]
Cell = str | Decimal  # a workbook's numbers are already exact; everything else is text
Record = tuple[int, Sequence[Cell]]  # a row's number, as the user sees it, and its cells


@dataclass(frozen=True, slots=True)
class TableOptions:
    """What the user has said about a file. Whatever is None is worked out from the file.

    `hint` is how a message tells the user to set an option, from `{flag}` (date-order), `{key}` (date_order) and
    `{value}`. For the venue file it would be '[tables] {key} = "{value}"'.
    """

    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    hint: str = "--{flag} {value}"
    # This is set if a venue has run on the file. Then what earlier releases took without doubt gets only a warning.
    has_run: bool = False

    def __post_init__(self) -> None:
        for key, allowed in (("decimal", ("point", "comma")), ("date_order", ("dmy", "mdy"))):
            value = getattr(self, key)
            if value is not None and value not in allowed:
                raise InputError(f"{self.setting(key, value)} is not valid; use {self.setting(key, *allowed)}")

    def setting(self, key: str, *values: str) -> str:
        """Return the words with which the user would set an option to one of these values."""
        return " or ".join(self.hint.format(key=key, flag=key.replace("_", "-"), value=value) for value in values)


@dataclass(frozen=True, slots=True)
class Column:
    """A column to read. `required` means that its header and every cell must be there. The likeliest alias comes first.

    Two things can settle a number such as 5.125. `possible` says which values the column can hold at all. With
    `plain_point`, its point is the decimal mark in a plain file: one with commas between cells, exactly the columns'
    names as its header, and no number in quotes.
    """

    name: str
    kind: Kind
    aliases: Sequence[str] = ()
    required: bool = True
    choices: Mapping[str, Sequence[str]] | None = None  # each canonical value, and its other spellings
    possible: Callable[[Decimal], bool] | None = None
    plain_point: bool = False
    tidy: Callable[[str], str] | None = None  # turns a trade's words into a value of the kind

    def __post_init__(self) -> None:
        if (self.kind == "choice") != bool(self.choices):
            raise ValueError(f"column {self.name}: the kind 'choice' and `choices` go together")


@dataclass(slots=True)
class Row:
    """A row's values by canonical column name. Empty cells are absent."""

    source: str
    number: int
    values: dict[str, Any]

    @property
    def where(self) -> str:
        """Return the file and the row, to begin a message with."""
        return f"{self.source}, row {self.number}"


class CellError(Exception):
    """What is wrong with a cell, worded to follow its value. The reader adds the file, the row and the column."""


@lru_cache(maxsize=256)
def warn(text: str) -> None:
    """Warn the user, on standard error unless the program keeps a log. A file that is read twice is warned of once."""
    logging.getLogger("rueda.files").warning("warning: %s", text)


def fold(text: str) -> str:
    """Return text without letter case, accents, spaces or punctuation, for comparing names.

    Text that is all punctuation, such as "%", is only stripped of spaces at its ends.
    """
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold())) or text.strip()


def as_percent(fraction: float) -> Decimal:
    """Return the figure that a spreadsheet shows for a percentage, to the 15 digits that it keeps: 5 for 0.05."""
    return Decimal(f"{fraction * 100:.15g}")


def quote(cell: Cell) -> str:
    """Return a cell in quotes, cut short enough for a message."""
    text = str(cell).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
