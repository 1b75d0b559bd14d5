"""Sheets of xlsx, xls and ods workbooks."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import BinaryIO
from zipfile import BadZipFile, ZipFile

from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetVisibleEnum

from rueda_base.errors import InputError
from rueda_tables.header import ROWS_SEARCHED, Header, find_header
from rueda_tables.model import Cell, Column, Record, TableOptions, fold
from rueda_tables.ods import filled_cells
from rueda_tables.text import MIB, UserFile
from rueda_tables.xlsx import extents, special_cells

MAX_WORKBOOK_BYTES = 50 * MIB
MAX_UNPACKED_BYTES = 200 * MIB
MAX_CELLS = 20_000_000


@dataclass(frozen=True, slots=True)
class Sheet:
    """One sheet's rows, held in memory. It has no separator, since its cells cannot shift."""

    name: str
    rows: list[list[Cell]]
    separator: str = ""

    def records(self) -> Iterator[Record]:
        return enumerate(self.rows, start=1)


def open_workbook(file: UserFile, columns: Sequence[Column], options: TableOptions) -> tuple[Sheet, Header | None]:
    """Read the sheet that has the table, as its user sees it, and find its header.

    Calamine reads the values. The few cells that it reports otherwise than they are shown are then corrected from the
    file itself, by `xlsx`, `xls` or `ods`.
    """
    file.refuse_over(MAX_WORKBOOK_BYTES)
    try:
        with file.open_bytes() as stream:
            in_ods = _survey(stream, file.name)
            stream.seek(0)
            with CalamineWorkbook.from_filelike(stream) as book:
                sheet = _choose_sheet(book, file.name, columns, options)
                name = file.name if len(book.sheet_names) == 1 else f"{file.name}, sheet {sheet.name!r}"
                rows = _rows(sheet, file.name)
                for row, position, shown in in_ods[sheet.name] or _special_cells(stream, sheet.name):
                    if row < len(rows) and position < len(rows[row]):
                        rows[row][position] = shown
                _fill_merged_cells(sheet, rows)
    except PasswordError:
        raise InputError(f"{file.name} is protected by a password; save a copy without it") from None
    except (InputError, KeyboardInterrupt):
        raise
    # Each parser has errors of its own, and a panic in calamine is no `Exception`.
    except BaseException as error:
        raise InputError(
            f"{file.name} is damaged or is not a workbook ({str(error)[:200]}); unpack it if it is an archive, "
            "or save it again as xlsx or CSV"
        ) from None
    source = Sheet(name, rows)
    return source, find_header(source.records(), columns)


def _survey(stream: BinaryIO, file: str) -> defaultdict[str, list[tuple[int, int, Cell]]]:
    """Refuse a zipped workbook that calamine would run out of memory on. Return an ods's special cells, by sheet."""
    found: defaultdict[str, list[tuple[int, int, Cell]]] = defaultdict(list)
    if stream.read(2) != b"PK":
        return found
    with ZipFile(stream) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{file} unpacks to over the limit of {MAX_UNPACKED_BYTES // MIB} MiB; save it as CSV")
        # The checksums also catch a part that is longer than it says.
        if spoilt := archive.testzip():
            raise BadZipFile(f"{spoilt} fails its checksum")
        for height, width in extents(archive):
            _check_extent(file, height, width)
        if "content.xml" not in archive.namelist():
            return found
        widths: Counter[str] = Counter()
        for sheet, rows, positions, shown in filled_cells(archive):
            widths[sheet] = max(widths[sheet], positions.stop)
            _check_extent(file, rows.stop, widths[sheet])
            if shown is not None:
                found[sheet] += [(row, position, shown) for row in rows for position in positions]
    return found


def _check_extent(file: str, height: int, width: int) -> None:
    if height * width > MAX_CELLS:
        raise InputError(
            f"{file} has a value as far as row {height:,} and column {width:,}, so a sheet spans over the limit of "
            f"{MAX_CELLS:,} cells; delete any stray cell there (Ctrl+End finds it), or save it as CSV"
        )


def _special_cells(stream: BinaryIO, sheet: str) -> Iterator[tuple[int, int, Cell]]:
    """Return the row, the column and the right value of each cell to correct in an xlsx or xls sheet."""
    stream.seek(0)
    if stream.read(2) == b"PK":
        return special_cells(stream, sheet)
    from rueda_tables.xls import special_cells as in_xls

    stream.seek(0)
    return in_xls(stream.read(), sheet)


def _choose_sheet(book: CalamineWorkbook, file: str, columns: Sequence[Column], options: TableOptions) -> CalamineSheet:
    """Return the sheet that the user named, or else the visible one that has the best header."""
    if options.sheet is not None:
        names = [name for name in book.sheet_names if name == options.sheet]
        names = names or [name for name in book.sheet_names if fold(name) == fold(options.sheet)]
        if len(names) != 1:
            choices = options.setting("sheet", *book.sheet_names)
            raise InputError(f"{file} has no sheet called {options.sheet!r}; use {choices}")
        return book.get_sheet_by_name(names[0])
    candidates = []
    for metadata in book.sheets_metadata:
        if metadata.visible == SheetVisibleEnum.Visible:
            sheet = book.get_sheet_by_name(metadata.name)
            candidates.append((sheet, find_header(enumerate(_rows(sheet, file, ROWS_SEARCHED), start=1), columns)))
    usable = [sheet.name for sheet, header in candidates if header and header.usable]
    if len(usable) > 1:
        raise InputError(
            f"{file} has this table on several sheets; choose one with {options.setting('sheet', *usable)}"
        )
    if not candidates:
        raise InputError(f"{file} has no visible sheet; name one with {options.setting('sheet', 'NAME')}")
    return max(candidates, key=lambda pair: pair[1].rank if pair[1] else ())[0]


def _rows(sheet: CalamineSheet, file: str, count: int | None = None) -> list[list[Cell]]:
    """Return a sheet's first `count` rows, or all of them, from its top left corner."""
    if sheet.end is None:
        return []
    _check_extent(file, sheet.end[0] + 1, sheet.end[1] + 1)
    return [[_cell(value) for value in row] for row in sheet.to_python(skip_empty_area=False, nrows=count)]


def _cell(value: object) -> Cell:
    """Return a value from calamine as a `Cell`: an exact number, or else text."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int):
        return Decimal(value)
    if isinstance(value, float) and math.isfinite(value):
        # A spreadsheet keeps 15 digits. What lies beyond them is binary noise, as in 0.1 + 0.2.
        return Decimal(int(value)) if value.is_integer() else Decimal(f"{value:.15g}")
    return value.isoformat() if isinstance(value, date) else str(value)


def _fill_merged_cells(sheet: CalamineSheet, rows: list[list[Cell]]) -> None:
    """Copy a cell that is merged downwards into each of its rows, since it is stored in the first alone."""
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
