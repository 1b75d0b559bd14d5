"""The rows under the header: which of them are data, and whether their cells line up with it."""

import re
from collections.abc import Iterable, Iterator, Sequence

from rueda_base.errors import InputError
from rueda_tables.cells import clean, could_hold
from rueda_tables.header import Header
from rueda_tables.model import Cell, Record, fold, quote, warn

_TOTALS = {"total", "totales", "totals", "subtotal", "totalgeneral", "grandtotal", "suma", "sumatotal", "sum"}
_TOTAL = re.compile(r"\W*(?:sub-? ?total(?:es|s)?|(?:gran |grand |suma )?total(?:es|s)?|suma?)\b(?!-\w)", re.IGNORECASE)
_NOTE = re.compile(r"(?:fuentes?|notas?|observaci[oó]n(?:es)?|sources?|notes?) ?:|\(?\*+\)?|\(\d\) \D", re.IGNORECASE)
_DIGITS = re.compile(r"-?[0-9.]+")
_CACHE_SIZE = 50_000


class Body:
    """One pass over the data rows. Each comes out at least as wide as the header's named columns."""

    def __init__(self, source: str, header: Header, separator: str, exact: bool) -> None:
        self._exact = exact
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
        ordinary: set[Cell] = set()  # labels that mark nothing special
        doubtful_total = None
        # A total can be named in place of any name.
        names = [at for at, column in self._columns.items() if at and column.kind == "text" and column.required]
        for number, cells in records:
            if number <= header_number:
                continue
            doubtful = None
            labels = [cells[0], *[cells[at] for at in names if at < len(cells)]]
            if not ordinary.issuperset(labels):
                filled = [text for text in map(clean, cells) if text]
                if not filled or (fold(filled[0]) == self._first_title and self._header.is_repeated_in(cells)):
                    continue
                total = next(filter(_TOTAL.match, [filled[0], *map(clean, labels[1:])]), None)
                if self._is_note(number, cells, filled) or (total and self._is_total(number, cells, total)):
                    continue
                if total:
                    doubtful = (number, total) if fold(total) in _TOTALS else None
                elif len(ordinary) < _CACHE_SIZE and clean(cells[0]):
                    ordinary.update(labels)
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

    def _is_note(self, number: int, cells: Sequence[Cell], filled: list[str]) -> bool:
        if filled[0][0] == "#" and len(filled) == 1 < self._width:
            return True
        if not (_NOTE.match(filled[0]) or (len(filled) == 1 and filled[0].count(" ") > 1)):
            return False
        if is_note := not self._is_complete(cells) or (len(filled) == 1 and bool(_NOTE.match(filled[0]))):
            warn(f"{self._source}, row {number}: passed over the note {quote(filled[0])}")
        return is_note

    def _is_total(self, number: int, cells: Sequence[Cell], label: str) -> bool:
        """A complete row of "Total Austral" is a firm's, and one of "Total M1" cannot be told from it."""
        if not self._is_complete(cells):
            return True
        if self._exact:
            return False
        is_total = fold(label) in _TOTALS or fold(label).startswith("subtotal")
        warn(f"{self._source}, row {number}: {quote(label)} was taken for {'a total' if is_total else 'a name'}")
        return is_total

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
