"""The fund's commands read what the half-year example leaves."""

import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest
from typer.testing import CliRunner

from rueda import InputError
from rueda.cli import build_app
from rueda.records.fund.history import events_in_file
from rueda_schemas.guarantees import FundRequirement
from tests.support.fund import audit
from tests.support.live import json_lines


def invoke(*arguments, code=0):
    result = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.stdout


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    script = Path(__file__).parents[2] / "examples" / "guarantee_fund.py"
    story = subprocess.run([sys.executable, script, folder], check=True, capture_output=True, text=True).stdout
    for words in ("is held", "Default D1 loses 90,000.00", "Rejected: M3 is in default", "deferred", "uncovered"):
        assert words in story
    return folder


@pytest.mark.parametrize("month", [f"2026-0{number}" for number in range(1, 7)])
def test_the_files_give_the_requirements_that_the_service_notified(example, month):
    notices = [each for each in events_in_file(example / "events.jsonl") if isinstance(each, FundRequirement)]
    notified = {each.operator: str(each.requirement) for each in notices if each.month == month}
    files = (example / "margins.csv", "--rates", example / "rates.csv")
    found = json_lines(invoke("fund", "requirement", *files, "--month", month, "--json"))
    assert len(notified) >= 3 and notified.items() <= {(each["operator"], each["requirement"]) for each in found}


def test_its_books_balance(example):
    assert audit(events_in_file(example / "events.jsonl"))["loss:D1"] == 139_100


def test_a_statement_brings_a_balance_forward_and_can_be_a_spreadsheet(example, tmp_path):
    asked = ("fund", "statement", "M2", "--events", example / "events.jsonl")
    assert "Contribution: 29,700.00; required: 29,700.00" in invoke(*asked)
    invoke(*asked, "--from", "2026-04-10", "--to", "2026-04-15", "--csv", tmp_path / "m2.csv")
    assert (tmp_path / "m2.csv").read_text(encoding="utf-8-sig").splitlines() == [
        "date;entry;detail;amount;trust;contribution",
        "2026-04-10;;Brought forward;;10000,00;24900,00",
        "2026-04-14;15;Debit: clearing:M2 to contribution:M2;1800,00;10000,00;26700,00",
    ]
    assert {event["operator"] for event in json_lines(invoke(*asked, "--json"))} == {"M2"}


def test_operators_that_fail_together_pay_nothing_for_each_other(example):
    asked = ("fund", "stress", "M1=70000,50", "M2=99700", "--events", example / "events.jsonl")
    first, second, payer = json_lines(invoke(*asked, "--json"))
    assert (first["shares"], second["shares"]) == ({"M4": "3300.50"}, {"M4": "14099.50"})
    assert Decimal(second["uncovered"]) == 60_000 - Decimal("14099.50")
    assert (payer["pays"], payer["left"], payer["to_restore"]) == ("17400.00", "0.00", "15000.00")
    assert "45,900.50" in invoke(*asked)


def test_slips_are_explained(example):
    source = ("--events", example / "events.jsonl")
    with pytest.raises(InputError, match="did you mean 'M1'"):
        invoke("fund", "stress", "m1=5", *source)
    with pytest.raises(InputError, match="line 1"):
        invoke("fund", "statement", "--events", example / "rates.csv")
    invoke("fund", "stress", "M1=10.000", *source, code=2)
    invoke("fund", "statement", "M2", "--member", "M1", *source, code=2)


def test_a_simulation_takes_the_funds_commands_as_a_table(example, tmp_path):
    (tmp_path / "script.csv").write_text(
        "at;user;type;id;operator;amount;date;kind;currency;balance;rate\n"
        "2026-06-15 11:00;S1;fund_payment;1;M1;20.000,00;;;;;\n"
        "2026-06-30 18:00;S1;margin_balances;1;M1;;31/03/2026;propios;pesos;40.000.000,00;\n"
        "2026-06-30 18:00;S1;fund_rate;2;;;30/06/2026;;;;40\n"
        "2026-07-02 09:00;;clock;;;;;;;;\n"
    )
    shown = " ".join(invoke("simulate", example / "venue.toml", tmp_path / "script.csv").split())
    assert "M1 authorised 10,000.00 10,000.00 30,000.00 20,000.00 2026-07-08" in shown
    assert "3 commands, 0 rejected" in shown
