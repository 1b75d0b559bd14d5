"""A file of bids is read as an office keeps it, with its totals, notes, percentages and errors."""

from decimal import Decimal

import pytest

from rueda import InputError
from tests.support.office_files import BIDS, PERCENT, bids, ods, xls


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (BIDS + "Total;2 agentes;400;99\n", "taken for a total"),
        (BIDS.replace("b2", "x;Subtotal M1;100;99,5\nb2"), "taken for a total"),
        (BIDS + "Total de ofertas;;400;\n;;;\nFuente: mesa de dinero;;;\n", "the note"),
        (BIDS + "(*) sujeto a confirmación\nLos precios son por cada 100\n", "the note"),
        (BIDS.replace("Precio", "Precio;Monto").replace("99,5", "99,5;9950").replace("98", "98;29400"), "'Monto'"),
        ('bid,member,quantity,limit,nota\nb1,M1,100,99.5,"a, b, c, d, e\nf"\nb2,M2,300,98,\n', "'nota'"),
    ],
)
def test_what_is_no_bid_is_passed_over_with_a_warning(save, caplog, text, warning):
    assert bids(save(text)) == [("b1", 100, Decimal("99.5")), ("b2", 300, 98)]
    assert warning in caplog.text


def test_a_quote_that_is_closed_by_chance_hides_no_bid(save):
    with pytest.raises(InputError, match="row 2: a quote"):
        bids(save('bid,member,quantity,limit,a,b\nb1,M1,1,9,"urgente\nb2,M2,1,9,dice "ok",\n'))


def test_percentages_and_errors_are_read_alike_in_every_workbook(tmp_path):
    error = '<table:table-cell office:value-type="string" office:string-value="" calcext:value-type="error"/>'
    for good, bad in (
        (ods(tmp_path / "a", PERCENT), ods(tmp_path / "b", error)),
        (xls(tmp_path / "c", False), xls(tmp_path / "d", True)),
    ):
        assert bids(good, "rate") == [("b1", 600, Decimal("5.25"))]
        with pytest.raises(InputError, match="spreadsheet's error"):
            bids(bad, "rate")
