"""From a cell to the value of its column's kind."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

from rueda_tables.dates import date_readings
from rueda_tables.header import Header
from rueda_tables.model import Cell, CellError, Column, Record, TableOptions, fold, warn
from rueda_tables.notation import Evidence, Notation
from rueda_tables.numbers import ColumnHabits, likely_decimal_mark, number_readings
from rueda_tables.writer import needs_guard

UNCALCULATED = "#FORMULA"
NUMERIC = ("integer", "decimal")
_TEMPORAL = ("date", "datetime")

_BOOLEANS = dict.fromkeys(("true", "yes", "y", "t", "verdadero", "si", "s", "v", "x", "1"), True)
_BOOLEANS |= dict.fromkeys(("false", "no", "n", "f", "falso", "0"), False)
_NO_VALUE = {"-", "--", "–", "—", "n/a", "na", "n/d", "s/d", "null", "none", "\\n"}
_SPREADSHEET_ERROR = re.compile(r"#(?:N/[AD]|[¡¿]?(?:REF|VALUE|VALOR|DIV/0|NUM|NULL|NULO|NAME|NOMBRE)[!?]|##+)")
_INVISIBLE = str.maketrans("\xa0\u202f\u2009\u2007", "    ", "\ufeff\u200b\u200e\u200f\u2060")
# Numbers that need no thought once the decimal mark is known. Three decimals are left out: they may be thousands.
_IS_PLAIN = {
    choice: re.compile(rf"-?[0-9]{{1,30}}(?:{mark}(?:[0-9]{{1,2}}|[0-9]{{4,30}}))?").fullmatch
    for choice, mark in (("point", r"\."), ("comma", ","))
} | {"": re.compile(r"-?[0-9]{1,30}").fullmatch}


def clean(cell: Cell) -> str:
    """Return a cell's text without padding, or the disguises that keep a spreadsheet from changing it."""
    if not isinstance(cell, str):
        return f"{cell:f}"
    text = (cell if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_INVISIBLE)).strip()
    if text.startswith(("'", '="')):
        if text[0] == "=" and text.endswith('"'):
            return text[2:-1].strip()
        if text[0] == "'" and (needs_guard(text[1:]) or text[1:2].isdigit()):
            return text[1:]
    return text


def could_hold(column: Column, cell: Cell) -> bool:
    """Say whether a cell makes sense in a column, under any notation."""
    text = column.tidy(clean(cell)) if column.tidy else clean(cell)
    if column.kind in NUMERIC:
        with suppress(CellError):
            values = number_readings(text).values()
            return any(column.kind == "decimal" or value == int(value) for value in values)
    if column.kind in _TEMPORAL:
        return bool(date_readings(text))
    if column.kind in ("boolean", "choice"):
        return fold(text) in _spellings(column)
    return True


def _spellings(column: Column) -> Mapping[str, object]:
    """Return the value of each folded spelling, for a column of choices or of booleans."""
    if column.choices is None:
        return _BOOLEANS
    others = {fold(other): value for value, spellings in column.choices.items() for other in spellings}
    return others | {fold(value): value for value in column.choices}


