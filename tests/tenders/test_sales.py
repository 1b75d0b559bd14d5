"""Best-offer sales keep their rules. Offers are published at 12:00, and each takes 60 to 180 s from 12:30."""

from datetime import date
from decimal import Decimal

import pytest

from rueda import InputError
from rueda_schemas import ClosingPrice, Report, Trade
from rueda_schemas.sales import SaleList, SaleNegotiation, SaleResult, SaleSummary
from rueda_schemas.supervision import Act, Alert
from tests.support.scenario import instrument
from tests.support.tendering import Placing

FIRST, SECOND = "20260415-1", "20260415-2"


def offer(venue, member="M1", **fields):
    return venue.send(member, "offer_sale", **{"account": "A", "quantity": 1000, "min_price": "990"} | fields)


def bid(venue, member, price, quantity=None, sale=FIRST):
    return venue.desk(member, "sale_bid", sale=sale, account="B", price=str(price), quantity=quantity)


def negotiating(venue, **fields):
    assert offer(venue, **fields).status == "accepted"
    return venue.at("12:30")


def test_an_offer_in_registration_shows_only_to_its_seller(venue):
    before = len(venue.log)
    first = offer(venue)
    venue.desk("M1", "change_sale", offer=first.order, quantity=700)
    venue.desk("M1", "remove_sale", offer=offer(venue).order)
    assert {topic for topic, _ in venue.at("11:59:59").log[before:]} == {"reports.M1"}
    assert venue.desk("M2", "remove_sale", offer=first.order).reason == "unknown_order"
    assert bid(venue, "M2", 1000).reason == bid(venue, "M2", 1000, sale="20260415-9").reason == "unknown_order"
    [listing] = venue.at("12:00").events(SaleList, "tender-events")
    assert [each.quantity for each in listing.offers] == [700]


def test_offers_are_listed_alphabetically_and_negotiated_in_turn(venue):
    offer(venue)
    offer(venue, "M2", symbol="ALUA", min_price="500")
    [listing] = venue.at("12:00").events(SaleList)
    assert [(each.sale, each.symbol) for each in listing.offers] == [(FIRST, "ALUA"), (SECOND, "GGAL")]
    assert bid(venue, "M3", 500).text == "negotiation begins at 12:30:00"
    venue.at("12:30")
    assert bid(venue, "M3", 1000, sale=SECOND).reason == "not_allowed_in_phase"
    bid(venue, "M3", 500)
    assert bid(venue.at("12:31"), "M3", 500).reason == "too_late"
    assert venue.record().sales.negotiation.offer.sale == SECOND
    results = [(f"{each.at:%H:%M}", each.outcome) for each in venue.at("13:00").events(SaleResult)]
    assert results == [("12:31", "sold"), ("12:34", "deserted")]
    [summary] = venue.events(SaleSummary)
    assert [(each.sold, str(each.amount), each.average) for each in summary.sales] == [
        (1000, "500000.00", 500),
        (0, "0.00", None),
    ]


def test_an_indivisible_offer_goes_whole_to_the_best_and_then_the_earliest_bid(venue):
    negotiating(venue)
    assert bid(venue, "M2", 1001, 500).reason == "bad_quantity"
    low, _, late = bid(venue, "M2", 995), bid(venue, "M3", 1001), bid(venue, "M4", 1001)
    assert venue.at("12:30:59").awards() == []
    assert venue.at("12:31").awards() == ["M3 1000@1001"]
    assert venue.statuses("M2", low.order) == venue.statuses("M4", late.order) == ["accepted", "expired"]


