"""A user's table, row by row, as typed values."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from os import PathLike
from typing import Any, Literal, Protocol

from rueda_base.errors import InputError
from rueda_tables.body import Body
from rueda_tables.cells import CellParser
from rueda_tables.delimited import DelimitedText, open_delimited
from rueda_tables.header import Header, check_header
from rueda_tables.model import Cell, CellError, Column, Record, Row, TableOptions, quote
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
    unknown: Literal["ignore", "refuse"] = "ignore",
) -> Iterator[Row]:
    """The rows of a CSV file or a workbook, told apart by content. `unknown` is for columns not asked for.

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
    checked = check_header(header, source.name, columns, refuse_unknown=unknown == "refuse")
    return _rows(source, checked, options, lru_cache(lambda: _is_plain(source, checked, columns)))


def _is_plain(source: _Source, header: Header, columns: Sequence[Column]) -> bool:
    if not isinstance(source, DelimitedText) or source.separator != ",":
        return False
    return header.titles == [column.name for column in columns] and not source.quotes_numbers()


def _rows(source: _Source, header: Header, options: TableOptions, is_plain: Callable[[], bool]) -> Iterator[Row]:
    name = source.name
    separator = source.separator

    def records() -> Iterator[Record]:
        return Body(name, header, separator).rows(source.records())

    # With one column no separator was seen, so it says nothing about the decimal mark.
    parser = CellParser(header.found, records, separator if len(header.titles) > 1 else "", options, is_plain)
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
        yield Row(name, number, values)