@dataclass
class CellParser:
    """The parser of one file's cells, which settles the file's decimal mark and date order as it goes.

    `source` names the file in messages. `records` starts another pass over its rows, for when a cell has two readings,
    and `is_plain` says whether the file is plain in the sense of `Column.plain_point`.
    """

    source: str
    header: Header
    options: TableOptions
    separator: str
    records: Callable[[], Iterator[Record]]
    is_plain: Callable[[], bool]

    def __post_init__(self) -> None:
        self._spellings = {column.name: _spellings(column) for _, column in self.header.found}
        self._numbers: Notation[Decimal] = Notation("decimal", self.options, self._find_decimal_mark)
        self._dates: Notation[datetime] = Notation("date_order", self.options, self._find_date_order)

    def parse(self, column: Column, cell: Cell, number: int) -> Any:
        """Return the value of a cell in the row `number`, or None if it is empty. Raise `CellError` for a bad one."""
        kind = column.kind
        if kind in NUMERIC and isinstance(cell, str):  # a short cut for nearly every new cell of a large file
            if kind == "decimal" and _IS_PLAIN[self._numbers.settled](cell):
                return Decimal(cell.replace(",", "."))
            if kind == "integer" and _IS_PLAIN[""](cell):
                return int(cell)
        text = column.tidy(clean(cell)) if column.tidy else clean(cell)
        if not text:
            return None
        if text == UNCALCULATED:
            raise CellError("is a formula with no saved result; open the workbook in a spreadsheet and save it")
        if text[0] == "#" and _SPREADSHEET_ERROR.fullmatch(text):
            raise CellError("is a spreadsheet's error, not a value; correct the cell")
        if kind == "text":
            return text
        if kind in ("boolean", "choice") and fold(text) in self._spellings[column.name]:
            return self._spellings[column.name][fold(text)]
        if not column.required and text.lower() in _NO_VALUE:
            return None
        if kind == "decimal":
            return cell if isinstance(cell, Decimal) else self._decimal(column, text, number)
        if kind == "integer":
            return self._integer(column, cell, text, number)
        if kind in _TEMPORAL:
            moment = self._moment(text, number)
            return moment.date() if kind == "date" else moment
        if column.choices is None:
            raise CellError("is neither yes nor no; write sí, no, true, false, 1 or 0")
        listed = (value + (f" ({', '.join(others)})" if others else "") for value, others in column.choices.items())
        raise CellError(f"is not known; use one of {', '.join(listed)}")

    def _decimal(self, column: Column, text: str, number: int) -> Decimal:
        if not (readings := number_readings(text)):
            raise CellError("is not a number; write it like 1234.5 or 1234,5")
        value = self._numbers.choose(readings, text, number)
        # A plain file's point is a decimal one in this column, so other cells must not make it a mark of thousands.
        is_against_point = column.plain_point and value != readings.get("point", value)
        if is_against_point and not self._numbers.given and self.is_plain():
            raise self._numbers.doubt(readings, "another cell has points between its thousands")
        return value

    def _integer(self, column: Column, cell: Cell, text: str, number: int) -> int:
        value = cell if isinstance(cell, Decimal) else self._decimal(column, text, number)
        if value != int(value):
            raise CellError(f"reads as {value}, which is not a whole number; write it with digits alone")
        # Whoever types a quantity of 1.000 beside a price of 98.5 is more likely to mean a thousand than one.
        if value.as_tuple().exponent == -3 and not self._numbers.given and len(number_readings(text)) > 1:
            raise self._numbers.doubt(number_readings(text), "a whole number seldom has three decimals")
        return int(value)

    def _moment(self, text: str, number: int) -> datetime:
        if readings := date_readings(text):
            return self._dates.choose(readings, text, number)
        if re.fullmatch(r"\d{5}(?:[.,]\d+)?", text):
            raise CellError("looks like a spreadsheet's day number; format the column as dates and save it again")
        raise CellError("is not a valid date; write it like 2026-04-15, 15/04/2026 or 2026-04-15 11:30:00")

    def _find_decimal_mark(self) -> Evidence | None:
        """Search the whole file for its decimal mark, and return the best evidence, if any.

        The best is a cell that has only one reading. Next is a cell of whose readings its column allows only one. The
        last is the way in which the columns write their numbers.
        """
        habits = {column.name: ColumnHabits(whole=column.kind == "integer") for _, column in self.header.found}
        implied = None
        for number, column, text in self._texts(NUMERIC):
            with suppress(CellError):  # reported when the reader reaches that row
                readings = number_readings(text)
                if len(readings) == 1:
                    return Evidence.of_cell(next(iter(readings)), text, number)
                if readings:
                    habits[column.name].note(text, readings)
                    implied = implied or self._implied_mark(column, readings, text, number)
        if implied:
            return implied
        mark = likely_decimal_mark(list(habits.values()), self.separator)
        # Whoever writes in Spanish may put points between thousands, whatever separates the cells.
        is_borne_out = any(habit.ungrouped or (habit.whole and habit.marks) for habit in habits.values())
        if mark == "point" and self.header.is_spanish and not is_borne_out:
            if not self.options.has_run:
                return None
            fix = self.options.setting("decimal", "point", "comma")
            warn(f"{self.source}: its points were read as decimals; settle it with {fix}")
        return Evidence(mark, "the rest of the file is written") if mark else None

    def _implied_mark(self, column: Column, readings: Mapping[str, Decimal], text: str, number: int) -> Evidence | None:
        """Return the mark that a column's own rules imply for a cell with two readings, if they imply one."""
        if readings["point"] == readings["comma"]:
            return None
        marks = [mark for mark, value in readings.items() if column.possible is None or column.possible(value)]
        if column.plain_point and self.is_plain():
            marks = ["point"]
        return Evidence.of_cell(marks[0], text, number) if len(marks) == 1 else None

    def _find_date_order(self) -> Evidence | None:
        """Search the whole file for a date that has only one reading."""
        for number, _, text in self._texts(_TEMPORAL):
            if len(readings := date_readings(text)) == 1:
                return Evidence.of_cell(next(iter(readings)), text, number)
        return None

    def _texts(self, kinds: tuple[str, ...]) -> Iterator[tuple[int, Column, str]]:
        """Yield the row, column and text of each cell of those kinds, but for one that repeats the cell above."""
        wanted = [(position, column) for position, column in self.header.found if column.kind in kinds]
        above: dict[int, str] = {}
        for number, cells in self.records():
            for position, column in wanted:
                cell = cells[position]
                if isinstance(cell, str) and cell != above.get(position):
                    above[position] = cell
                    yield number, column, clean(cell)
