"""A small table of prices is written as a workbook here, and read back from any format."""

import openpyxl

from rueda_tables import Column, TableOptions, read_table

COLUMNS = [
    Column("symbol", "text", aliases=("especie",)),
    Column("price", "decimal", aliases=("último precio",)),
    Column("lot", "integer", required=False),
]


def values(path, columns=COLUMNS, **options):
    return [row.values for row in read_table(path, columns, TableOptions(**options))]


def save_workbook(path, formats=(), merged=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cell, number_format in formats:
        sheet[cell].number_format = number_format
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(path)
