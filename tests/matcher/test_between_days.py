"""Closes, set prices, corporate actions and changes of hours carry over into later trading."""

from datetime import timedelta
from decimal import Decimal

import pytest

from rueda_schemas import Report, Trade
from tests.support.scenario import FRIDAY, MONDAY, THURSDAY, WEDNESDAY

GTD = {"tif": "gtd", "expires": "2026-04-30"}


def test_ii_a_term_that_did_not_trade_starts_from_the_standard_terms_close(make_day):
    day = make_day()
    stale = day.sell("M1", 5, 970, term=0, **GTD)
    day.trade(10, 1028)
    day.at("11:00", THURSDAY)
    assert day.depth(term=0).reference_price == 1028
    assert day.life(stale) == ["accepted", "cancelled:price_band"]
    day.trade(10, 1030, term=0)
    assert day.at("18:00").close(term=0)[0] == "1030"
    assert day.at("11:00", FRIDAY).depth(term=0).reference_price == 1030


def test_a_corrected_close_reaches_the_terms_that_follow_it(make_day):
    day = make_day()
    trade = day.trade(10, 1028)
    asked = day.at("11:00", THURSDAY).send("S1", "annul", trade_id=trade.trade_id, ground="breach", reason="a slip")
    day.send("G1", "consent", requester="S1", request=asked.id)
    assert (day.depth(term=0).reference_price, day.depth().reference_price) == (1000, 1000)


def test_a_price_set_after_the_days_trades_outlasts_the_night(make_day):
    day = make_day()
    day.trade(10, 1010)
    high = day.buy("M1", 5, 1000)
    day.send("S1", "set_price", price="100", source="a correction")
    assert day.life(high) == ["accepted", "cancelled:price_band"]
    assert day.at("18:00").close()[0] == "1010"
    assert day.at("11:00", THURSDAY).depth().reference_price == day.depth(term=0).reference_price == 100
    assert day.at("18:00").close() == ("100", "previous_close")


def test_art_6e_a_special_order_goes_when_trades_move_the_collar_past_it(make_day):
    day = make_day("bvm", "foreign", 100)
    special = day.buy("M1", 1000, "98.5", term=5)
    day.trade(20_000, "101.5")
    assert day.life(special) == ["accepted", "cancelled:outside_collar"]


@pytest.mark.parametrize(("terms", "close"), [({"ratio": "3"}, "333.25"), ({"dividend": "12.75"}, "987.5")])
def test_a_corporate_action_adjusts_the_close_to_the_tick_and_clears_the_books(make_day, terms, close):
    day = make_day()
    resting = day.buy("M1", 5, 100, term=0, **GTD)
    assert day.send("S1", "corporate_action", ex_date=str(WEDNESDAY), **terms).reason == "too_late"
    day.send("S1", "corporate_action", ex_date=str(MONDAY - timedelta(1)), **terms)
    assert day.at("11:00", FRIDAY).life(resting) == ["accepted"]
    assert day.at("11:00", MONDAY).depth().previous_close == day.depth(term=0).reference_price == Decimal(close)
    assert "trades ex" in day.events(Report, order=resting.order, status="cancelled")[0].text


def test_a_corporate_action_can_be_withdrawn_until_it_opens(make_day):
    day = make_day()
    assert day.send("S1", "corporate_action", ex_date=str(THURSDAY)).reason == "malformed"
    assert day.send("S1", "corporate_action", ex_date=str(THURSDAY), dividend="1000").reason == "malformed"
    day.send("S1", "corporate_action", ex_date=str(THURSDAY), ratio="10")
    assert day.at("10:24", THURSDAY).send("S1", "corporate_action", ex_date=str(THURSDAY), withdraw=True).reason is None
    assert day.at("11:00").depth().reference_price == 1000


def test_a_call_that_a_later_close_overtakes_ends_at_its_own_time(make_day):
    day = make_day(kind="bond", close=80000).at("16:58")
    day.sell("M1", 100, 80000)
    day.buy("M2", 100, 80000)
    day.desk("S1", "set_hours", open="10:25:00", close="18:00:00")
    day.at("19:00")
    assert day.phases()[-6:-2] == [
        "16:57:00 closing_auction",
        "16:58:00 auction",
        "17:00:00 continuous",
        "17:57:00 closing_auction",
    ]
    assert [(f"{trade.at:%H:%M}", trade.kind) for trade in day.events(Trade)] == [("17:00", "auction")]
