"""A workbook's sheets and cells are read as its user sees them."""

from datetime import date, datetime
from decimal import Decimal

import pytest

from rueda_base.errors import InputError
from rueda_tables import Column, read_table
from tests.support.tables import COLUMNS, save_workbook, values


@pytest.mark.parametrize(
    ("kind", "stored", "number_format", "value"),
    [
        ("decimal", 0.1, "General", Decimal("0.1")),
        ("decimal", 0.1 + 0.7, "General", Decimal("0.8")),
        ("decimal", 98.125, "General", Decimal("98.125")),
        ("decimal", 0.085, "0.00%", Decimal("8.5")),
        ("decimal", 8.5, '0.0"%"', Decimal("8.5")),
        ("decimal", "1.234,5", "@", Decimal("1234.5")),
        ("integer", 1e15, "General", 10**15),
        ("text", 1234.0, "General", "1234"),
        ("boolean", False, "General", False),
        ("date", date(2026, 4, 3), "dd/mm/yyyy", date(2026, 4, 3)),
        ("datetime", datetime(2026, 4, 3, 11, 0, 5), "dd/mm/yyyy hh:mm:ss", datetime(2026, 4, 3, 11, 0, 5)),
    ],
)
def test_workbook_cells(path, kind, stored, number_format, value):
    save_workbook(path, formats=[("A2", number_format)], Hoja=[["x"], [stored]])
    assert values(path, [Column("x", kind)]) == [{"x": value}]


@pytest.mark.parametrize(("stored", "message"), [("#DIV/0!", "spreadsheet's error"), ("=1+1", "no saved result")])
def test_a_broken_workbook_cell_is_not_an_empty_one(path, stored, message):
    save_workbook(path, Hoja=[["symbol", "price", "lot"], ["A", 1, stored]])
    with pytest.raises(InputError, match=f"row 2: lot .*{message}"):
        values(path)


def test_a_merged_cell_applies_to_each_of_its_rows(path):
    save_workbook(path, merged=["C2:C3"], Hoja=[["symbol", "price", "lot"], ["A", 1, 100], ["B", 2]])
    assert [row["lot"] for row in values(path)] == [100, 100]


def test_choosing_a_sheet(path):
    march, april = ([["symbol", "price"], ["A", price]] for price in (3, 4))
    save_workbook(path, Portada=[["Precios"]], Vacía=[], Marzo=march)
    assert [row.where for row in read_table(path, COLUMNS)] == [f"{path}, sheet 'Marzo', row 2"]
    save_workbook(path, Marzo=march, Abril=april)
    assert values(path, sheet="abril") == [{"symbol": "A", "price": 4}]
    for sheet in (None, "Mayo"):
        with pytest.raises(InputError, match="--sheet Marzo or --sheet Abril"):
            values(path, sheet=sheet)


def test_a_damaged_workbook(path):
    save_workbook(path, Hoja=[["symbol", "price"]])
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="is damaged"):
        values(path)
