"""Icebergs, options and cauciones."""

from datetime import date
from decimal import Decimal

import pytest
from msgspec import json

from rueda import InputError, load_venue
from rueda.records.clearing.files import member_tables, write_reports
from rueda.records.clearing.legs import legs_of
from rueda_matcher.book import MOST_REFILLS
from rueda_matcher.machine import Matcher
from rueda_schemas import Annulment, Definition, Report, Trade, topics
from tests.support.scenario import OPTION, Scenario, instrument, write_venue

FRIDAY, MONDAY = date(2026, 4, 17), date(2026, 4, 20)
SHARE, PESOS = instrument("X", "leader", 1000, "lot = 5"), instrument("PESOS", "caucion", 30)


def market(folder, listed, day=None, rulebook="byma"):
    return Scenario(write_venue(folder, rulebook, listed)).at("11:00", day)


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"display_quantity": 7}, "bad_quantity"),
        ({"display_quantity": 0}, "bad_quantity"),
        ({"display_quantity": 105}, "bad_quantity"),
        ({"display_quantity": 5, "tif": "ioc"}, "unsupported"),
        ({"display_quantity": 5, "tif": "cpx"}, "unsupported"),
        ({"display_quantity": 100, "tif": "gtd", "expires": MONDAY}, None),
    ],
)
def test_what_an_iceberg_may_be(tmp_path, terms, reason):
    assert market(tmp_path, SHARE).buy("M1", 100, 1000, **terms).reason == reason


def test_montevideo_has_no_icebergs(tmp_path):
    day = market(tmp_path, instrument("X", "local", 100), rulebook="bvm")
    assert day.buy("M1", 100, 100, display_quantity=10).reason == "unsupported"


def test_what_is_hidden_reaches_no_public_topic(tmp_path):
    """Two days that differ only in the hidden quantity publish the same bytes."""

    def published(quantity):
        day = market(tmp_path, SHARE)
        order = day.sell("M1", quantity, 1000, display_quantity=20, tif="gtd", expires=MONDAY).order
        day.buy("M2", 30, 1000)
        day.send("M1", "amend", order=order, quantity=quantity - 100)
        day.at("12:00").send("S1", "start_auction")
        day.buy("M2", 45, 1001)
        assert day.depth().indicative.volume == 45
        day.send("S1", "end_auction")
        assert day.at("11:00", FRIDAY).depth().offers[0].quantity == 20
        return [json.encode(event) for topic, event in day.log if topic in topics.PUBLIC]

    assert published(1000) == published(77_775)


def test_a_huge_iceberg_with_a_tiny_part_costs_a_bounded_number_of_trades(tmp_path):
    day = market(tmp_path, SHARE)
    for member in ("M1", "M3"):
        day.sell(member, 10**12, 1000, display_quantity=5)
    day.buy("M2", 15 * 10**11, 1000)
    trades = day.events(Trade)
    assert len(trades) == MOST_REFILLS + 2 and sum(each.quantity for each in trades) == 15 * 10**11
    assert day.depth().offers[0].quantity == 5


def test_an_option_is_for_its_contract_size_and_is_delisted_after_its_expiry(tmp_path):
    day = market(tmp_path, OPTION, FRIDAY)
    trade = day.trade(3, "90.001")
    assert (trade.amount, trade.settlement_date, day.phase()) == (Decimal("27000.30"), MONDAY, "continuous")
    lasting = day.buy("M1", 1, 50, tif="gtd", expires=date(2026, 5, 1))
    assert day.at("11:00", MONDAY).buy("M1", 1, 50).reason == "market_closed"
    assert day.life(lasting) == ["accepted", "cancelled"] and day.events(Definition)[-1].standing == "unlisted"
    assert day.send("S1", "list_issue").reason == "too_late"


@pytest.mark.parametrize(
    ("listed", "words"),
    [
        (instrument("X", "option", 1, 'right = "put"'), "needs underlying and strike and expires"),
        (instrument("X", "leader", 1, "strike = 5"), "only the class option takes strike"),
    ],
)
def test_an_options_terms_are_checked(tmp_path, listed, words):
    with pytest.raises(InputError, match=words):
        load_venue(write_venue(tmp_path, "byma", listed))


def test_a_caucion_has_a_book_only_for_the_terms_that_are_used(tmp_path):
    day = market(tmp_path, PESOS, FRIDAY)
    assert day.events(Definition)[-1].open_terms[:6] == (3, 4, 5, 6, 7, 10)
    reasons = {term: day.sell("M1", 1000, 30, term=term).reason for term in (0, 1, 2, 3, 14, 119, 121)}
    assert reasons == {0: "unsupported", 121: "unsupported", 3: None, 119: None} | dict.fromkeys(
        (1, 2, 14), "market_closed"
    )
    state = Matcher(0, day.simulator.machines["matcher", 0].dump()).state.securities["PESOS"]
    assert sorted(state.books) == [1, 3, 119] and state.open_terms
    assert day.at("17:30").buy("M2", 1000, 30, term=4).reason == "market_closed"
    assert [each.status for each in day.events(Report, "reports.M1", leaves=0, reason=None)] == ["expired"] * 2
    assert day.at("10:00", MONDAY).buy("M2", 1000, 30, term=4).reason == "market_closed"


def test_both_legs_of_a_caucion_are_in_the_days_files(tmp_path):
    day = market(tmp_path, PESOS, FRIDAY)
    kept, void = day.trade(1_000_001, "36.5", term=3), day.trade(500, 30, term=3)
    day.send("S1", "annul", trade_id=void.trade_id, ground="error", reason="a slip")
    assert (kept.maturity_date, kept.maturity_amount) == (MONDAY, Decimal("1003001.00"))
    assert day.events(Report, status="annulled")[0].fill.maturity_amount == Decimal("501.23")
    write_reports(day.events(Trade | Annulment), FRIDAY, tmp_path, "en")

    def rows(name):
        return (tmp_path / f"{FRIDAY}-{name}.csv").read_text(encoding="utf-8-sig").splitlines()

    assert rows("obligations")[1:] == [
        "M3,PESOS,ARS,2026-04-17,0,0,0,1000001.00,0.00,0.00,-1000001.00",
        "M3,PESOS,ARS,2026-04-20,0,0,0,0.00,1003001.00,0.00,1003001.00",
        "M4,PESOS,ARS,2026-04-17,0,0,0,0.00,1000001.00,0.00,1000001.00",
        "M4,PESOS,ARS,2026-04-20,0,0,0,1003001.00,0.00,0.00,-1003001.00",
    ]
    assert rows("boletos")[2].endswith("-1000001.00,ARS,2026-04-17,2026-04-20,1003001.00")
    assert [row[3] for row in member_tables(list(legs_of([kept])), "en", MONDAY)["obligations"][1]] == [MONDAY] * 2
