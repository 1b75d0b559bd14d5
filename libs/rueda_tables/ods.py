"""The cells of an ods sheet that calamine reports differently from how the user sees them: percentages and errors."""

from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

from rueda_tables.model import Cell, as_percent

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def filled_cells(archive: ZipFile) -> Iterator[tuple[str, range, range, Cell | None]]:
    """Yield the sheet, rows and columns of each run of equal cells, and what to read there instead, or None."""
    sheet = ""
    rows = range(0)
    with archive.open("content.xml") as content:
        for event, element in ElementTree.iterparse(content, ("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                sheet = element.get(f"{_TABLE}name", "")
                rows = range(0)
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                rows = range(rows.stop, rows.stop + int(element.get(f"{_TABLE}number-rows-repeated", 1)))
                columns = range(0)
                for cell in element:
                    columns = range(columns.stop, columns.stop + int(cell.get(f"{_TABLE}number-columns-repeated", 1)))
                    if len(cell) or cell.get(f"{_OFFICE}value-type"):
                        yield sheet, rows, columns, _shown(cell)
                element.clear()


def _shown(cell: ElementTree.Element) -> Cell | None:
    if cell.get(_CALC_TYPE) == "error":
        return "#N/A"
    if cell.get(f"{_OFFICE}value-type") == "percentage":
        return as_percent(float(cell.get(f"{_OFFICE}value", 0)))
    return None
