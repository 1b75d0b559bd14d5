"""A table is written whole or not at all, and no spreadsheet takes its text for a formula."""

from datetime import date, datetime
from decimal import Decimal

import pytest

from rueda_base.errors import InputError
from rueda_tables import write_table
from tests.support.tables import values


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


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_separator_lets_a_spreadsheet_find_a_formula(tmp_path, separator):
    write_table(tmp_path / "t.csv", ["a", "b"], [("a", f"x{separator}=1+1{separator}")])
    assert not any(cell.lstrip('"').startswith("=") for cell in (tmp_path / "t.csv").read_text().split(separator))
