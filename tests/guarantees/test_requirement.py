"""`rueda fund requirement` applies the formula to files of margins and rates."""

import json
import random
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

import openpyxl
import pytest
from typer.testing import CliRunner

from rueda import InputError
from rueda.cli import build_app
from tests.support.scenario import write_venue

HEADER = "date,operator,kind,currency,balance"
ROWS = [
    (date(2026, 3, 31), "Peñarol", "own", "USD", 1_234_567.89),
    (date(2026, 4, 15), "Peñarol", "third_party", "UYU", 16_160_000.5),
    (date(2026, 4, 15), "M2", "cel", "USD", 2_219_999),
]


@pytest.fixture
def run(tmp_path):
    def run(margins, *flags, rates="date,rate\n2026-06-30,40", month="2026-07"):
        if isinstance(margins, list):
            margins = "\n".join([HEADER, *margins])
        files = []
        for name, content in (("margins.csv", margins), ("rates.csv", rates)):
            if isinstance(content, str | bytes):
                (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
                content = tmp_path / name
            files.append(str(content))
        command = ["fund", "requirement", files[0], "--rates", files[1], "--month", month, *map(str, flags)]
        return CliRunner().invoke(build_app(), command, catch_exceptions=False)

    return run


def requirements(result):
    return {line["operator"]: Decimal(line["requirement"]) for line in map(json.loads, result.stdout.splitlines())}


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["2026-03-02,A,own,USD,330000"], 10_000),
        (["2026-03-02,A,own,USD,340000"], 10_200),
        (["2026-03-02,A,own,USD,499999.99", "2026-03-02,A,cel,USD,19999.99"], 14_850),
        # Own and third-party margins are added before they are rounded.
        (["2026-03-02,A,own,USD,505000", "2026-03-02,A,third_party,UYU,200000"], 15_300),
        # Thursday's balance stands for the holiday of 1 May and the weekend too.
        (["2026-04-30,A,own,USD,91000000", "2026-05-04,A,own,USD,0"], 120_000),
        (["2026-06-30,A,own,USD,91000000", "2026-07-01,A,own,USD,999000000"], 30_000),
        (["2019-01-02,A,own,USD,5", "2020-01-02,A,own,USD,1000000", "2018-01-02,A,own,USD,7"], 30_000),
        (["2026-03-02,A,own,USD,1000000", "2026-03-02,a,cel,USD,1000000", "2026-03-02,A,own,USD,1000000.0"], 45_000),
    ],
)
def test_the_formula(run, rows, expected):
    assert requirements(run(rows, "--json")) == {"A": expected}


def test_it_agrees_with_adding_up_every_day(run):
    chance, first = random.Random(1), date(2026, 4, 1)
    accounts = [(f"M{n}", k, c) for n in range(30) for k in ("own", "third_party", "cel") for c in ("USD", "UYU")]
    given = {
        account: {first + timedelta(chance.randint(-99, 99)): chance.randrange(10**7) for _ in range(8)}
        for account in accounts
    }
    rows = [f"{day},{','.join(account)},{n}" for account, balances in given.items() for day, n in balances.items()]
    chance.shuffle(rows)

    def average(operator, *kinds):
        total = 0
        for (name, kind, currency), balances in given.items():
            for day in (first + timedelta(n) for n in range(91) if name == operator and kind in kinds):
                balance = balances.get(max((each for each in balances if each <= day), default=None), 0)
                total += Fraction(balance, 40 if currency == "UYU" else 1)
        return total / 91 // 10_000

    names = {name for name, _, _ in accounts}
    expected = {n: max(10_000, average(n, "own", "third_party") * 300 + average(n, "cel") * 150) for n in names}
    assert requirements(run(rows, "--json")) == expected


def test_a_venue_can_round_the_contribution_instead(run, tmp_path):
    venue = write_venue(tmp_path, "bvm", "", '[guarantees]\nround_down = "contribution"')
    rows = ["2026-03-02,A,own,USD,999999", "2026-03-02,A,cel,USD,9999", "2026-03-02,B,own,USD,999999"]
    assert requirements(run(rows, "--json", "--venue", venue)) == {"A": 30_000, "B": 20_000}


