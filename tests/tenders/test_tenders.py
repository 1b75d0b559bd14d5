"""A tender goes through its periods. Called at 11:00, it is published at 11:10 and takes bids from 11:40 to 13:00."""

from datetime import date
from decimal import Decimal

import pytest
from msgspec import json

from rueda.client.tender_checks import verify_tender
from rueda.sandbox.simulation.simulator import Simulator
from rueda_schemas import Report, Trade
from rueda_schemas.supervision import Alert
from rueda_schemas.tenders import SealedBids, TenderCalled, TenderResult
from rueda_tenders.machine import Tenders
from tests.support.scenario import instrument
from tests.support.tendering import AWARDS, TENDER, Machines, Placing, sale_and_tender


def test_a_call_in_registration_shows_only_to_its_issuer(venue):
    before = len(venue.log)
    venue.call()
    assert venue.call(kind="change_tender", quantity=700).status == "amended"
    venue.call(name="OTHER")
    assert venue.desk("M1", "remove_tender", tender="M1.OTHER").status == "cancelled"
    assert {topic for topic, _ in venue.at("11:09:59").log[before:]} == {"reports.M1"}
    for sender, kind, fields in (("M2", "remove_tender", {}), ("S1", "cancel_tender", {"reason": "r"})):
        real, invented = (venue.desk(sender, kind, tender=name, **fields) for name in (TENDER, "M1.NIL"))
        assert (real.reason, real.text.replace("NEW", "NIL")) == ("unknown_order", invented.text)
    [call] = venue.at("11:10").events(TenderCalled, "tender-events")
    assert (call.tender, call.terms.quantity, call.terms.lot, call.terms.term) == (TENDER, 700, 1, 1)
    assert (
        venue.call(kind="change_tender").reason == venue.desk("M1", "remove_tender", tender=TENDER).reason == "too_late"
    )


def test_bids_are_entered_replaced_and_withdrawn_until_the_deadline(venue):
    venue.call()
    assert venue.at("11:39:59").bid("M2", 100, 1000).text == "bidding begins at 11:40:00"
    venue.at("11:40")
    assert venue.bid("M1", 100, 1000).reason == "self_trade"
    for member in ("M2", "M3", "M4"):
        venue.bid(member, 600, 1000, bid="b")
    assert venue.bid("M2", 600, 1000, bid="b").status == "amended"
    assert venue.do("M4", "withdraw_tender_bid", tender=TENDER, bid="b").status == "cancelled"
    assert venue.at("12:59:59.999999").bid("M4", 1, 1, bid="last").status == "accepted"
    assert venue.at("13:00").bid("M4", 1000, 2000).reason == "too_late"
    assert venue.do("M2", "withdraw_tender_bid", tender=TENDER, bid="b").reason == "too_late"
    assert [(bid.member, bid.bid) for bid in venue.open().listed] == [("M3", "b"), ("M2", "b"), ("M4", "last")]


@pytest.mark.parametrize(
    ("pricing", "cutoff", "awards"),
    [
        ("multiple", None, ["M3 500@1002", "M2 300@1001", "M4 200@999"]),
        ("uniform", None, ["M3 500@999", "M2 300@999", "M4 200@999"]),
        ("uniform", "1000", ["M3 500@1001", "M2 300@1001"]),
    ],
)
def test_an_award_by_price(venue, pricing, cutoff, awards):
    venue.bidding(pricing=pricing)
    for member, quantity, limit in (("M2", 300, 1001), ("M3", 500, 1002), ("M4", 900, 999), ("M4", 100, 998)):
        venue.bid(member, quantity, limit, bid=str(limit))
    assert venue.award().reason == "not_allowed_in_phase"
    venue.open()
    assert venue.desk("M2", "award_tender", tender=TENDER).reason == "not_authorised"
    assert venue.award(cutoff="1003").reason == "unfilled"
    assert venue.award(cutoff=cutoff).status == "accepted"
    assert venue.award().reason == "too_late"
    assert (
        venue.awards()
        == [f"{each.member} {each.allotted}@{each.price}" for each in venue.tender().allotments]
        == awards
    )
    assert venue.statuses("M3", "1002") == ["accepted", "fill"]
    assert venue.statuses("M4", "998") == ["accepted", "expired"]
    assert [each.ok for each in verify_tender(venue.tender())] == [True] * 4


