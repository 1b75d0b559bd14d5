"""The matcher follows BYMA's Circular 3569, section by section."""

from datetime import date, time
from decimal import Decimal

import pytest

from rueda_schemas import ClosingPrice, OpeningPrice, Session, Trade

FEE = '[[fees]]\nname = "derechos"\npercent = "0.05"\nminimum = 10'


def test_i_terms_are_separate_books_with_their_settlement_dates(byma):
    day = byma(day=date(2026, 4, 30))
    day.sell("M1", 10, 999, term=0)
    standard = day.trade(10, 1000)
    day.buy("M2", 10, 1000, term=0)
    immediate = day.events(Trade)[-1]
    assert (standard.trade_id, standard.settlement_date) == ("20260430-X-1-1", date(2026, 5, 4))
    assert (immediate.trade_id, immediate.settlement_date) == ("20260430-X-0-1", date(2026, 4, 30))


def test_i_without_settlement_the_immediate_book_stays_closed(byma):
    day = byma(settings="[calendar]\nno_settlement = [2026-04-15]")
    assert (day.buy("M1", 1, 1000, term=0).reason, day.buy("M1", 1, 1000).status) == ("market_closed", "accepted")


def test_i_debt_is_quoted_per_hundred(byma):
    assert byma("bond", "64.51").trade(50, "64.51").amount == Decimal("32.26")


def test_ii_iii_bands_are_one_sided_and_follow_the_last_trade(byma):
    day = byma()
    assert (day.buy("M1", 1, 1051).reason, day.sell("M1", 1, "949.5").reason) == ("price_band", "price_band")
    assert (day.buy("M1", 1, 500).status, day.sell("M2", 1, 2000).status) == ("accepted", "accepted")
    day.trade(1, 1020)
    assert (day.buy("M1", 1, 1072).reason, day.buy("M1", 1, 1071).status) == ("price_band", "accepted")


def test_iii_a_market_order_stops_five_percent_from_the_reference(byma):
    day = byma(rules="volatility_percent = false")
    for price in (1000, 1050, 1051):
        day.sell("M1", 10, price)
    assert day.life(day.buy("M2", 30, None))[-1] == "cancelled:unfilled"
    assert day.trades() == ["M2 10@1000 M1", "M2 10@1050 M1"]


@pytest.mark.parametrize(
    ("buys", "sells", "price", "volume"),
    [
        pytest.param([(10, 1010), (10, 1005)], [(15, 1005), (10, 1010)], 1005, 15, id="most volume"),
        pytest.param([(10, 1010), (5, 1005)], [(10, 1005), (2, 1010)], 1010, 10, id="least imbalance"),
        pytest.param([(20, 1010)], [(10, 1005)], 1010, 10, id="buyers in surplus"),
        pytest.param([(10, 995)], [(20, 990)], 990, 10, id="sellers in surplus"),
        pytest.param([(10, 1010)], [(10, 995)], 995, 10, id="nearest the reference"),
        pytest.param([(10, 1005)], [(10, 995)], 1005, 10, id="the higher of two equally near"),
        pytest.param([(10, None)], [(4, None)], 1000, 4, id="market orders alone"),
    ],
)
def test_iv_v_the_opening_auction_gives_its_indicative_price(byma, buys, sells, price, volume):
    day = byma(at="10:26")
    for terms in buys:
        day.buy("M1", *terms)
    for terms in sells:
        day.sell("M2", *terms)
    indicative = day.depth().indicative
    assert (indicative.price, indicative.volume, day.trades()) == (price, volume, [])
    trades = day.at("10:30").events(Trade)
    assert ({t.price for t in trades}, sum(t.quantity for t in trades)) == ({price}, volume)
    assert [opening.price for opening in day.events(OpeningPrice)] == [price]


def test_iv_a_call_refuses_restricted_orders_and_own_crosses(byma):
    day = byma(at="10:26")
    day.sell("M1", 10, 1005)
    assert day.buy("M2", 10, 1005, tif="ioc").reason == "not_allowed_in_phase"
    assert [day.buy("M1", 1, price).reason for price in (1005, None, 1004)] == ["self_trade", "self_trade", None]


def test_iv_the_random_end_follows_the_seed_and_is_not_announced(byma):
    def opening(seed):
        day = byma(rules="", seed=seed)
        assert day.events(Session, phase="opening_auction")[0].until.time() == time(10, 30)
        return day.events(Session, phase="continuous", term=1)[0].at.time()

    ends = [opening(seed) for seed in "abcda"]
    assert len(set(ends)) == 4
    assert all(time(10, 30) <= end <= time(10, 30, 30) for end in ends)


