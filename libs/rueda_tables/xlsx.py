"""The cells of an xlsx sheet that calamine reports differently from how the user sees them.

It gives 5% as 0.05, and an error or a formula that was never calculated as an empty cell.
"""

import re
from collections.abc import Iterator
from typing import BinaryIO
from xml.etree import ElementTree
from zipfile import ZipFile

from rueda_tables.cells import UNCALCULATED
from rueda_tables.model import Cell, as_percent

_BUILT_IN_PERCENT_FORMATS = {"9", "10"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # a quoted or escaped % is only decoration
_FILLED = re.compile(rb'<(?:\w{1,9}:)?c [^<>]{0,99}?\br="([A-Z]{1,9})(\d{1,12})"[^<>]{0,200}(?<!/)>')
_REFERENCE = re.compile(r"([A-Z]+)(\d+)")


def special_cells(stream: BinaryIO, sheet_name: str) -> Iterator[tuple[int, int, Cell]]:
    """Yield each such cell's row and column, from 0, and what to read there. Another format has none."""
    with ZipFile(stream) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        percent_styles = _percent_styles(archive)
        with archive.open(_sheet_path(archive, sheet_name)) as sheet:
            for _, element in ElementTree.iterparse(sheet):
                if element.tag.endswith("}row"):
                    yield from _special_in_row(element, percent_styles)
                    element.clear()


def extents(archive: ZipFile) -> Iterator[tuple[int, int]]:
    """Yield the last row and the last column that hold anything, for each sheet, without parsing its XML."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            height = 0
            letters = set()
            for cell in _FILLED.finditer(archive.read(name)):
                height = max(height, int(cell[2]))
                letters.add(cell[1].decode())
            yield height, max(map(_column_number, letters), default=0)


def is_percent(number_format: str) -> bool:
    """Say whether a number format shows its number as a percentage."""
    return "%" in _LITERAL.sub("", number_format)


def _column_number(letters: str) -> int:
    """Return a column's number from its letters: A is 1, and AA is 27."""
    return int(sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))))


def _special_in_row(row: ElementTree.Element, percent_styles: set[str]) -> Iterator[tuple[int, int, Cell]]:
    """Yield a row's errors, percentages and formulas that were never calculated."""
    namespace = row.tag.removesuffix("row")
    for cell in row:
        # A cell's type is "n" for a number and "e" for an error. It holds its value in `v`, and any formula in `f`.
        kind = cell.get("t", "n")
        value = cell.findtext(namespace + "v")
        shown: Cell
        if kind == "e":
            shown = value or "#N/A"
        elif kind == "n" and not value and cell.find(namespace + "f") is not None:
            shown = UNCALCULATED
        elif kind == "n" and value and cell.get("s", "0") in percent_styles:
            shown = as_percent(float(value))
        else:
            continue
        if reference := _REFERENCE.fullmatch(cell.get("r", "")):
            yield int(reference[2]) - 1, _column_number(reference[1]) - 1, shown


def _percent_styles(archive: ZipFile) -> set[str]:
    """Return the numbers of the workbook's cell styles that show a percentage."""
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = _BUILT_IN_PERCENT_FORMATS | {
        custom.get("numFmtId", "")
        for custom in styles.iterfind("{*}numFmts/{*}numFmt")
        if is_percent(custom.get("formatCode", ""))
    }
    return {str(index) for index, xf in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if xf.get("numFmtId") in formats}


def _sheet_path(archive: ZipFile, name: str) -> str:
    """Return the path, inside the archive, of the sheet that has this name."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    ids = {sheet.get("name"): value for sheet in sheets for key, value in sheet.items() if key.endswith("}id")}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {link.get("Id"): link.get("Target", "") for link in links}[ids[name]]
    return target[1:] if target.startswith("/") else f"xl/{target}"