def test_rates_rank_from_the_lowest_and_discount_the_face_price(tmp_path):
    venue = Placing(tmp_path, instruments=instrument("LRM", "lrm", 98), rulebook="bvm")
    venue.bidding(by="rate", days=90, year_days=360)
    for member, rate in (("M2", "8"), ("M3", "-4"), ("M4", "0")):
        venue.bid(member, 400, rate)
    venue.open()
    venue.award()
    # 100 / 0.99, 100 / 1 and 100 / 1.02.
    assert venue.awards() == ["M3 400@101.010101", "M4 400@100", "M2 200@98.039216"]
    assert [str(each.at_limit) for each in venue.tender().allotments] == ["-4", "0", "8"]


def test_without_days_the_rate_is_the_coupon_and_all_pay_the_face_price(venue):
    venue.bidding(by="rate", pricing="uniform", face_price="100")
    venue.bid("M2", 600, "7.5")
    venue.bid("M3", 600, "7.25")
    venue.open()
    venue.award()
    assert (venue.awards(), venue.tender().result.marginal) == (["M3 600@100", "M2 400@100"], Decimal("7.5"))


@pytest.mark.parametrize(
    ("quantity", "limit", "why"),
    [
        (90, 1000, "below the minimum"),
        (600, 1000, "above the maximum"),
        (100, 985, "below the reserve"),
        (100, 1001, "multiple of 5"),
    ],
)
def test_a_bid_outside_the_terms_is_listed_as_void(venue, quantity, limit, why):
    venue.bidding(min_quantity=100, max_quantity=500, reserve="990", step="5")
    venue.bid("M2", quantity, limit, bid="b")
    venue.bid("M3", 100, 990)
    assert why in venue.open().listed[1].void
    venue.award()
    assert (venue.awards(), venue.statuses("M2", "b")) == (["M3 100@990"], ["accepted", "cancelled"])


@pytest.mark.parametrize(
    ("ending", "outcome", "clock", "words"),
    [
        (lambda venue: None, "deserted", "14:00", "issuer's key did not come"),
        (lambda venue: venue.open(), "deserted", "15:00", "did not decide"),
        (
            lambda venue: (venue.open(), venue.desk("M1", "desert_tender", tender=TENDER)),
            "deserted",
            "13:00",
            "declared",
        ),
        (
            lambda venue: venue.desk("S1", "cancel_tender", tender=TENDER, reason="a fault"),
            "cancelled",
            "12:00",
            "a fault",
        ),
        (lambda venue: venue.desk("S1", "remove_member", name="M1"), "cancelled", "12:00", "no longer a member"),
    ],
)
def test_endings_with_no_award(venue, ending, outcome, clock, words):
    venue.bidding().bid("M2", 100, 1000, bid="b")
    ending(venue)
    [result] = venue.at("16:00").events(TenderResult)
    assert (result.outcome, f"{result.at:%H:%M}", venue.awards()) == (outcome, clock, [])
    assert words in result.text
    assert words in venue.events(Report, "reports.M2", order="b")[-1].text


