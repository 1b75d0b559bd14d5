"""What a market allows goes by its rulebook's `[conventions]`, whatever the rulebook is called."""

import re
from importlib.resources import files

import pytest
from msgspec.structs import replace

from rueda import load_venue
from rueda.testing import open_sandbox
from rueda_gateway import day_roll
from rueda_matcher.machine import Matcher
from rueda_schemas import log
from tests.support.doors import as_live, logged_on
from tests.support.scenario import Scenario, instrument, write_venue

CLASSES = {"byma": "leader", "bvm": "local"}
# An oficialización rules icebergs out by itself.
NO_OFFICIALIZATION = "[rules]\nofficialization_seconds = false\n"


def venue_under(folder, like, name, edit=lambda text: text):
    """Write a venue whose own rulebook is a built-in one, edited and under another name."""
    text = (files("rueda_market") / f"rulebooks/{like}.toml").read_text(encoding="utf-8")
    (folder / "own.toml").write_text(edit(text).replace(f'name = "{like}"', f'name = "{name}"'), encoding="utf-8")
    return write_venue(folder, "own.toml", instrument("X", CLASSES[like], 100), NO_OFFICIALIZATION)


def iceberg(day):
    answer = day.buy("M1", 100, 100, display_quantity=10)
    return answer.reason or answer.status


@pytest.mark.parametrize(("like", "name", "expected"), [("bvm", "mine", "unsupported"), ("byma", "bvm", "accepted")])
def test_icebergs_go_by_the_setting_also_after_a_restart(tmp_path, like, name, expected):
    day = Scenario(venue_under(tmp_path, like, name)).at("11:00")
    assert iceberg(day) == expected
    for (_, partition), machine in day.simulator.machines.items():
        if isinstance(machine, Matcher):
            assert Matcher(partition, machine.dump()).state.icebergs == (expected == "accepted")


@pytest.mark.parametrize(("name", "expected"), [("bvm", "unsupported"), ("mine", "accepted")])
def test_a_rulebook_with_no_conventions_behaves_as_it_did_by_its_name(tmp_path, name, expected):
    path = venue_under(tmp_path, "bvm", name, lambda text: re.sub(r"(?s)\[conventions].*?\n\n", "", text))
    assert iceberg(Scenario(path).at("11:00")) == expected


def test_a_day_of_revision_2_refuses_icebergs_though_its_log_has_no_conventions(tmp_path, monkeypatch):
    apply = Matcher.apply

    def as_written_then(matcher, entry):
        apply(matcher, replace(entry, icebergs=True) if isinstance(entry, log.DayStart) else entry)

    monkeypatch.setattr(day_roll.log, "REVISION", 2)
    monkeypatch.setattr(Matcher, "apply", as_written_then)
    assert iceberg(Scenario(venue_under(tmp_path, "bvm", "bvm")).at("11:00")) == "unsupported"


def test_fix_names_the_exchange_as_the_rulebook_says(tmp_path):
    path = venue_under(tmp_path, "byma", "mine", lambda text: text.replace('"XMEV"', '"XASU"'))
    with open_sandbox(path, kafka=False) as market, logged_on(as_live(market), "M1", "DESK") as session:
        order = "35=D|11={}|1=A|55=X|54=1|38=1|40=2|44=100|207={}"
        session.send(order.format("a", "XASU"))
        session.expect("35=8|11=a|150=0|207=XASU")
        session.send(order.format("b", "XMEV"))
        session.expect("35=8|11=b|150=8")


@pytest.mark.parametrize(("rulebook", "currency"), [("byma", "ARS"), ("bvm", "UYU")])
def test_plain_pesos_in_a_venue_file_are_the_markets_own(tmp_path, rulebook, currency):
    balance = '[[balances]]\naccount = "A"\ncash = { pesos = 5 }\n'
    venue = load_venue(write_venue(tmp_path, rulebook, instrument("X", CLASSES[rulebook], 100) + balance))
    assert [each.cash for each in venue.balances["M1", "A"]] == [{currency: 5}]
