"""A user's table, row by row, as typed values."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from os import PathLike
from typing import Any, Protocol

from rueda_base.errors import InputError
from rueda_tables.body import Body
from rueda_tables.cells import CellParser
from rueda_tables.delimited import DelimitedText, open_delimited
from rueda_tables.header import Header, check_header
from rueda_tables.model import Cell, CellError, Column, Record, Row, TableOptions, quote
from rueda_tables.numbers import contradicts
from rueda_tables.text import MIB, UserFile

MAX_TABLE_BYTES = 1024 * MIB
_CACHE_SIZE = 50_000  # distinct cells remembered per column
_NO_OPTIONS = TableOptions()


class _Source(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def separator(self) -> str: ...
    def records(self) -> Iterator[Record]: ...


def read_table(
    path: str | PathLike[str],
    columns: Sequence[Column],
    options: TableOptions = _NO_OPTIONS,
    *,
    exact: bool = False,
) -> Iterator[Row]:
    """The rows of a CSV file or a workbook, told apart by content.

    Other columns and rows of totals are passed over with a warning. An `exact` table is of settings: it is refused if
    a column looks like a slip for an optional one, and a complete row is data whatever its name, unless it is the last.

    The file and its header are checked at once, and each row as it is reached. A later row can show that an earlier
    one was misread, so read to the end before acting on any.
    """
    file = UserFile(path, MAX_TABLE_BYTES)
    source: _Source
    if file.is_workbook:
        from rueda_tables.workbook import open_workbook  # slow to import, and most files are CSV

        source, header = open_workbook(file, columns, options)
    else:
        source, header = open_delimited(file, columns, options)
    checked = check_header(header, source.name, columns, refuse_slips=exact)
    return _rows(source, checked, options, exact, lru_cache(lambda: _is_plain(source, checked, columns)))


def _is_plain(source: _Source, header: Header, columns: Sequence[Column]) -> bool:
    if not isinstance(source, DelimitedText) or source.separator != ",":
        return False
    return header.titles == [column.name for column in columns] and not source.quotes_numbers()


def _rows(
    source: _Source, header: Header, options: TableOptions, exact: bool, is_plain: Callable[[], bool]
) -> Iterator[Row]:
    name = source.name
    separator = source.separator

    def records() -> Iterator[Record]:
        return Body(name, header, separator, exact).rows(_with_clock(source.records(), header))

    # With one column no separator was seen, so it says nothing about the decimal mark.
    parser = CellParser(name, header, records, separator if len(header.titles) > 1 else "", options, is_plain)
    has_currency = any(column.name == "currency" for _, column in header.found)
    amounts = [at for at, column in header.found if has_currency and column.kind == "decimal"]
    plan: list[tuple[int, str, Column, dict[Cell, Any]]] = [(at, c.name, c, {}) for at, c in header.found]
    for number, cells in records():
        values = {}
        for position, key, column, cache in plan:
            cell = cells[position]
            if (value := cache.get(cell)) is None:
                try:
                    value = parser.parse(column, cell, number) if cell != "" else None
                except CellError as error:
                    raise InputError(f"{name}, row {number}: {header.titles[position]} {quote(cell)} {error}") from None
                if value is None:
                    if column.required:
                        raise InputError(
                            f"{name}, row {number}: {header.titles[position]} is empty; fill it in or delete the row"
                        )
                    continue
                if len(cache) < _CACHE_SIZE:
                    cache[cell] = value
            values[key] = value
        for position in amounts:
            if "currency" in values and contradicts(text := str(cells[position]), values["currency"]):
                raise InputError(
                    f"{name}, row {number}: {header.titles[position]} {quote(text)} is not in the row's currency, "
                    f"{values['currency']}; correct one of them"
                )
        yield Row(name, number, values)


def _with_clock(records: Iterator[Record], header: Header) -> Iterator[Record]:
    """Joins each time to its date."""
    if header.clock is None:
        yield from records
        return
    day, clock = header.clock
    for number, cells in records:
        if number > header.number and max(day, clock) < len(cells) and str(cells[clock]).strip()[:1].isdigit():
            joined = f"{str(cells[day]).strip().removesuffix('T00:00:00')} {str(cells[clock]).strip()}"
            cells = [*cells[:day], joined, *cells[day + 1 :]]
        yield number, cells