def test_a_divisible_offer_goes_down_the_ranking_at_each_bids_own_price(venue):
    negotiating(venue, min_quantity=200)
    assert bid(venue, "M2", 1000, 199).reason == bid(venue, "M2", 1000, 1001).reason == "bad_quantity"
    bid(venue, "M2", 995, 400)
    bid(venue, "M3", 1001, 600)
    bid(venue, "M2", 998, 300)
    assert [each.price for each in venue.events(SaleNegotiation)[-1].bids] == [1001, 998, 995]
    assert venue.at("12:31").awards() == ["M3 600@1001", "M2 300@998", "M2 100@995"]
    [total] = venue.events(SaleSummary)[0].sales
    assert (total.highest, total.lowest, total.average) == (1001, 995, Decimal("999.5"))


def test_after_the_minimum_time_each_bid_is_awarded_as_it_comes_and_the_rest_is_deserted(venue):
    negotiating(venue, min_quantity=200, id="block")
    bid(venue, "M2", 1000, 300)
    late = bid(venue.at("12:32"), "M3", 990, 600)
    assert venue.statuses("M3", late.order) == ["accepted", "fill"]
    assert bid(venue.at("12:33"), "M4", 1000, 100).status == "rejected"
    assert venue.awards() == ["M2 300@1000", "M3 600@990"]
    assert [(each.outcome, each.sold) for each in venue.events(SaleResult)] == [("partly_sold", 900)]
    assert venue.statuses("M1", "block") == ["accepted", "amended", "fill", "fill", "expired"]


def test_a_remainder_below_the_minimum_can_still_be_bought(venue):
    negotiating(venue, min_quantity=400)
    bid(venue, "M2", 1000, 900)
    bid(venue.at("12:31"), "M3", 990)
    assert venue.awards() == ["M2 900@1000", "M3 100@990"]


def test_a_bid_can_only_be_improved_and_then_ranks_from_that_time(venue):
    negotiating(venue, min_quantity=100)
    first = bid(venue, "M2", 995, 600)
    bid(venue, "M3", 1000, 600)

    def improve(member="M2", **fields):
        return venue.desk(member, "improve_sale_bid", sale=FIRST, bid=first.order, **fields)

    for worse in ({"price": "994"}, {"quantity": 500}, {"price": "1005", "quantity": 500}, {"price": "995"}, {}):
        assert improve(**worse).reason == "not_allowed_in_phase"
    assert improve("M3", price="1005").reason == venue.send("M2", "cancel", order=first.order).reason == "unknown_order"
    assert improve(price="1000").status == "amended"
    assert venue.at("12:31").awards() == ["M3 600@1000", "M2 400@1000"]


@pytest.mark.parametrize(
    ("member", "price", "reason"),
    [
        ("M1", 1000, "self_trade"),
        ("M2", 989, "price_band"),
        ("M2", 1201, "price_band"),
        ("M2", "1000.3", "bad_tick"),
        ("M2", "NaN", "malformed"),
        ("S1", 1000, "not_authorised"),
    ],
)
def test_bids_that_are_refused(venue, member, price, reason):
    assert bid(negotiating(venue), member, price).reason == reason
    assert venue.at("12:40").awards() == []


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"symbol": "NONE"}, "unknown_symbol"),
        ({"quantity": 0}, "bad_quantity"),
        ({"quantity": 10**16}, "bad_quantity"),
        ({"symbol": "ALUA", "quantity": 15, "min_price": "500"}, "bad_quantity"),
        ({"min_quantity": 1001}, "bad_quantity"),
        ({"min_price": "sNaN"}, "malformed"),
        ({"min_price": "1e999999"}, "malformed"),
        ({"term": 7}, "unsupported"),
    ],
)
def test_offers_that_are_refused(venue, fields, reason):
    assert offer(venue, **fields).reason == reason
    assert venue.at("12:00").events(SaleList) == []


def test_a_refused_change_keeps_the_offer_and_none_is_taken_after_publication(venue):
    name = offer(venue, min_quantity=500).order
    assert venue.desk("M1", "change_sale", offer=name, quantity=400).reason == "bad_quantity"
    assert venue.desk("M1", "change_sale", offer=name, indivisible=True, min_price="995").status == "amended"
    venue.at("12:00")
    assert offer(venue).reason == venue.desk("M1", "remove_sale", offer=name).reason == "too_late"
    [published] = venue.events(SaleList)[0].offers
    assert (published.quantity, published.min_quantity, published.min_price) == (1000, None, 995)
    assert offer(venue.at("11:00", date(2026, 4, 18))).reason == "market_closed"


