"""Finding the header among a table's first rows, and matching it to the columns asked for."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice

from rueda_base.errors import InputError
from rueda_tables.model import Cell, Column, Record, fold, quote
from rueda_tables.numbers import CURRENCY

ROWS_SEARCHED = 100
# Only a currency may be dropped from a title: "Saldo (miles)" is not the balance.
_UNIT = re.compile(rf"[(\[]\s*(?:en\s+|in\s+)?(?:{CURRENCY})\s*[)\]]\s*$", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Header:
    number: int
    titles: list[str]
    found: list[tuple[int, Column]]  # by position
    missing: list[Column]  # the required ones that it lacks

    @property
    def usable(self) -> bool:
        return bool(self.found) and not self.missing

    @property
    def rank(self) -> tuple[bool, int]:
        return self.usable, len({column.name for _, column in self.found})

    def is_repeated_in(self, cells: Sequence[Cell]) -> bool:
        return [fold(str(cell)) for cell in cells if str(cell).strip()] == [
            fold(title) for title in self.titles if title
        ]


def find_header(records: Iterable[Record], columns: Sequence[Column]) -> Header | None:
    """The first row that names the most columns, or None if the table is empty."""
    spellings = {fold(alias): column for column in columns for alias in column.aliases}
    spellings |= {fold(column.name): column for column in columns}
    best = None
    for number, cells in islice(records, ROWS_SEARCHED):
        titles = [str(cell).strip() for cell in cells]
        if not any(titles):
            continue
        found = [
            (position, column)
            for position, title in enumerate(titles)
            if (column := spellings.get(fold(title)) or spellings.get(fold(_UNIT.sub("", title))))
        ]
        names = {column.name for _, column in found}
        header = Header(number, titles, found, [c for c in columns if c.required and c.name not in names])
        if best is None or header.rank > best.rank:
            best = header
        if best.usable and best.rank[1] > 1:  # a later row is data, or the header of another table
            break
    return best


def check_header(header: Header | None, source: str, columns: Sequence[Column], *, refuse_unknown: bool) -> Header:
    if header is None:
        raise InputError(f"{source} is empty; it needs a header row with {_listed(columns)}")
    where = f"{source}, row {header.number}"
    shown = ", ".join([quote(title) for title in header.titles if title][:20])
    if not header.found:
        raise InputError(
            f"{source}: none of the first {ROWS_SEARCHED} rows is a header (row {header.number} has {shown}); add one "
            f"with {_listed(columns)}, in separate cells or separated by commas, semicolons, tabs or |"
        )
    if header.missing:
        raise InputError(f"{where}: the header lacks {_listed(header.missing)}; it has {shown}. Add or rename a column")
    positions: dict[str, int] = {}
    for position, column in header.found:
        if (first := positions.setdefault(column.name, position)) != position:
            raise InputError(
                f"{where}: columns {first + 1} ({quote(header.titles[first])}) and {position + 1} "
                f"({quote(header.titles[position])}) both mean {column.name}; remove or rename one"
            )
    if refuse_unknown:
        for position, title in enumerate(header.titles):
            if title and position not in positions.values():
                raise InputError(f"{where}: the column {quote(title)} is unknown; {_suggestion(title, columns)}")
    return header


def _listed(columns: Sequence[Column]) -> str:
    needed = [column for column in columns if column.required] or columns
    return ", ".join(c.name + (f" (or {', '.join(c.aliases)})" if c.aliases else "") for c in needed)


def _suggestion(title: str, columns: Sequence[Column]) -> str:
    spellings = {fold(name): name for column in columns for name in (column.name, *column.aliases)}
    if close := get_close_matches(fold(title), spellings, n=1, cutoff=0.75):
        return f"did you mean {spellings[close[0]]}? Rename or remove it"
    return f"remove it, or rename it to one of {', '.join(column.name for column in columns)}"
