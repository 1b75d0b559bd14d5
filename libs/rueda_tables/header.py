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
    number: int
    titles: list[str]
    found: list[tuple[int, Column]]  # by position
    missing: list[Column]  # the required ones that it lacks
    clock: tuple[int, int] | None = None  # the positions of a date and its time, where they are apart

    @property
    def usable(self) -> bool:
        return bool(self.found) and not self.missing

    @property
    def rank(self) -> tuple[bool, int]:
        return self.usable, len({column.name for _, column in self.found})

    @property
    def is_spanish(self) -> bool:
        return any(_SPANISH.search(fold(title)) for title in self.titles)

    def is_repeated_in(self, cells: Sequence[Cell]) -> bool:
        return [fold(str(cell)) for cell in cells if str(cell).strip()] == [
            fold(title) for title in self.titles if title
        ]


def find_header(records: Iterable[Record], columns: Sequence[Column]) -> Header | None:
    """The first row that names the most columns, or None if the table is empty."""
    spellings = {fold(alias): column for column in columns for alias in column.aliases}
    spellings |= {fold(column.name): column for column in columns}
    best, rows_between = None, 0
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
        # A title of one word can be a column's name too.
        is_under_title = best is not None and best.rank == header.rank == (True, 1) and not rows_between
        if best is None or header.rank > best.rank or is_under_title:
            best, rows_between = header, 0
        else:
            rows_between += 1
        if best.usable and best.rank[1] > 1:  # a later row is data, or the header of another table
            break
    return best


def check_header(header: Header | None, source: str, columns: Sequence[Column], *, refuse_slips: bool) -> Header:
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
        for title in unused if refuse_slips else ():
            if meant := _slip_for(title, absent):
                raise InputError(
                    f"{where}: the column {quote(title)} is unknown; did you mean {meant}? Rename or remove it"
                )
        names = ", ".join(map(quote, unused[:10])) + ", ..." * (len(unused) > 10)
        warn(f"{where}: passed over the column{'s' * (len(unused) > 1)} {names}")
    return header


def _one_for_each(header: Header, where: str) -> Header:
    """Where two titles could mean one thing, the exact name wins, and then the likelier alias."""
    found, clock, titles = [], None, header.titles
    for column in {column.name: column for _, column in header.found}.values():
        spellings = [fold(each) for each in (column.name, *column.aliases)]
        keys = {at: fold(_UNIT.sub("", titles[at])) for at, each in header.found if each is column}
        ranked = sorted(keys, key=lambda at: spellings.index(keys[at]) if keys[at] in spellings else 0)
        times, days = ([at for at in ranked if (keys[at] in _CLOCKS) == is_time] for is_time in (True, False))
        if column.kind == "datetime" and times and days and keys[days[0]] in ("fecha", "date"):
            clock, ranked = (days[0], times[0]), days
        first, *others = ranked
        if others and keys[others[0]] == keys[first]:
            raise InputError(
                f"{where}: columns {first + 1} ({quote(titles[first])}) and {others[0] + 1} "
                f"({quote(titles[others[0]])}) both mean {column.name}; remove or rename one"
            )
        found.append((first, column))
    return replace(header, found=sorted(found, key=lambda pair: pair[0]), clock=clock)


def _listed(columns: Sequence[Column]) -> str:
    needed = [column for column in columns if column.required] or columns
    return ", ".join(c.name + (f" (or {', '.join(c.aliases)})" if c.aliases else "") for c in needed)


def _slip_for(title: str, columns: Sequence[Column]) -> str | None:
    spellings = {fold(name): name for column in columns for name in (column.name, *column.aliases)}
    return next((spellings[each] for each in get_close_matches(fold(title[:100]), spellings, n=1, cutoff=0.82)), None)
