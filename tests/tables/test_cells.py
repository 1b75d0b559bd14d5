"""A cell is read as a number, a date or a text, by the notation that its file shows."""

from datetime import date, datetime
from decimal import Decimal

import pytest

from rueda_base.errors import InputError
from rueda_tables import Column, TableOptions, read_table

PRICES = [Column("price", "decimal"), Column("quantity", "integer", required=False)]


@pytest.fixture
def read(tmp_path):
    def read(text, columns, **options):
        path = tmp_path / "t.csv"
        path.write_text(text, encoding="utf-8")
        return [value for row in read_table(path, columns, TableOptions(**options)) for value in row.values.values()]

    return read


@pytest.fixture
def cells(read):
    def cells(kind, *texts, **options):
        choices = {"buy": ("compra", "c"), "third_party": ()} if kind == "choice" else None
        return read("\n".join(["x", *texts]), [Column("x", kind, choices=choices)], **options)

    return cells


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        *[
            ("decimal", text, Decimal("1234.5"))
            for text in ["1234.5", "1234,5", "1.234,50", "1,234.50", "1\xa0234,5", "1'234.5", "U$S 1.234,5", "1.2345E3"]
        ],
        *[("decimal", text, Decimal("-5.5")) for text in ["-5,5", "−5.5", "(5,50)", "$ -5.5", "-$5.5", "5,5-"]],
        ("decimal", "0.125", Decimal("0.125")),
        ("decimal", "1234,125", Decimal("1234.125")),
        ("decimal", "1.000.000", Decimal(1_000_000)),
        ("decimal", "8,5 %", Decimal("8.5")),
        ("integer", "100.0", 100),
        ("integer", "1.500", 1500),
        ("integer", "1E+06", 1_000_000),
        *[
            ("date", text, date(2026, 4, 15))
            for text in [
                *["2026-04-15", "20260415", "2026/4/15", "15/04/2026", "4/15/26", "15.4.26", "15-abr.-26"],
                *["miércoles, 15 de abril de 2026", "April 15th, 2026", "15APR2026", "15/04/2026 0:00"],
            ]
        ],
        ("date", "1 de setiembre de 2026", date(2026, 9, 1)),
        ("date", "mar 3 mar 2026", date(2026, 3, 3)),
        ("date", "04/04/55", date(2055, 4, 4)),
        ("datetime", "15/04/2026 1:05:09 p. m.", datetime(2026, 4, 15, 13, 5, 9)),
        ("datetime", "4/15/2026 12:05 AM", datetime(2026, 4, 15, 0, 5)),
        ("datetime", "2026-04-15 11:00:00.25", datetime(2026, 4, 15, 11, 0, 0, 250_000)),
        ("datetime", "2026-04-15T11:00:00-03:00", datetime.fromisoformat("2026-04-15T14:00Z")),
        ("datetime", "15/04/2026 11:00 UTC-3", datetime.fromisoformat("2026-04-15T14:00Z")),
        ("boolean", "SÍ", True),
        ("boolean", "Falso", False),
        ("choice", "COMPRA", "buy"),
        ("choice", "Third party", "third_party"),
        ("text", "\xa0007 ", "007"),
        ("text", '="007"', "007"),
        ("text", "Pen\u0303a", "Peña"),
    ],
)
def test_a_cell(cells, kind, text, value):
    (result,) = cells(kind, text)
    assert (result, type(result)) == (value, type(value))


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        *[
            ("decimal", text, "is not a number")
            for text in ["NaN", "inf", "1.23.4", "12 5", "1_000", "--5", "5 M", "-"]
        ],
        ("decimal", "1.23457E+11", "may have lost digits"),
        ("decimal", "1.000", "could be 1 with a decimal point or 1000 with a decimal comma.*--decimal comma"),
        ("integer", "1.000", "--decimal point"),
        ("integer", "1.5", "not a whole number"),
        ("date", "03/04/2026", "2026-04-03 with the day first or 2026-03-04 with the month first.*--date-order dmy"),
        *[("date", text, "not a valid date") for text in ["31/02/2026", "15/04", "15/04/206", "abril 2026"]],
        ("date", "46127", "day number"),
        ("datetime", "2026-04-15 25:00", "not a valid date"),
        ("datetime", "11:00:05", "not a valid date"),
        ("boolean", "quizás", "neither yes nor no"),
        ("choice", "hold", r"use one of buy \(compra, c\), third_party"),
        ("text", "#¡REF!", "spreadsheet's error"),
    ],
)
def test_a_bad_cell(cells, kind, text, message):
    with pytest.raises(InputError, match=rf"t\.csv, row 2: x '.*{message}"):
        cells(kind, text)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("price;quantity\n1.000;\n98,5;", "1000 98.5"),  # a later row
        ("price;quantity\n98.125;2.000.000", "98125 2000000"),  # another column
        ("price;quantity\n98,5;1.000", "98.5 1000"),
        ("price,quantity\n98.125,\n101.250,", "98.125 101.25"),  # the separator
        ("price;quantity\n98,125;1.500", "98.125 1500"),
        ("price,quantity\n98.500,100000", "98.5 100000"),  # thousands go unmarked in this file
        ("price,quantity\n98.000,\n1200,", "98 1200"),
    ],
)
def test_the_file_settles_its_decimal_mark(read, text, values):
    assert read(text, PRICES) == [Decimal(value) for value in values.split()]


@pytest.mark.parametrize(
    "text",
    [
        "price;quantity\n98.125;",
        "price\tquantity\n98.125\t",
        "price,quantity\n1.500,\n25.000,",
        "price,quantity\n1.250,\n850,",
        "price,quantity\n1.000,5000",
        "price,quantity\n98.125,1.500",
        "price,quantity\n98.5,1.000",
    ],
)
def test_a_doubtful_decimal_mark_is_asked_for(read, text):
    with pytest.raises(InputError, match="use --decimal point or --decimal comma"):
        read(text, PRICES)


def test_date_order_comes_from_any_row(cells):
    assert cells("date", "03/04/2026", "13/04/2026")[0] == date(2026, 4, 3)
    assert cells("date", "03/04/2026", "04/13/2026")[0] == date(2026, 3, 4)


def test_contradictions_name_both_rows(cells):
    with pytest.raises(InputError, match=r"row 4: x '2\.5' is written with a decimal point, but row 3 has '1,5'"):
        cells("decimal", "1.000", "1,5", "2.5")
    with pytest.raises(InputError, match=r"row 3: .* month first, but row 2 has '13/04/2026'"):
        cells("date", "13/04/2026", "04/13/2026")


def test_options(cells):
    assert cells("integer", "1.000", decimal="comma") == [1000]
    assert cells("integer", "1.000", decimal="point") == [1]
    assert cells("date", "03/04/2026", date_order="mdy") == [date(2026, 3, 4)]
    with pytest.raises(InputError, match="but --decimal comma reads it with a decimal comma"):
        cells("decimal", "98.5", decimal="comma")
    with pytest.raises(InputError, match=r'\[tables\] date_order = "dmy"'):
        cells("date", "03/04/2026", hint='[tables] {key} = "{value}"')
    with pytest.raises(InputError, match="--decimal coma is not valid"):
        TableOptions(decimal="coma")