def test_a_repeated_id_changes_nothing(venue):
    assert [offer(venue, id="x").reason for _ in range(2)] == [None, "duplicate_id"]
    assert len(venue.at("12:00").events(SaleList)[0].offers) == 1


def test_the_session_takes_no_more_offers_than_can_end_by_midnight(tmp_path):
    venue = Placing(tmp_path, '[tenders]\nsale_negotiation = "23:54"')
    assert [offer(venue).reason for _ in range(2)] == [None, "limit_exceeded"]


def test_the_price_limit_follows_the_last_close_and_can_be_turned_off(tmp_path):
    venue = Placing(tmp_path)
    venue.trade(100, 1020)
    venue.at("11:00", date(2026, 4, 16))
    assert [offer(venue, min_price=price).reason for price in ("1224", "1225")] == [None, "price_band"]
    assert offer(Placing(tmp_path, "[tenders]\nsale_over_close_percent = false"), min_price="2000").reason is None


def test_a_members_order_limits_hold(tmp_path):
    venue = negotiating(Placing(tmp_path, "[limits.M2]\nmax_order_quantity = 500"), min_quantity=100)
    assert [bid(venue, "M2", 1000, quantity).reason for quantity in (501, 500)] == ["limit_exceeded", None]


@pytest.mark.parametrize(("stop", "resume"), [("halt", "resume"), ("stop_market", "resume_market")])
def test_nothing_is_awarded_in_a_symbol_that_is_stopped(venue, stop, resume):
    symbol = "GGAL" if stop == "halt" else None
    offer(venue)
    bid(negotiating(venue), "M2", 1000)
    venue.send("S1", stop, symbol=symbol)
    assert bid(venue, "M3", 1001).reason == "halted"
    assert [each.outcome for each in venue.at("12:31").events(SaleResult)] == ["cancelled"]
    venue.send("S1", resume, symbol=symbol)
    bid(venue, "M3", 1001, sale=SECOND)
    assert venue.at("12:32").awards() == ["M3 1000@1001"]


def test_the_supervisor_cancels_a_sale_on_record_and_the_next_begins(venue):
    offer(venue)
    waiting = bid(negotiating(venue), "M2", 1000)
    assert venue.desk("M2", "cancel_sale", sale=FIRST, reason="no").reason == "not_authorised"
    venue.desk("S1", "cancel_sale", sale=FIRST, reason="wrong title")
    assert [(act.by, act.outcome) for act in venue.events(Act)] == [("S1", "done")]
    assert venue.statuses("M2", waiting.order) == ["accepted", "cancelled"]
    assert venue.record().sales.negotiation.offer.sale == SECOND


def test_a_removed_member_neither_buys_nor_sells(venue):
    offer(venue)
    negotiating(venue, member="M2")
    bid(venue, "M2", 1005)
    bid(venue, "M3", 1000)
    venue.desk("S1", "remove_member", name="M2")
    assert venue.at("12:40").awards() == ["M3 1000@1000"]
    assert [each.outcome for each in venue.events(SaleSummary)[0].sales] == ["sold", "cancelled"]


