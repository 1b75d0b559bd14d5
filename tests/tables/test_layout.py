"""A table's header and rows are found among its titles, notes and totals."""

from decimal import Decimal

import pytest

from rueda_base.errors import InputError
from rueda_tables import read_table
from tests.support.tables import COLUMNS, save_workbook, values

ROWS = [{"symbol": "AL30", "price": Decimal("98.5"), "lot": 100}, {"symbol": "GD35", "price": Decimal("71.25")}]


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
