"""The cells of an old Excel sheet that calamine reports differently from how the user sees them."""

import io
from collections.abc import Iterator

import xlrd

from rueda_tables.model import Cell, as_percent
from rueda_tables.xlsx import is_percent


def special_cells(content: bytes, sheet_name: str) -> Iterator[tuple[int, int, Cell]]:
    """Yield the row, the column and the value as shown of each percentage and each error."""
    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO(), ragged_rows=True)
    percent = {key for key, style in book.format_map.items() if is_percent(style.format_str or "")}
    sheet = book.sheet_by_name(sheet_name)
    for row in range(sheet.nrows):
        for column, cell in enumerate(sheet.row(row)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                yield row, column, "#N/A"
            elif cell.ctype == xlrd.XL_CELL_NUMBER and book.xf_list[cell.xf_index].format_key in percent:
                yield row, column, as_percent(cell.value)
