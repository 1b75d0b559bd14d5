"""CSV and its relatives, streamed."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TextIO

from rueda_base.errors import InputError
from rueda_tables.header import Header, find_header
from rueda_tables.model import Column, Record, TableOptions, warn
from rueda_tables.text import END_OF_FILE, UserFile

MAX_ROW_CHARACTERS = 2**20
_SEPARATORS = ";,\t|"  # a table of one column gets the first, which leaves decimal commas whole
_DECLARED = re.compile(r'\ufeff*"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_QUOTED_NUMBER = re.compile(r'"\s*[-+]?[0-9][0-9.,]*\s*"')
_LAST_LINE = "\0"  # never in the file, so it shows up inside a cell only if a quote was left open


@dataclass(frozen=True, slots=True)
class DelimitedText:
    """A text file, read with one encoding and one separator."""

    file: UserFile
    encoding: str
    separator: str

    @property
    def name(self) -> str:
        return self.file.name

    def records(self) -> Iterator[Record]:
        """Yield each row that is not an empty line, with the number of the line on which it starts."""
        with self.file.open_text(self.encoding) as stream:
            # Not strict, which would refuse a space after a closing quote. Open quotes are caught below instead.
            raw: list[str] = []
            lines = chain(self._lines(stream, raw), [_LAST_LINE])
            reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
            number = 1
            try:
                for cells in reader:
                    if reader.line_num > number:
                        self._check_quotes(number, cells, "".join(raw))
                    raw.clear()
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
        """Say whether any number in the file is in quotes."""
        with self.file.open_text(self.encoding) as stream:
            return any(map(_QUOTED_NUMBER.search, stream))

    def _lines(self, stream: TextIO, row: list[str]) -> Iterator[str]:
        """Yield the file's lines, and refuse a row that is too long.

        Each line is also added to `row`, which the caller clears once it has read a whole row.
        """
        size = 0
        while line := stream.readline(MAX_ROW_CHARACTERS + 1):
            size = size + len(line) if row else len(line)
            if size > MAX_ROW_CHARACTERS:
                raise InputError(
                    f"{self.name} has a row over the limit of {MAX_ROW_CHARACTERS:,} characters; is it a table?"
                )
            row.append(line)
            yield line

    def _check_quotes(self, number: int, cells: list[str], raw: str) -> None:
        """Refuse a row of several lines unless it is valid CSV, since otherwise a quote was left open."""
        separator = re.escape(self.separator)
        # After any spaces, a cell is in quotes, or does not begin with one, or is empty.
        cell = rf' *+(?:"(?:[^"]++|"")*+" *+|[^"\n{separator}][^\n{separator}]*+|)'
        if cells[-1].endswith(_LAST_LINE) or not re.fullmatch(rf"{cell}(?:{separator}{cell})*+\n?", raw):
            raise InputError(
                f'{self.name}, row {number}: a quote (") opens a cell that runs into the rows below; close or remove it'
            )
        later_lines = [line for text in cells for line in text.split("\n")[1:]]
        if len(cells) > 1 and any(line.count(self.separator) >= len(cells) - 1 for line in later_lines):
            warn(f"{self.name}, row {number}: a cell in quotes holds what looks like another row")


def open_delimited(
    file: UserFile, columns: Sequence[Column], options: TableOptions
) -> tuple[DelimitedText, Header | None]:
    """Find a text file's encoding, its separator and its header, which is None if the file is empty.

    The separator is the one that reveals the best header, which is surer than counting characters.
    """
    encoding = file.find_encoding(options)
    with file.open_text(encoding) as stream:
        first_line = stream.readline(200)
    if first_line.lstrip().lower().startswith(("<html", "<!doctype", "<?xml", "<table")):
        raise InputError(f"{file.name} is a web page or XML; open it in a spreadsheet and save it as xlsx or CSV")
    declared = _DECLARED.fullmatch(first_line)
    candidates = []
    errors = []
    for separator in declared[1] if declared else _SEPARATORS:
        source = DelimitedText(file, encoding, separator)
        try:
            candidates.append((source, find_header(source.records(), columns)))
        except InputError as error:  # quotes can look open under the wrong separator
            errors.append(error)
    if errors and not any(header and header.found for _, header in candidates):
        raise errors[0]
    # Of headers that rank alike, the one that splits into more cells wins. An empty tuple sorts before any rank.
    return max(candidates, key=lambda pair: (pair[1].rank, len(pair[1].titles)) if pair[1] else ())
