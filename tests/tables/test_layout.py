from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pytest

from rueda_base.errors import InputError
from rueda_tables import Column, TableOptions, read_table, write_table

COLUMNS = [
    Column("symbol", "text", aliases=("especie",)),
    Column("price", "decimal", aliases=("último precio",)),
    Column("lot", "integer", required=False),
]
ROWS = [{"symbol": "AL30", "price": Decimal("98.5"), "lot": 100}, {"symbol": "GD35", "price": Decimal("71.25")}]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "t.csv"  # for workbooks too: the name does not count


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


@pytest.mark.parametrize(
    "text",
    [
        "symbol,price,lot\nAL30,98.5,100\nGD35,71.25,\n",
        "ESPECIE;Ultimo_Precio (U$S);Lot\r\nAL30;98,5;100\r\nGD35;71,25;\r\n\x1a",
        "lot\tsymbol\tprice\n100\tAL30\t98.5\n\tGD35\t71.25",
        "sep=|\nsymbol|price|lot\nAL30|98.5|100\nGD35|71.25|n/a",
        ' symbol , price , lot \n "AL30" , "98,5" , 100\nGD35\xa0,"71,25", ',
        "Precios, al cierre\nEspecie:;todas\n\n;symbol;;price;lot;\n;AL30;;98,5;100;\n;;;;;\n;GD35;;71,25;;",
        "symbol,price,lot\nAL30,98.5,100\n# page 2\nsymbol,price,lot\nGD35,71.25,",
        "symbol,price,lot\nAL30,98.5,100,\nGD35,71.25,,",
        "symbol,price,lot\nAL30,98.5,100\nGD35,71.25",
        "symbol,price,lot\nAL30,98.5,100\nGD35,71.25,\nTotal:,,100",
        'symbol,price,lot,note\nAL30,98.5,100,"two\nlines"\nGD35,71.25,,',
    ],
)
def test_layouts_of_one_table(path, text):
    path.write_bytes(text.encode())
    assert values(path) == ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty; it needs a header row with symbol"),
        ("AL30,98.5", "none of the first 100 rows is a header"),
        ("<html><table>", "is a web page"),
        ("symbol,cost\nAL30,1", r"row 1: the header lacks price \(or último precio\)"),
        ("symbol,price,Symbol\nAL30,1,A", r"columns 1 \('symbol'\) and 3 \('Symbol'\) both mean symbol"),
        ("symbol,price\nAL30,", "row 2: price is empty"),
        ("symbol,price\nAL30,98,5", "row 2: 'AL30,98,5' has 3 cells and the header has 2"),
        ("symbol,price,\nAL30,98,5,", "row 2: .* has 4 cells"),
        ("symbol,price,lot\nAL30,98,5,", "row 2: .* has 4 cells"),
        ("lot,price,symbol\n1,2.5,A\n1,2.5,B,", "row 3: .* has 4 cells"),
        ("symbol,price,lot\nAL30,100", "row 2: .* has 2 cells"),  # a price, or a lot?
        ('price,symbol\n1,"AL30\n2,GD35\n', "row 2: a quote"),
        ('price,symbol\n1,"AL30\n2,GD "35"\n3,X', "row 2: a quote"),
    ],
)
def test_refusals(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        values(path)


def test_a_slip_for_a_known_column_can_be_refused(path):
    path.write_text("symbol,price,lots\nAL30,1,5")
    with pytest.raises(InputError, match="'lots' is unknown; did you mean lot"):
        read_table(path, COLUMNS, exact=True)


def test_rows_are_numbered_as_the_user_sees_them(path):
    path.write_text('Title\n\nsymbol,price\n"A\nB",1\n\nC,2')
    assert [row.where for row in read_table(path, COLUMNS)] == [f"{path}, row 4", f"{path}, row 7"]
    save_workbook(path, Hoja=[[], [], [None, "symbol", "price"], [], [None, "A", 1]])
    assert [row.number for row in read_table(path, COLUMNS)] == [5]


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


@pytest.mark.parametrize(
    ("locale", "expected"),
    [
        ("es", 'a;b\r\n-1234,50;2026-04-15\r\n\'=1+1;\r\n1000;sí\r\n"x;y";2026-04-15 11:00:00\r\n'),
        ("en", 'a,b\r\n-1234.50,2026-04-15\r\n\'=1+1,\r\n1000,yes\r\n"x;y",2026-04-15 11:00:00\r\n'),
    ],
)
def test_written_bytes(path, locale, expected):
    rows = [
        [Decimal("-1234.50"), date(2026, 4, 15)],
        ["=1+1", None],
        [Decimal("1E+3"), True],
        ["x;y", datetime(2026, 4, 15, 11)],
    ]
    write_table(path, ["a", "b"], rows, locale=locale)
    assert path.read_bytes() == expected.encode("utf-8-sig")


@pytest.mark.parametrize("symbol", ["=A1", "+54", "-x", "@x", "'=A1", "007", "1E5", "3-4", "1234567890123456"])
def test_text_is_guarded_and_reads_back(path, symbol):
    write_table(path, ["symbol", "price"], [[symbol, Decimal("98.125")]])
    assert f"\n'{symbol};" in path.read_text(encoding="utf-8")
    assert values(path) == [{"symbol": symbol, "price": Decimal("98.125")}]


def test_a_failed_write_leaves_the_old_file(path):
    path.write_text("old")
    with pytest.raises(ZeroDivisionError):
        write_table(path, ["a"], ([1 // n] for n in (1, 0)))
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]
    with pytest.raises(InputError, match="cannot be written"):
        write_table(path.parent / "missing" / "t.csv", ["a"], [])