def test_a_tender_with_no_bids_is_deserted_at_the_deadline_and_its_name_is_spent(venue):
    assert venue.bidding().at("13:00").tender().result.text == "there were no bids"
    assert venue.call(deadline="2026-04-15T16:00:00").reason == "duplicate_id"


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"symbol": "NONE"}, "unknown_symbol"),
        ({"deadline": "2026-04-15T10:00:00"}, "too_late"),
        ({"deadline": "2026-04-15T11:40:30"}, "malformed"),
        ({"deadline": "2026-04-18T13:00:00"}, "market_closed"),
        ({"deadline": "2026-05-15T13:00:00"}, "malformed"),
        ({"deadline": "9999-12-31T23:59:59-12:00"}, "malformed"),
        ({"publish_at": "0001-01-01T00:00:00+12:00"}, "malformed"),
        ({"bids_from": "2026-04-15T11:39:00"}, "malformed"),
        ({"lot": 300}, "bad_quantity"),
        ({"symbol": "ALUA", "lot": 5}, "bad_quantity"),
        ({"reserve": "NaN"}, "malformed"),
        ({"step": "0"}, "malformed"),
        ({"days": 90}, "malformed"),
        ({"by": "rate"}, "malformed"),
        ({"issuer_key": bytes(32)}, "malformed"),
    ],
)
def test_calls_that_are_refused(venue, terms, reason):
    assert venue.call(**terms).reason == reason
    assert venue.at("12:00").events(TenderCalled) == []


def test_the_venue_can_name_its_issuers_and_limit_each_members_bids(tmp_path):
    venue = Placing(tmp_path, '[tenders]\nissuers = ["M1"]\nmax_bids_per_member = 2')
    assert venue.call("M2").reason == "not_authorised"
    venue.bidding()
    assert [venue.bid("M2", 1, 1, bid="b").reason for _ in range(3)] == [None, None, "limit_exceeded"]


def test_an_issue_that_is_not_listed_yet_is_placed_over_several_days(tmp_path):
    venue = Placing(tmp_path, instruments=instrument("ON27", "bond", 100, "listed_from = 2026-05-04"))
    venue.bidding(deadline="2026-04-17T16:00:00Z").bid("M2", 400, 99)
    venue.at("10:00", date(2026, 4, 17)).bid("M3", 400, 100)
    venue.open()
    venue.award()
    stamps = [(t.trade_id, t.at.isoformat(), t.settlement_date) for t in venue.events(Trade)]
    assert stamps == [(f"20260417-ON27-1-L{n}", "2026-04-17T13:00:00-03:00", date(2026, 4, 20)) for n in (1, 2)]


def test_long_lists_come_in_records_that_kafka_takes(venue):
    venue.bidding()
    for number in range(260):
        venue.bid("M2", 10, 1000 + number % 3, bid=f"{number}".rjust(64, "\x01"))
    venue.open()
    venue.award()
    assert [len(page.bids) for page in venue.events(SealedBids)] == [250, 10]
    assert max(len(json.encode(event)) for _, event in venue.log) < 500_000
    assert all(each.ok for each in verify_tender(venue.tender()))


def test_a_restart_after_any_entry_changes_no_event(venue):
    simulator, machines, seen = Simulator(venue.venue, keep_log=True), Machines(venue.venue), []
    for at, sender, step in sale_and_tender():
        simulator.advance(at)
        seen += simulator.take_by_stream()
        for command in machines.commands(sender, step, [event for _, event in seen]):
            simulator.send(sender, command)
    seen += simulator.take_by_stream()

    state, again = None, []
    for entry in [entry for stream, entry in seen if stream.topic == "tenders"]:
        machine = Tenders(0, state)
        machine.apply(entry)
        again += machine.outbox.take()
        state = machine.dump()
    own = [
        (s.topic, e)
        for s, e in seen
        if ("tender" in s.topic and s.topic != "tenders") or (s.topic.startswith("reports.") and s.partition == 1)
    ]
    assert [(stream.topic, event) for stream, event in again] == own
    assert [(t.buyer.member, t.quantity, str(t.price)) for _, t in own if isinstance(t, Trade)] == AWARDS


def test_an_interruption_stops_calls_and_bids_but_not_withdrawals(venue):
    venue.bidding().bid("M2", 100, 1000, bid="b")
    later = {"name": "B", "deadline": "2026-04-15T16:00:00"}
    venue.call(**later)
    venue.desk("G1", "interrupt", reason="a fault")
    refused = (venue.bid("M3", 100, 1000), venue.call("M2", **later), venue.call(kind="change_tender", **later))
    assert [each.reason for each in refused] == ["halted"] * 3
    assert venue.do("M2", "withdraw_tender_bid", tender=TENDER, bid="b").status == "cancelled"
    assert venue.desk("M1", "remove_tender", tender="M1.B").status == "cancelled"
    assert venue.at("13:00").tender().result.text == "there were no bids, and GGAL is stopped (precaution)"
    assert "the deadline of M1.NEW came while no bid could be entered" in venue.events(Alert)[-1].text


