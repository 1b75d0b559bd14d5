"""The rows under the header: which of them are data, and whether their cells line up with it."""

import re
from collections.abc import Iterable, Iterator, Sequence

from rueda_base.errors import InputError
from rueda_tables.cells import clean, could_hold
from rueda_tables.header import Header
from rueda_tables.model import Cell, Column, Record, fold, quote

_TOTALS = {"total", "totales", "totals", "subtotal", "totalgeneral", "grandtotal", "suma", "sumatotal", "sum"}
_FIGURE = Column("figure", "decimal")
_DIGITS = re.compile(r"-?[0-9.]+")
_CACHE_SIZE = 50_000


class Body:
    """One pass over the data rows. Each comes out at least as wide as the header's named columns."""

    def __init__(self, source: str, header: Header, separator: str) -> None:
        self._source = source
        self._header = header
        self._separator = separator  # empty for a workbook, whose cells cannot shift
        self._columns = dict(header.found)
        self._width = max(position for position, title in enumerate(header.titles) if title) + 1
        self._first_title = fold(next(title for title in header.titles if title))
        self._data_widths: set[int] = set()
        self._first_padded: Record | None = None  # empty cells past the header are harmless only if every row has them

    def rows(self, records: Iterable[Record]) -> Iterator[Record]:
        header_number, width = self._header.number, self._width
        ordinary: set[Cell] = set()  # first cells that mark nothing special
        doubtful_total = None
        for number, cells in records:
            if number <= header_number:
                continue
            doubtful = None
            if cells[0] not in ordinary:
                label = next(filter(None, map(clean, cells)), None)
                if label is None:
                    continue
                key = fold(label)
                if key in _TOTALS or key == self._first_title or label[0] == "#":
                    filled = [text for text in map(clean, cells) if text]
                    if self._header.is_repeated_in(cells) or (label[0] == "#" and len(filled) == 1 < width):
                        continue
                    if key in _TOTALS and all(could_hold(_FIGURE, text) for text in filled[1:]):
                        if not self._is_complete(cells):
                            continue
                        doubtful = number, label
                elif len(ordinary) < _CACHE_SIZE and clean(cells[0]):
                    ordinary.add(cells[0])
            doubtful_total = doubtful
            self._data_widths.add(len(cells))
            yield number, cells if len(cells) == width or not self._separator else self._aligned(number, cells)
        if len(self._data_widths) > 1 and self._first_padded:
            raise self._ragged(*self._first_padded)
        if doubtful_total:
            raise InputError(
                f"{self._source}, row {doubtful_total[0]}: {quote(doubtful_total[1])} looks like a row of totals; "
                "delete it, or move it up from the last place if it is data"
            )

    def _is_complete(self, cells: Sequence[Cell]) -> bool:
        for position, column in self._columns.items():
            text = clean(cells[position]) if position < len(cells) else ""
            if not could_hold(column, text) if text else column.required:
                return False
        return True

    def _aligned(self, number: int, cells: Sequence[Cell]) -> Sequence[Cell]:
        """Accepts a row of another width only where no value can have moved to a neighbour's column."""
        if len(cells) < self._width and self._only_lacks_its_end(cells):
            return [*cells, *[""] * (self._width - len(cells))]
        if len(cells) > self._width and self._only_has_padding(cells):
            if self._first_padded is None and len(cells) > len(self._header.titles):
                self._first_padded = number, cells
            return cells
        raise self._ragged(number, cells)

    def _ragged(self, number: int, cells: Sequence[Cell]) -> InputError:
        if len(cells) < self._width:
            fix = f"add the missing {self._separator!r} where a cell is empty, or delete the row if it is a note"
        else:
            fix = f'remove the extra {self._separator!r}, or put quotes (") around a value that contains one'
        return InputError(
            f"{self._source}, row {number}: {quote(self._separator.join(map(str, cells)))} has {len(cells)} "
            f"cell{'s' * (len(cells) != 1)} and the header has {self._width}, "
            f"so values may be in the wrong column; {fix}"
        )

    def _only_lacks_its_end(self, cells: Sequence[Cell]) -> bool:
        """Had a cell been left out further in, the last value would belong to a later column."""
        last = max(position for position, cell in enumerate(cells) if clean(cell))
        own = self._columns.get(last)
        for position in range(last + 1, last + 1 + self._width - len(cells)):
            later = self._columns.get(position)
            if could_hold(later, cells[last]) if later else own is None or own.kind == "text":
                return False
        return self._is_complete(cells)

    def _only_has_padding(self, cells: Sequence[Cell]) -> bool:
        if any(map(clean, cells[self._width :])):
            return False
        if len(cells) == len(self._header.titles):
            return True
        # Every row may end in a separator, but "98,5," could also be a price split at its decimal comma.
        return self._separator != "," or not any(
            column.kind == "decimal" and str(cells[at]).isdigit() and _DIGITS.fullmatch(str(cells[at + 1]))
            for at, column in self._columns.items()
        )