@pytest.mark.parametrize(
    ("kind", "extra", "close"), [("leader", "", "1020"), ("general", "", "1010"), ("general", "has_adr = true", "1020")]
)
def test_vi_the_vwap_window_ends_at_the_last_trade(byma, kind, extra, close):
    day = byma(kind, extra=extra)
    for clock, quantity, price in (
        ("13:29:59", 99, 990),
        ("13:30", 20, 1000),
        ("13:50", 10, 1015),
        ("14:00", 10, 1025),
    ):
        day.at(clock).trade(quantity, price)
    assert day.at("17:00").close() == (close, "vwap")


def test_vi_the_vwap_is_rounded_half_up_and_opens_the_next_day(byma):
    day = byma()
    day.trade(1, 1002)
    day.trade(1, 1003)
    assert day.at("17:00").events(ClosingPrice, term=1)[0].unrounded == Decimal("1002.5")
    assert day.at("11:00", date(2026, 4, 16)).depth().reference_price == 1003


def test_vi_debt_closes_by_auction_then_last_trade_then_previous_close(byma):
    day = byma("bond", 100)
    day.trade(10, 101)
    day.at("16:58").buy("M1", 10, 102)
    day.sell("M2", 10, 102)
    assert day.at("17:00").close() == ("102", "auction")
    day.at("11:00", date(2026, 4, 16)).trade(10, 103)
    assert day.at("17:00").close() == ("103", "last_trade")
    assert day.at("17:00", date(2026, 4, 17)).close() == ("103", "previous_close")


def test_vii_the_timetable(byma):
    share, bond = byma(at="18:00"), byma("bond", at="18:00")
    opening = ["10:25:00 opening_auction", "10:30:00 continuous"]
    assert share.phases() == [*opening, "17:00:00 publication", "17:05:00 closing_cross", "17:15:00 closed"]
    assert bond.phases() == [*opening, "16:57:00 closing_auction", "17:00:00 publication", "17:05:00 closed"]
    assert share.phases(term=0)[0] == "10:25:00 suspended_by_auction"
    assert byma(at="18:00", day=date(2026, 5, 1)).phases() == []


def test_vii_other_terms_take_only_passive_orders_during_a_call(byma):
    day = byma(at="10:26")
    day.sell("M1", 1, 1000, term=0)
    answers = [day.buy("M2", 1, price, term=0).reason for price in (1000, None, 999)]
    assert answers == ["would_cross", "not_allowed_in_phase", None]


def test_vii_a_volatility_auction_follows_the_trade_and_is_extended_once(byma):
    day = byma()
    day.trade(1, 1030)
    assert day.phase() == "continuous"
    day.trade(1, 1061)
    day.buy("M1", 5, 1100)
    day.sell("M2", 5, 1100)
    assert day.at("11:10").phases()[2:] == ["11:00:00 auction", "11:03:00 auction", "11:04:00 continuous"]
    assert day.trades()[-1] == "M1 5@1100 M2"


def test_vii_coupons_have_no_volatility_auction(byma):
    day = byma("coupon", 10)
    day.sell("M1", 1, "10.4")
    day.buy("M2", 1, None)
    assert (day.trades(), day.phase()) == (["M2 1@10.4 M1"], "continuous")


def test_vii_a_call_at_the_close_uncrosses_then(byma):
    day = byma(at="16:59")
    day.trade(1, 1040)
    day.buy("M1", 5, 1041)
    day.sell("M2", 5, 1041)
    assert day.at("17:00").close() == ("1041", "vwap")


def test_vii_the_closing_cross(byma):
    day = byma()
    day.trade(10, 1000)
    parked, too_low = day.buy("M1", 5, 1010, tif="cpx"), day.buy("M1", 5, 990, tif="cpx")
    day.sell("M2", 8, 995)
    assert day.depth().bids == []
    assert day.at("17:01").buy("M3", 1, 1000).reason == "not_allowed_in_phase"
    assert day.at("17:06").buy("M3", 1, 1001).reason == "not_closing_price"
    day.buy("M3", 9, 1000)
    assert day.trades(kind="closing_cross") == ["M1 5@1000 M2", "M3 3@1000 M2"]
    assert (day.life(parked)[-1], day.life(too_low)[-1]) == ("fill", "expired")
    assert len(day.at("18:00").events(ClosingPrice, term=1)) == 1


