"""The fund's files of rates and margins are read as an office keeps them."""

from datetime import date
from decimal import Decimal

import pytest

from rueda import InputError
from rueda.records.fund.files import MarginFile, read_rates
from rueda_tables import TableOptions
from tests.support.office_files import PLAIN


def test_the_funds_files(save, caplog):
    rates = save("Fecha;Día;Moneda;Cotización\n27/03/2026;viernes;EUR;45,1\n27/03/2026;viernes;Dólar;39,32\n")
    assert read_rates(rates, PLAIN) == {date(2026, 3, 27): Decimal("39.32")}
    with pytest.raises(InputError, match="the rate 1450"):
        read_rates(save("Fecha;Cotización\n27/03/2026;1.450"), TableOptions(decimal="comma"))
    head = "Fecha;Operador;Tipo;Moneda;Saldo\n30/12/2025;Unión;propios;USD;U$S 5\n30/12/2025;"
    assert list(MarginFile(save(head + "Union;propios;USD;6"), PLAIN).accounts) == ["Unión", "Union"]
    assert "'Unión' and 'Union'" in caplog.text
    with pytest.raises(InputError, match="not in the row's currency"):
        MarginFile(save(head + "M1;propios;pesos;U$S 6"), PLAIN)
