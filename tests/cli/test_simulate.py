"""`rueda simulate` plays the files that people bring to it, or says what is wrong with them."""

import openpyxl
import pytest

from rueda import InputError, load_venue
from rueda_market.venue_tables import read_price_vector
from rueda_tables import TableOptions
from tests.support.live import json_lines, rueda
from tests.support.scenario import instrument, write_venue

LINES = """\
{"at": "2026-04-15T11:00:00", "member": "M1", "type": "new", "id": "a", "symbol": "X", "account": "Peña", "side": "sell", "quantity": 1500, "price": 100.5}
{"at": "2026-04-15T14:00:01Z", "member": "M2", "type": "new", "id": "b", "symbol": "X", "account": "A", "side": "buy", "quantity": 1000, "price": "100.5"}
{"at": "2026-04-15T11:00:02", "member": "M2", "type": "cancel", "id": "c", "symbol": "X", "order": "a"}
{"at": "2026-04-15T18:00:00", "type": "clock"}
"""  # noqa: E501
SPANISH = """\
Órdenes del día

Fecha y hora;Agente;Tipo;ID;Especie;Comitente;Lado;Cantidad;Precio;Orden
15/04/2026 11:00:00;M1;Nueva;a;X;Peña;VENTA;1.500;100,50;
15/04/2026 11:00:01;M2;Nueva;b;X;A;Compra;1.000;100,50;
;;;;;;;;;
15/04/2026 11:00:02;M2;Cancelar;c;X;;;;;a
15/04/2026 18:00:00;;Reloj;;;;;;;
"""


@pytest.fixture
def venue_file(tmp_path):
    return write_venue(tmp_path, "bvm", instrument("X", "local", 100, 'isin = "UY0000000001"'))


def simulate(venue_file, name, content, *options, code=0):
    path = venue_file.parent / name
    if content is not None:
        path.write_bytes(content)
    return rueda("simulate", venue_file, path, *options, code=code)


def test_it_prints_events_or_a_summary_and_a_rejection_is_no_failure(venue_file):
    events = json_lines(simulate(venue_file, "day.jsonl", LINES.encode(), "--json").stdout)
    [trade] = [event for event in events if event["topic"] == "trades"]
    assert (trade["at"], trade["amount"], trade["seller"]["account"]) == (
        "2026-04-15T11:00:01-03:00",
        "1005.00",
        "Peña",
    )
    assert "3 commands, 1 rejected; 1 trades." in simulate(venue_file, "day.jsonl", None).stdout


def test_the_commands_give_the_same_day_however_they_were_saved(venue_file):
    workbook = openpyxl.Workbook()
    for line in SPANISH.splitlines():
        workbook.active.append([{"1.500": 1500, "1.000": 1000, "100,50": 100.5}.get(c, c) for c in line.split(";")])
    workbook.save(venue_file.parent / "day.xlsx")
    files = {"day.jsonl": LINES.encode(), "windows.jsonl": LINES.replace("\n", "\r\n").encode("utf-16")}
    files |= {"day.csv": SPANISH.encode("cp1252"), "day.xlsx": None}
    assert len({simulate(venue_file, name, content, "--json").stdout for name, content in files.items()}) == 1


@pytest.mark.parametrize(
    ("content", "explanation"),
    [
        (LINES + "{oops\n", "line 5"),
        (LINES.replace('"member": "M1", ', ""), "line 1: say who sends it"),
        (LINES.replace("2026-04-15T18", "2062-04-15T18"), "line 4: check the year"),
        (SPANISH.replace("15/04", "03/04"), "--date-order"),
        ("", "holds no commands"),
    ],
)
def test_a_bad_file_is_explained_before_anything_runs(venue_file, content, explanation):
    done = simulate(venue_file, "day.txt", content.encode(), "--json", code=2)
    assert (done.stdout, explanation in done.stderr) == ("", True)


def test_a_price_vector_opens_the_day(venue_file):
    vector = venue_file.parent / "vector.csv"
    vector.write_bytes(
        "Vector de precios\nCódigo ISIN;Precio limpio\nuy0000000001;100,75\nUY0000000002;99,1\n".encode("cp1252")
    )
    events = json_lines(simulate(venue_file, "day.jsonl", LINES.encode(), "--json", "--prices", vector).stdout)
    assert (
        next(event for event in events if event.get("phase") == "continuous" and "bids" in event)["static_price"]
        == "100.75"
    )

    venue = load_venue(venue_file)
    vector.write_text("code,price\nX,100.5\nX,101.5\n")
    with pytest.raises(InputError, match="another price in row 2"):
        read_price_vector(vector, map(venue.instrument, venue.issues.values()), TableOptions())