def test_an_award_settles_like_a_trade_on_the_book_and_forms_no_price(tmp_path):
    coupons = "coupons = [{ date = 2026-07-15, rate = 6 }]"
    bond = f'bond = {{ day_count = "30/360", frequency = 2, accrues_from = 2026-01-15, {coupons} }}'
    fees = '[[fees]]\nname = "market"\npercent = 0.1'
    venue = Placing(tmp_path, fees, instrument("AL30", "bond", 100, bond))
    ordinary = venue.trade(1000, 101)
    bid(negotiating(venue, min_price="100"), "M2", 101)
    [award] = venue.at("18:00").events(Trade, "trades.tenders")
    assert (award.trade_id, award.kind) == ("20260415-AL30-1-V1", "sale")
    for field in ("amount", "accrued_interest", "settlement_amount", "currency", "settlement_date"):
        assert getattr(award, field) == getattr(ordinary, field) is not None
    [note] = venue.events(Report, "reports.M2", status="fill")
    assert note.fill.fees == award.buyer.fees == ordinary.buyer.fees != {}
    assert len(venue.events(Trade, "trades")) == len(venue.events(ClosingPrice, term=1)) == 1


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ('sale_publication = "13:00"', "order them"),
        ("sale_min_seconds = 999", "above sale_max_seconds"),
        ("sale_min_second = 9", "did you mean"),
    ],
)
def test_a_faulty_timetable_is_refused_at_the_start(tmp_path, setting, words):
    with pytest.raises(InputError, match=words):
        Placing(tmp_path, f"[tenders]\n{setting}")


def test_a_bid_after_the_days_last_sale_is_too_late(venue):
    negotiating(venue).at("12:33")
    assert [bid(venue, "M2", 1000, sale=sale).reason for sale in (FIRST, SECOND)] == ["too_late", "unknown_order"]


def test_a_day_that_was_logged_before_the_revision_keeps_its_answers(venue):
    venue.simulator.machines["tenders", 0].context.rules.revision = 0
    assert bid(negotiating(venue).at("12:33"), "M2", 1000).reason == "unknown_order"


def test_the_venue_can_flag_a_bid_far_above_the_close_instead_of_rejecting_it(tmp_path):
    venue = negotiating(Placing(tmp_path, '[tenders]\nsale_over_close = "flag"'))
    at_the_edge = bid(venue, "M2", 1200)
    assert venue.events(Alert) == []
    bid(venue, "M3", 1300)
    venue.desk("M2", "improve_sale_bid", sale=FIRST, bid=at_the_edge.order, price="1250")
    first, second = (alert.text for alert in venue.events(Alert))
    assert first.startswith("M3's") and "at 1300, is more than 20% above the last close of GGAL, 1000" in first
    assert second.startswith("M2's") and venue.at("12:31").awards() == ["M3 1000@1300"]


def test_the_venue_can_require_a_prior_notice_which_the_supervisor_sees_at_publication(tmp_path):
    venue = Placing(tmp_path, "[tenders]\nrequire_notice = true")
    for refused in (offer(venue), offer(venue, notice=" "), venue.call()):
        assert refused.reason == "malformed" and "prior written notice" in refused.text
    assert venue.desk("M1", "change_sale", offer=offer(venue, notice="N-1").order, quantity=700).status == "amended"
    venue.call(notice="N-2")
    assert (venue.call(kind="change_tender", quantity=700).status, venue.events(Alert)) == ("amended", [])
    assert [alert.text for alert in venue.at("12:00").events(Alert)] == [
        "M1 calls M1.NEW under its notice 'N-2'",
        f"M1 offers sale {FIRST} under its notice 'N-1'",
    ]


def test_an_offers_id_is_unique_within_its_symbol(venue):
    assert [offer(venue, id="x", symbol=s, min_price="500").reason for s in ("GGAL", "ALUA", "ALUA")] == [
        None,
        None,
        "duplicate_id",
    ]
    assert "in GGAL and ALUA; say which with `symbol`" in venue.desk("M1", "remove_sale", offer="x").text
    assert "say what to change" in venue.send("M1", "change_sale", offer="x", symbol="ALUA").text
    assert venue.send("M1", "change_sale", offer="x", symbol="ALUA", quantity=700).status == "amended"
    assert venue.send("M1", "remove_sale", offer="x", symbol="GGAL").status == "cancelled"
    assert [(each.symbol, each.quantity) for each in venue.at("12:00").events(SaleList)[0].offers] == [("ALUA", 700)]
