"""Each day begins by announcing the orders and unsettled trades that it takes over, even after a restart."""

from datetime import date

import pytest
from msgspec import json

from rueda_market.unsettled import last_payment
from rueda_schemas import Annulment, Trade, topics
from rueda_schemas.carried import CarriedOrder, UnsettledTrade
from tests.support.carrying_over import DESK, day_with_an_iceberg, restart_services
from tests.support.scenario import THURSDAY


@pytest.fixture
def venue(tmp_path):
    return day_with_an_iceberg(tmp_path)


def test_every_service_begins_each_day_on_a_partition_whose_last_symbol_was_removed(venue):
    venue.send("S1", "delist_issue", symbol="PESOS")
    assert venue.send("S1", "remove_issue", symbol="PESOS").status == "accepted"
    venue.at("11:00", date(2026, 4, 21))
    assert [json.decode(venue.simulator.machines["closing", n].dump())["today"] for n in (0, 1)] == ["2026-04-21"] * 2
    assert venue.buy("M1", 100_000, 30, symbol="PESOS").reason == "unknown_symbol"


def test_a_caucion_is_announced_until_it_matures_and_cannot_be_annulled_meanwhile(venue):
    loan = venue.trade(100_000, 30, symbol="PESOS", term=7)
    venue.at("11:00", THURSDAY)
    late = venue.send("S1", "annul", symbol="PESOS", trade_id=loan.trade_id, ground="breach", reason="a fraud")
    assert late.reason == "unknown_order"
    announced = venue.at("11:00", date(2026, 4, 30)).events(UnsettledTrade, symbol="PESOS")
    assert [each.at.day for each in announced] == list(range(16, 23))
    assert {(last_payment(each.terms), each.terms.maturity_amount) for each in announced} == {
        (loan.maturity_date, loan.maturity_amount)
    }
    assert [each.trade_id for each in venue.events(UnsettledTrade, symbol="GGAL")] == ["20260415-GGAL-1-1"]
    assert [type(each) for each in venue.events(object, topics.TRADES)] == [Trade, Trade, Annulment, Trade]


def test_what_is_carried_over_outlasts_a_restart(venue):
    restart_services(venue)
    [order] = venue.at("11:00", THURSDAY).events(CarriedOrder)
    assert (order.value, order.annulled, order.amendments) == (9980, 5, (f"{DESK}-b", "by-another-way"))


def test_a_day_that_an_earlier_release_began_is_restated_once_on_the_upgrade(venue):
    venue.at("11:00", THURSDAY).simulator.gateway.context.state.restated = None
    for _ in range(2):
        restart_services(venue)
    assert [f"{each.at:%H:%M}" for each in venue.at("11:01").events(CarriedOrder)] == ["00:00", "11:00"]
