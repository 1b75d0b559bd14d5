"""Finding the header among a table's first rows, and matching it to the columns asked for."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import islice

from rueda_base.errors import InputError
from rueda_tables.model import Cell, Column, Record, fold, quote, warn
from rueda_tables.numbers import CURRENCY

ROWS_SEARCHED = 100
# Only a currency may be dropped from a title: "Saldo (miles)" is not the balance.
_UNIT = re.compile(rf"[(\[]\s*(?:en\s+|in\s+)?(?:{CURRENCY})\s*[)\]]\s*$", re.IGNORECASE)

_SPANISH = re.compile(r"agente|cantidad|cierre|cotizaci|cuenta|especie|fecha|moneda|monto|oferta|precio|saldo|simbolo")
_CLOCKS = ("hora", "time", "hour")


@dataclass(frozen=True, slots=True)
class Header:
    """A row taken as a table's header: its number, its titles, and which of the columns asked for they name."""

    number: int
    titles: list[str]
    found: list[tuple[int, Column]]  # by position
    missing: list[Column]  # the required ones that it lacks
    clock: tuple[int, int] | None = None  # the positions of a date and its time, where they are apart

    @property
    def usable(self) -> bool:
        """Say whether it names some column, and every required one."""
        return bool(self.found) and not self.missing

    @property
    def named(self) -> int:
        """Return how many different columns it names."""
        return len({column.name for _, column in self.found})

    @property
    def rank(self) -> tuple[bool, int]:
        """Return a key by which a better header sorts later."""
        return self.usable, self.named

    @property
    def is_spanish(self) -> bool:
        """Say whether any title has one of the Spanish words that such tables usually have."""
        return any(_SPANISH.search(fold(title)) for title in self.titles)

    def is_repeated_in(self, cells: Sequence[Cell]) -> bool:
        """Say whether a row repeats the header, as each page of a printed report does."""
        filled = [fold(str(cell)) for cell in cells if str(cell).strip()]
        return filled == [fold(title) for title in self.titles if title]


def find_header(records: Iterable[Record], columns: Sequence[Column]) -> Header | None:
    """Return the best header among a table's first rows, or None if the table is empty.

    The search ends at the first row that is usable and names more than one column.
    """
    spellings = {fold(alias): column for column in columns for alias in column.aliases}
    spellings |= {fold(column.name): column for column in columns}
    best = None
    follows_best = False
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
        missing = [column for column in columns if column.required and column.name not in names]
        header = Header(number, titles, found=found, missing=missing)
        # A table's title can be one word that is a column's name too. Then the header is the row just under it.
        is_under_title = follows_best and header.usable and header.named == 1
        if best is None or header.rank > best.rank or is_under_title:
            best = header
        follows_best = best is header
        if best.usable and best.named > 1:  # a later row is data, or the header of another table
            break
    return best


def check_header(header: Header | None, source: str, columns: Sequence[Column], *, refuse_slips: bool) -> Header:
    """Refuse a header that is absent or lacks a column, and return it with one position for each column.

    Unknown titles get a warning. With `refuse_slips`, one that looks like a misspelling of an absent column is refused.
    """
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
    header = _one_for_each(header, where)
    used = {*dict(header.found), *(header.clock or ())}
    if unused := [title for position, title in enumerate(header.titles) if title and position not in used]:
        absent = [column for column in columns if column not in dict(header.found).values()]
        for title in unused:
            meant = _slip_for(title, absent) if refuse_slips else None
            if meant:
                raise InputError(
                    f"{where}: the column {quote(title)} is unknown; did you mean {meant}? Rename or remove it"
                )
        names = ", ".join(map(quote, unused[:10])) + (", ..." if len(unused) > 10 else "")
        warn(f"{where}: passed over the {'column' if len(unused) == 1 else 'columns'} {names}")
    return header


def _one_for_each(header: Header, where: str) -> Header:
    """Choose one position for each column. Of two titles for it, the exact name wins, and then the likelier alias.

    The exception is a column of date and time with one title for each part, whose two positions become `clock`.
    """
    found = {}
    clock = None
    for column in {column.name: column for _, column in header.found}.values():
        spellings = [fold(name) for name in (column.name, *column.aliases)]
        keys = {at: fold(_UNIT.sub("", header.titles[at])) for at, named in header.found if named is column}
        ranked = sorted(keys, key=lambda at: spellings.index(keys[at]) if keys[at] in spellings else 0)
        times = [at for at in ranked if keys[at] in _CLOCKS]
        days = [at for at in ranked if keys[at] not in _CLOCKS]
        if column.kind == "datetime" and times and days and keys[days[0]] in ("fecha", "date"):
            clock = (days[0], times[0])
            ranked = days
        first, *others = ranked
        if others and keys[others[0]] == keys[first]:
            raise InputError(
                f"{where}: columns {first + 1} ({quote(header.titles[first])}) and {others[0] + 1} "
                f"({quote(header.titles[others[0]])}) both mean {column.name}; remove or rename one"
            )
        found[first] = column
    return replace(header, found=sorted(found.items()), clock=clock)


def _listed(columns: Sequence[Column]) -> str:
    """Name the required columns with their aliases, or all the columns if none is required."""
    needed = [column for column in columns if column.required] or columns
    return ", ".join(c.name + (f" (or {', '.join(c.aliases)})" if c.aliases else "") for c in needed)


def _slip_for(title: str, columns: Sequence[Column]) -> str | None:
    """Return the name or alias of which a title looks like a misspelling, if there is one."""
    spellings = {fold(name): name for column in columns for name in (column.name, *column.aliases)}
    matches = get_close_matches(fold(title[:100]), spellings, n=1, cutoff=0.82)
    return spellings[matches[0]] if matches else None