def test_vii_a_corrected_close_ends_the_cross(byma):
    day = byma(at="16:58")
    day.trade(10, 1000)
    wrong = day.trade(10, 1020)
    day.at("17:06").trade(1, 1010)
    day.send("S1", "annul", trade_id=wrong.trade_id, ground="error", reason="typo")
    assert (day.close(), day.phase()) == (("1000", "vwap"), "closed")


def test_vii_a_halt_takes_cancels_and_ends_in_a_call(byma):
    day = byma()
    order = day.buy("M1", 1, 1000)
    day.send("S1", "halt")
    assert day.sell("M2", 1, 1000).reason == "halted"
    assert day.send("M1", "cancel", order=order.order).status == "cancelled"
    day.at("11:10").send("S1", "resume")
    assert day.at("12:00").phases()[2:] == ["11:00:00 halted", "11:10:00 auction", "11:13:00 continuous"]


def test_vii_a_dormant_security_reopens_by_a_call(byma):
    day = byma(rules="random_end_seconds = 0\ndormant_days = 2").at("11:00", date(2026, 4, 17))
    day.sell("M1", 1, 1000)
    assert (
        day.send("M3", "cross", buy_account="A", sell_account="B", quantity=1, price=999).reason
        == "not_allowed_in_phase"
    )
    day.buy("M2", 1, 1000)
    assert (day.phase(), day.trades()) == ("auction", [])
    assert day.at("11:03").trades(kind="auction") == ["M2 1@1000 M1"]


@pytest.mark.parametrize(
    ("price", "account", "reason"),
    [(1000, "B", None), (995, "B", "outside_spread"), (1005, "B", "outside_spread"), (1000, "A", "self_trade")],
)
def test_viii_a_cross_is_strictly_inside_the_spread(byma, price, account, reason):
    day = byma()
    day.buy("M2", 1, 995)
    day.sell("M2", 1, 1005)
    assert day.send("M1", "cross", buy_account="A", sell_account=account, quantity=7, price=price).reason == reason
    assert day.trades() == ([] if reason else ["M1 7@1000 M1"])


@pytest.mark.parametrize(
    ("kind", "valid", "invalid"),
    [
        ("leader", "999.5", "1000.5"),
        ("leader", "50025", "50020"),
        ("cedear", "4.995", "5.005"),
        ("general", "399.5", "400.5"),
        ("general", "802.5", "801"),
        ("bond", "499.95", "500.05"),
        ("bond", "49.999", "50.001"),
        ("bill", "112.351", "112.3515"),
    ],
)
def test_ix_ticks(byma, kind, valid, invalid):
    day = byma(kind, valid)
    assert (day.buy("M1", 1, valid).reason, day.buy("M1", 1, invalid).reason) == (None, "bad_tick")


def test_x_fees_are_shown_per_side(byma):
    day = byma(settings=FEE)
    large, small = day.trade(100, 1001), day.trade(1, 1001)
    assert large.buyer.fees == large.seller.fees == {"derechos": Decimal("50.05")}
    assert small.buyer.fees == {"derechos": Decimal(10)}


def test_xi_a_free_opening_lifts_the_bands_until_a_trade(byma):
    day = byma(rules="volatility_percent = false")
    assert day.send("M1", "free_opening").reason == "not_authorised"
    day.send("S1", "free_opening")
    day.trade(1, 1500)
    assert day.buy("M1", 1, 2000).reason == "price_band"


def test_xi_monitorings_call_runs_until_it_is_ended(byma):
    day = byma()
    day.send("S1", "start_auction")
    day.buy("M1", 1, 1000)
    day.sell("M2", 1, 1000)
    assert day.at("15:00").trades() == []
    day.send("S1", "end_auction")
    assert day.trades() == ["M1 1@1000 M2"]


def test_vii_a_term_in_its_own_call_is_still_suspended_by_the_standard_terms(byma):
    day = byma()
    day.trade(1, 1040, term=0)
    assert day.phase(term=0) == "auction"
    day.sell("M1", 1, 1040, term=0)
    day.send("S1", "start_auction")
    assert day.buy("M2", 1, 1040, term=0).reason == "would_cross"
    assert day.buy("M2", 1, None, term=0).reason == "not_allowed_in_phase"
    assert day.buy("M2", 1, 1030, term=0).status == "accepted"


def test_v_a_first_trade_in_the_closing_cross_is_the_opening_price_and_leaves_the_close(byma):
    day = byma(at="17:06")
    day.trade(1, 1000)
    annulled = day.trade(1, 1000)
    day.send("S1", "annul", trade_id=annulled.trade_id, ground="error", reason="a slip")
    assert [each.price for each in day.events(OpeningPrice)] == [1000]
    assert day.close() == ("1000", "previous_close")
