"""A user's table, row by row, as typed values.

People save tables from any spreadsheet, in any locale, with titles above and totals below. The reader takes whatever
has only one sensible meaning, and refuses the rest with the row, the cause and the fix. It works in four stages:

1. The file's first bytes say whether it is a workbook (`workbook`) or text (`text`, `delimited`). Either becomes a
   source of records, each a row's number and its cells, which can be read again from the start.
2. `header` finds the row that names the columns. That also settles a text's separator and a workbook's sheet: each is
   tried, and the one that reveals the best header wins.
3. `body` passes over blank rows, notes, totals and repeated headers, and refuses a row whose cells may have shifted.
4. `cells` turns each cell into a value of its column's kind.

A cell such as 1.250 or 03/04/2026 has two readings. A file has one decimal mark and one date order (`notation`), and
the first cell that has only one reading settles each. If a doubtful cell comes before that, stages 1 and 3 run again to
look ahead for evidence, and if there is none the user is asked to set an option.

Text is streamed, so a large CSV file is never held in memory. Most columns repeat a few values, so each remembers what
its cells have meant, and parses only those that are new.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from os import PathLike
from typing import TYPE_CHECKING, Any

from rueda_base.errors import InputError
from rueda_tables.body import Body
from rueda_tables.cells import CellParser
from rueda_tables.delimited import DelimitedText, open_delimited
from rueda_tables.header import Header, check_header
from rueda_tables.model import Cell, CellError, Column, Record, Row, TableOptions, quote
from rueda_tables.numbers import contradicts
from rueda_tables.text import MIB, UserFile

if TYPE_CHECKING:
    from rueda_tables.workbook import Sheet

MAX_TABLE_BYTES = 1024 * MIB
_CACHE_SIZE = 50_000  # distinct cells remembered per column
_NO_OPTIONS = TableOptions()


def read_table(
    path: str | PathLike[str],
    columns: Sequence[Column],
    options: TableOptions = _NO_OPTIONS,
    *,
    exact: bool = False,
) -> Iterator[Row]:
    """Return the rows of a CSV file or a workbook, which are told apart by their content.

    Other columns and rows of totals are passed over with a warning. An `exact` table is of settings: it is refused if
    a column looks like a slip for an optional one, and a complete row is data whatever its name, unless it is the last.

    The file and its header are checked at once, and each row as it is reached. A later row can show that an earlier
    one was misread, so read to the end before acting on any.
    """
    file = UserFile(path, MAX_TABLE_BYTES)
    source: DelimitedText | Sheet
    if file.is_workbook:
        from rueda_tables.workbook import open_workbook  # slow to import, and most files are CSV

        source, header = open_workbook(file, columns, options)
    else:
        source, header = open_delimited(file, columns, options)
    checked = check_header(header, source.name, columns, refuse_slips=exact)
    return _rows(source, checked, columns, options, exact=exact)


def _rows(
    source: "DelimitedText | Sheet", header: Header, columns: Sequence[Column], options: TableOptions, *, exact: bool
) -> Iterator[Row]:
    """Yield the data rows under a header that has been checked."""

    def records() -> Iterator[Record]:
        return Body(source.name, header, source.separator, exact=exact).rows(_with_clock(source.records(), header))

    @cache
    def is_plain() -> bool:
        """Say whether the file looks written by a program, as `Column.plain_point` asks. It reads the whole file."""
        if not isinstance(source, DelimitedText) or source.separator != ",":
            return False
        return header.titles == [column.name for column in columns] and not source.quotes_numbers()

    def fault(number: int, position: int, what: str) -> InputError:
        return InputError(f"{name}, row {number}: {header.titles[position]} {what}")

    name = source.name
    # With one column no separator was seen, so it says nothing about the decimal mark.
    separator = source.separator if len(header.titles) > 1 else ""
    parser = CellParser(name, header, options, separator=separator, records=records, is_plain=is_plain)
    has_currency = any(column.name == "currency" for _, column in header.found)
    amounts = [position for position, column in header.found if has_currency and column.kind == "decimal"]
    # Each column goes with the values of the cells that it has seen.
    plan: list[tuple[int, Column, dict[Cell, Any]]] = [(position, column, {}) for position, column in header.found]
    for number, cells in records():
        values = {}
        for position, column, seen in plan:
            cell = cells[position]
            if (value := seen.get(cell)) is None:
                try:
                    value = parser.parse(column, cell, number) if cell != "" else None
                except CellError as error:
                    raise fault(number, position, f"{quote(cell)} {error}") from None
                if value is None:
                    if column.required:
                        raise fault(number, position, "is empty; fill it in or delete the row")
                    continue
                if len(seen) < _CACHE_SIZE:
                    seen[cell] = value
            values[column.name] = value
        for position in amounts:
            if "currency" in values and contradicts(str(cells[position]), values["currency"]):
                what = f"{quote(cells[position])} is not in the row's currency, {values['currency']}"
                raise fault(number, position, f"{what}; correct one of them")
        yield Row(name, number, values)


def _with_clock(records: Iterator[Record], header: Header) -> Iterator[Record]:
    """Append each row's time to its date, if the table has them in two columns."""
    if header.clock is None:
        yield from records
        return
    day, clock = header.clock
    for number, cells in records:
        time = str(cells[clock]).strip() if max(day, clock) < len(cells) else ""
        if number > header.number and time[:1].isdigit():
            # A workbook may give a date as its midnight.
            joined = f"{str(cells[day]).strip().removesuffix('T00:00:00')} {time}"
            cells = [*cells[:day], joined, *cells[day + 1 :]]
        yield number, cells
