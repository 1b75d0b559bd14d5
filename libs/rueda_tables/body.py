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
    """One pass over the rows under a header. `source` names the file in messages, and `exact` is as in `read_table`."""

    def __init__(self, source: str, header: Header, separator: str, *, exact: bool) -> None:
        self._exact = exact
        self._source = source
        self._header = header
        self._separator = separator  # empty for a workbook, whose cells cannot shift
        self._columns = dict(header.found)
        self._width = max(position for position, title in enumerate(header.titles) if title) + 1
        self._first_title = fold(next(title for title in header.titles if title))
        # The first row with empty cells past the header. They are harmless only if every row has as many.
        self._first_padded: Record | None = None

    def rows(self, records: Iterable[Record]) -> Iterator[Record]:
        """Yield the rows that are data, each at least as wide as the header's named columns."""
        data_widths = set()
        # A total is labelled in the first cell, or in place of any required name.
        names = [at for at, column in self._columns.items() if at > 0 and column.kind == "text" and column.required]
        # Labels that have been seen on rows of data. Nearly every row has only these, and needs no closer look.
        ordinary: set[Cell] = set()
        # The number and label of the latest data row, if it is called "Total" or the like and was kept all the same.
        doubtful_total = None
        for number, cells in records:
            if number <= self._header.number:
                continue
            total = None
            labels = [cells[0], *[cells[at] for at in names if at < len(cells)]]
            if not ordinary.issuperset(labels):
                filled = [text for text in map(clean, cells) if text]
                if not filled or (fold(filled[0]) == self._first_title and self._header.is_repeated_in(cells)):
                    continue
                total = next(filter(_TOTAL.match, [filled[0], *map(clean, labels[1:])]), None)
                if self._is_note(number, cells, filled) or (total and self._is_total(number, cells, total)):
                    continue
                if not total and len(ordinary) < _CACHE_SIZE and clean(cells[0]):
                    ordinary.update(labels)
            doubtful_total = (number, total) if total and fold(total) in _TOTALS else None
            data_widths.add(len(cells))
            is_aligned = len(cells) == self._width or not self._separator
            yield number, cells if is_aligned else self._aligned(number, cells)
        if len(data_widths) > 1 and self._first_padded:
            raise self._ragged(*self._first_padded)
        if doubtful_total:
            raise InputError(
                f"{self._source}, row {doubtful_total[0]}: {quote(doubtful_total[1])} looks like a row of totals; "
                "delete it, or move it up from the last place if it is data"
            )

    def _is_note(self, number: int, cells: Sequence[Cell], filled: list[str]) -> bool:
        """Say whether a row is a comment or a note, and warn of a note. `filled` is its cells that are not empty."""
        first = filled[0]
        is_alone = len(filled) == 1
        if is_alone and first.startswith("#") and self._width > 1:
            return True
        is_marked = _NOTE.match(first) is not None
        is_sentence = is_alone and first.count(" ") > 1
        is_note = (is_marked and is_alone) or ((is_marked or is_sentence) and not self._is_complete(cells))
        if is_note:
            warn(f"{self._source}, row {number}: passed over the note {quote(first)}")
        return is_note

    def _is_total(self, number: int, cells: Sequence[Cell], label: str) -> bool:
        """Say whether a row whose label begins like a total is one.

        An incomplete row is a total. A complete one is data in an `exact` table. Elsewhere it is a total only if the
        label is just a word for one or begins with "subtotal", since "Total Austral" is a firm, and the user is warned
        either way.
        """
        if not self._is_complete(cells):
            return True
        if self._exact:
            return False
        is_total = fold(label) in _TOTALS or fold(label).startswith("subtotal")
        warn(f"{self._source}, row {number}: {quote(label)} was taken for {'a total' if is_total else 'a name'}")
        return is_total

    def _is_complete(self, cells: Sequence[Cell]) -> bool:
        """Say whether a row has every required cell, and nothing that its column could not hold."""
        for position, column in self._columns.items():
            text = clean(cells[position]) if position < len(cells) else ""
            is_fit = could_hold(column, text) if text else not column.required
            if not is_fit:
                return False
        return True

    def _aligned(self, number: int, cells: Sequence[Cell]) -> Sequence[Cell]:
        """Return a row of another width, padded, if no value can have moved to a neighbour's column; else refuse it."""
        if len(cells) < self._width and self._only_lacks_its_end(cells):
            return [*cells, *[""] * (self._width - len(cells))]
        if len(cells) > self._width and self._only_has_padding(cells):
            if self._first_padded is None and len(cells) > len(self._header.titles):
                self._first_padded = number, cells
            return cells
        raise self._ragged(number, cells)

    def _ragged(self, number: int, cells: Sequence[Cell]) -> InputError:
        """Return the error for a row that has too few cells or too many."""
        if len(cells) < self._width:
            fix = f"add the missing {self._separator!r} where a cell is empty, or delete the row if it is a note"
        else:
            fix = f'remove the extra {self._separator!r}, or put quotes (") around a value that contains one'
        return InputError(
            f"{self._source}, row {number}: {quote(self._separator.join(map(str, cells)))} has {len(cells)} "
            f"{'cell' if len(cells) == 1 else 'cells'} and the header has {self._width}, "
            f"so values may be in the wrong column; {fix}"
        )

    def _only_lacks_its_end(self, cells: Sequence[Cell]) -> bool:
        """Say whether the cells that a short row lacks must be its last ones.

        Had one been left out further in, the row's last value would belong to a later column. So no column within reach
        may be able to hold it. A column that is not read could hold anything, and then only the value's own column can
        vouch for it, which one of free text cannot.
        """
        last = max(position for position, cell in enumerate(cells) if clean(cell))
        is_vouched_for = last in self._columns and self._columns[last].kind != "text"
        lacking = self._width - len(cells)
        for position in range(last + 1, last + 1 + lacking):
            later = self._columns.get(position)
            may_belong_there = could_hold(later, cells[last]) if later else not is_vouched_for
            if may_belong_there:
                return False
        return self._is_complete(cells)

    def _only_has_padding(self, cells: Sequence[Cell]) -> bool:
        """Say whether a long row's extra cells are empty, and are not the result of a value split in two."""
        if any(map(clean, cells[self._width :])):
            return False
        if len(cells) == len(self._header.titles):
            return True
        # Every row may end in a separator, but "98,5," could also be a price split at its decimal comma.
        return self._separator != "," or not any(
            column.kind == "decimal" and str(cells[at]).isdigit() and _DIGITS.fullmatch(str(cells[at + 1]))
            for at, column in self._columns.items()
        )
