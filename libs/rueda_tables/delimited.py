"""CSV and its relatives, streamed."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from rueda_base.errors import InputError
from rueda_tables.header import Header, find_header
from rueda_tables.model import Column, Record, TableOptions
from rueda_tables.text import END_OF_FILE, UserFile

_SEPARATORS = ";,\t|"  # a table of one column gets the first, which leaves decimal commas whole
_DECLARED = re.compile(r'\ufeff*"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_QUOTED_NUMBER = re.compile(r'"\s*[-+]?[0-9][0-9.,]*\s*"')
_LAST_LINE = "\0"  # never in the file, so it shows up inside a cell only if a quote was left open


@dataclass(frozen=True, slots=True)
class DelimitedText:
    file: UserFile
    encoding: str
    separator: str

    @property
    def name(self) -> str:
        return self.file.name

    def records(self) -> Iterator[Record]:
        with self.file.open_text(self.encoding) as stream:
            # Not strict, which would refuse a space after a closing quote. Open quotes are caught below instead.
            reader = csv.reader(chain(stream, [_LAST_LINE]), delimiter=self.separator, skipinitialspace=True)
            number = 1
            try:
                for cells in reader:
                    if reader.line_num > number and self._swallows_rows(cells):
                        raise self._open_quote(number)
                    if cells and cells[-1] != _LAST_LINE:
                        if END_OF_FILE in cells[-1]:
                            cells[-1] = cells[-1].rstrip(END_OF_FILE)
                        yield number, cells
                    number = reader.line_num + 1
            except csv.Error:
                raise InputError(
                    f"{self.name}, row {number}: a cell is over {csv.field_size_limit()} characters long; "
                    'look for a quote (") that is never closed'
                ) from None

    def quotes_numbers(self) -> bool:
        with self.file.open_text(self.encoding) as stream:
            return any(map(_QUOTED_NUMBER.search, stream))

    def _swallows_rows(self, cells: list[str]) -> bool:
        """Whether a cell of several lines runs to the end of the file, or holds a whole row's worth of separators."""
        row_worth = max(len(cells) - 1, 1)
        return cells[-1].endswith(_LAST_LINE) or any("\n" in c and c.count(self.separator) >= row_worth for c in cells)

    def _open_quote(self, number: int) -> InputError:
        return InputError(
            f'{self.name}, row {number}: a quote (") opens a cell that runs into the rows below; close it or remove it'
        )


def open_delimited(
    file: UserFile, columns: Sequence[Column], options: TableOptions
) -> tuple[DelimitedText, Header | None]:
    """The separator is the one that reveals the header, which is surer than counting characters."""
    encoding = file.find_encoding(options)
    with file.open_text(encoding) as stream:
        first_line = stream.readline(200)
    if first_line.lstrip().lower().startswith(("<html", "<!doctype", "<?xml", "<table")):
        raise InputError(f"{file.name} is a web page or XML; open it in a spreadsheet and save it as xlsx or CSV")
    declared = _DECLARED.fullmatch(first_line)
    candidates, errors = [], []
    for separator in declared[1] if declared else _SEPARATORS:
        source = DelimitedText(file, encoding, separator)
        try:
            candidates.append((source, find_header(source.records(), columns)))
        except InputError as error:  # quotes can look open under the wrong separator
            errors.append(error)
    if errors and not any(header and header.found for _, header in candidates):
        raise errors[0]
    return max(candidates, key=lambda pair: (*pair[1].rank, len(pair[1].titles)) if pair[1] else ())