@pytest.mark.parametrize(("stopped_at", "until"), [("12:30", "18:00"), ("13:30", "17:30")])
@pytest.mark.parametrize(
    ("who", "stop", "resume", "symbol"), [("G1", "interrupt", "restore_system", None), ("S1", "halt", "resume", "GGAL")]
)
def test_the_time_to_decide_stands_still_in_a_stoppage(venue, who, stop, resume, symbol, stopped_at, until):
    venue.bidding().bid("M2", 100, 1000)
    if stopped_at > "13:00":
        venue.open()
    venue.at(stopped_at).send(who, stop, symbol=symbol, reason="a fault")
    if stopped_at < "13:00":
        venue.open()
    assert venue.at("16:00").award().reason == "halted"
    assert venue.send(who, resume, symbol=symbol).status == "accepted"
    assert f"{venue.tender().until:%H:%M}" == until
    assert (venue.at("17:29").award().status, venue.awards()) == ("accepted", ["M2 100@1000"])
    assert all(each.ok for each in verify_tender(venue.tender()))


def test_a_held_clock_survives_a_restart_and_runs_again_from_the_next_open(venue):
    venue.bidding().bid("M2", 100, 1000)
    venue.open()
    venue.desk("G1", "interrupt", reason="a fault")
    service = venue.simulator.machines["tenders", 0]
    assert Tenders(0, service.dump()).context.state.tenders == service.context.state.tenders
    venue.at("11:00", date(2026, 4, 18)).desk("G1", "restore_system")
    result = venue.at("18:00", date(2026, 4, 20)).tender().result
    assert (result.at - venue.simulator.gateway.context.day.hours.open).total_seconds() == 7200
    assert result.text == "the issuer did not decide in time"


@pytest.mark.parametrize(
    ("setting", "flagged"), [("", ["M3's 'b' at 1201"]), ("tender_over_close_percent = false", [])]
)
def test_a_price_far_above_the_close_is_flagged_at_the_opening(tmp_path, setting, flagged):
    venue = Placing(tmp_path, f"[tenders]\n{setting}").bidding()
    venue.bid("M2", 100, 1200, bid="b")
    venue.bid("M3", 100, 1201, bid="b")
    venue.open()
    assert [alert.text.partition("last close of GGAL, 1000: ")[2] for alert in venue.events(Alert)] == flagged
    venue.award()
    assert venue.awards() == ["M3 100@1201", "M2 100@1200"]


@pytest.mark.parametrize(("ends", "reason"), [("04-01", "market_closed"), ("04-16", "market_closed"), ("04-17", None)])
def test_an_issue_that_is_delisted_by_the_deadline_is_not_tendered(tmp_path, ends, reason):
    venue = Placing(tmp_path, instruments=instrument("ON27", "bond", 100, f"delisted_from = 2026-{ends}"))
    assert venue.call(deadline="2026-04-16T13:00:00").reason == reason


def test_the_supervisor_hears_of_a_defaulters_firm_bid_before_and_after_it_wins(tmp_path):
    venue = Placing(tmp_path, "[guarantees]\nrequired = true")
    for member in ("M1", "M2"):
        venue.desk("S1", "fund_payment", operator=member, amount="20000")
    venue.bidding().bid("M2", 100, 1000)
    venue.open()
    venue.desk("S1", "declare_default", operator="M2", amount="0")
    assert "in default with the guarantee fund, and its firm bids in M1.NEW stand" in venue.events(Alert)[-1].text
    venue.award()
    assert (
        venue.events(Alert)[-1].text == "M2 is in default with the guarantee fund, and has been awarded 100 in M1.NEW"
    )