def test_the_working_shows_each_day_and_each_step(run):
    result = run(["2026-06-26,A,own,USD,9100000", "2026-06-30,A,own,USD,0", "2026-06-30,A,own,UYU,364000000"])
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert sum(line.startswith("2026-") for line in lines) == 91
    for expected in (
        "2026-06-28 Sun 9,100,000.00 0.00 not a business day",
        "2026-06-29 Mon 9,100,000.00 0.00 no row, repeated: own USD",
        "average: (36,400,000.00 + 364,000,000.00 / 40) / 91 = 500,000.00",
        "Requirement, the greater of that and 10,000.00: USD 15,000.00",
    ):
        assert expected in lines
    assert "warning: A: the business day 2026-06-29 lacks a balance" in result.stderr


def test_files_give_the_same_result_however_they_were_saved(run, tmp_path):
    clean = run([",".join(map(str, row)) for row in ROWS], "--json", rates="date,rate\n2026-06-30,40.125").stdout
    spanish = (
        "Día;Operador;Tipo;Moneda;Saldo\r\n31/03/2026;Peñarol;Propios;U$S;1.234.567,89\r\n"
        "15/04/2026;Peñarol;Terceros;Pesos;16.160.000,50\r\n15/04/2026;M2;CEL;Dólares;2.219.999,00\r\n"
    )
    for rate in ("40.125", "40,125"):
        rates = f"Fecha;Cotización\r\n30/06/2026;{rate}\r\n".encode("cp1252")
        assert run(spanish.encode("cp1252"), "--json", rates=rates).stdout == clean
    assert run(spanish.encode("utf-16"), "--json", "--decimal", "comma", rates=rates).stdout == clean

    book = openpyxl.Workbook()
    for row in (["Márgenes del trimestre"], [], HEADER.split(","), *ROWS):
        book.active.append(row)
    sheet = book.create_sheet("BCU")
    for row in (["Fecha", "TC"], [datetime(2026, 6, 30), 40.125]):
        sheet.append(row)
    book.save(tmp_path / "both.xlsx")
    assert run(tmp_path / "both.xlsx", "--json", rates=tmp_path / "both.xlsx").stdout == clean
    assert json.loads(clean.splitlines()[1])["requirement"] == "47100.00"


@pytest.mark.parametrize(
    ("rows", "rates", "words"),
    [
        (["2019-04-15,A,own,USD,1", "2019-04-16,A,own,USD,1", "2019-04-15,A,own,USD,2"], [], "row 2 and 2 in row 4"),
        (["2026-04-15,A,own,USD,1"], ["2026-06-30,40", "2026-06-30,41"], "2026-06-30 is 40 in row 2 and 41 in row 3"),
        (["2026-04-15,A,own,USD,1"], ["2026-06-29,40", "2026-07-01,40"], "no rate for 2026-06-30"),
        (["2026-04-15,A,own,USD,1"], ["2026-06-30,40125"], "row 2: the rate 40125 must be below 1000"),
        (["2026-04-15,A,own,USD,-1"], [], "row 2: the balance -1 cannot be negative"),
        (["2026-04-15,A,own,USD,1000000000001"], [], "over the limit"),
        (["2026-04-15,A,own,ARS,1"], [], "row 2: currency 'ARS' is not known"),
        ([], [], "no balances"),
    ],
)
def test_a_fault_is_named(run, rows, rates, words):
    with pytest.raises(InputError, match=words):
        run(rows, rates="\n".join(["date,rate", *rates]))


def test_a_rate_from_a_holiday_is_not_taken_unless_the_venue_opened(run, tmp_path):
    rows, given = ["2025-12-30,A,own,UYU,40000000"], {"rates": "date,rate\n2026-03-31,40", "month": "2026-04"}
    with pytest.raises(InputError, match=r"no rate for 2026-03-27.*It has one for 2026-03-31"):
        run(rows, **given)
    venue = write_venue(tmp_path, "bvm", "", "[calendar]\nopen = [2026-03-31]")
    assert requirements(run(rows, "--json", "--venue", venue, **given)) == {"A": 30_000}
