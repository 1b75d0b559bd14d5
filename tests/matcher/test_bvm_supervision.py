"""The matcher follows the articles on supervision in Montevideo's manual, which govern either market."""

from datetime import date, timedelta
from decimal import Decimal

import pytest
from msgspec import json

from rueda_market.supervision_record import SupervisionRecord
from rueda_schemas import Annulment, Message, OpeningPrice, Report, topics
from rueda_schemas.supervision import Act, Notice

THURSDAY, FRIDAY = date(2026, 4, 16), date(2026, 4, 17)
BOND = {
    "day_count": "30/360",
    "frequency": 2,
    "accrues_from": "2025-07-16",
    "coupons": [{"date": "2026-01-16", "rate": 6}, {"date": "2026-07-16", "rate": 6}],
    "amortisations": [{"date": "2026-01-16", "percent": 25}],
}


def record_of(day):
    return SupervisionRecord(event for topic, event in day.log if topic == topics.SUPERVISION)


def annul(day, trade, ground, **fields):
    return day.send("S1", "annul", trade_id=trade.trade_id, ground=ground, reason="wrong price", **fields)


def test_art_4_a_change_for_one_day_is_immediate_and_so_is_its_notice(bvm):
    day = bvm()
    day.desk("G1", "set_hours", open="10:00:00", close="14:00:00")
    assert day.at("18:00").phases()[-1] == "14:00:00 closed"
    assert day.at("18:00", THURSDAY).phases()[-1] == "17:00:00 closed"
    [notice] = day.events(Notice)
    assert notice.deadline == notice.at


def test_art_4_a_lasting_change_needs_five_business_days(bvm):
    day = bvm()
    hours = {"open": "11:00:00", "close": "15:00:00", "lasting": True}
    assert day.desk("G1", "set_hours", **hours, effective="2026-04-21").reason == "too_late"
    day.desk("G1", "set_hours", **hours, effective="2026-04-22")
    assert day.at("18:00", date(2026, 4, 21)).phases()[-1] == "17:00:00 closed"
    assert day.at("18:00", date(2026, 4, 23)).phases()[-4:] == ["11:00:00 continuous", "15:00:00 closed"] * 2


def test_art_10_every_act_is_on_record_refused_ones_too(bvm):
    day = bvm()
    for sender in ("M1", "B1", "S1"):
        day.send(sender, "halt", reason="news")
    acts = [(act.by, act.outcome, act.command["reason"], f"{act.at:%H:%M}") for act in day.events(Act)]
    assert acts == [
        (by, outcome, "news", "11:00")
        for by, outcome in zip(("M1", "B1", "S1"), ("refused", "refused", "done"), strict=True)
    ]


def test_art_11a_an_issue_is_added_changed_delisted_and_removed(bvm):
    day = bvm()
    day.desk("S1", "add_issue", issue={"symbol": "Z", "class": "local", "previous_close": "90"})
    order = day.buy("M1", 10, 90, symbol="Z")
    day.send("S1", "change_issue", symbol="Z", changes={"lot": 100})
    assert (order.status, day.buy("M1", 10, 90, symbol="Z").reason) == ("accepted", "bad_quantity")
    assert day.send("S1", "remove_issue", symbol="Z").status == "rejected"
    day.send("S1", "delist_issue", symbol="Z")
    assert (day.life(order)[-1], day.buy("M1", 100, 90, symbol="Z").reason) == ("cancelled", "market_closed")
    day.send("S1", "remove_issue", symbol="Z")
    assert day.at("11:00", THURSDAY).buy("M1", 100, 90, symbol="Z").reason == "unknown_symbol"


def test_art_11a_a_clean_bond_settles_with_residual_principal_and_interest(bvm):
    day = bvm()
    day.send("S1", "change_issue", changes={"bond": BOND})
    trade = day.trade(10_000, 101)
    # 7,500 of principal is left; 90 days of 6% on it are 112.50.
    assert (trade.amount, trade.accrued_interest, trade.settlement_amount) == (10_100, 112.5, Decimal("7687.50"))


def test_art_11a_members_are_admitted_and_removed(bvm):
    day = bvm()
    day.desk("S1", "set_member", admit={"name": "M5", "max_order_quantity": 10})
    order = day.buy("M5", 10, 99)
    assert (order.status, day.buy("M5", 11, 99).reason) == ("accepted", "limit_exceeded")
    day.desk("S1", "remove_member", name="M5")
    assert (day.life(order)[-1], day.buy("M5", 1, 99).reason) == ("cancelled", "not_authorised")


def test_art_11b_an_issue_is_made_inactive_and_active(bvm):
    day = bvm()
    day.send("S1", "set_status", status="inactive")
    assert (day.buy("M1", 1, 100).reason, day.phase("Y")) == ("halted", "continuous")
    day.send("S1", "set_status", status="active")
    assert day.buy("M1", 1, 100).status == "accepted"


def test_art_11c_participants(bvm):
    participants = record_of(bvm()).participants
    assert [member.name for member in participants.members] == ["M1", "M2", "M3", "M4"]
    assert participants.officers["G1"] == ["general_manager"]


def test_art_11d_messages_reach_all_or_one(bvm):
    day = bvm()
    day.desk("S1", "send_message", text="to all")
    day.desk("S1", "send_message", text="to one", to="M2")
    assert [(t, e.text) for t, e in day.log if isinstance(e, Message)] == [
        ("messages", "to all"),
        ("reports.M2", "to one"),
    ]


def test_art_11e_only_clearing_and_officers_learn_a_counterparty(bvm):
    day = bvm()
    day.sell("M1", 20_000, 100, id="order-of-M1", account="account-of-M1")
    day.buy("M2", 30_000, 100, id="order-of-M2", account="account-of-M2")
    day.sell("M2", 1000, 100, id="own-M2", account="other-of-M2")
    trade_id = next(event.trade_id for topic, event in day.log if topic == topics.TRADES)
    day.send("M1", "request_annulment", trade_id=trade_id, reason="ours")
    day.send("S1", "annul", trade_id=trade_id, ground="error", reason="M1 sold to M2 by mistake")
    assert day.send("M3", "request_annulment", trade_id=trade_id, reason="curious").reason == "unknown_order"
    day.at("18:00")

    def names_on(*shown):
        text = json.encode([event for topic, event in day.log if topic in shown]).decode()
        return [name for name in ("M1", "M2") if name in text]

    assert (names_on(*topics.PUBLIC), names_on("reports.M3"), names_on("trades")) == ([], [], ["M1", "M2"])
    assert (names_on("reports.M1"), names_on("reports.M2")) == (["M1"], ["M2"])


def test_art_3_12_the_parties_both_ask_and_the_supervisor_decides(bvm):
    day = bvm()
    trade = day.trade(10, 100)
    day.send("M3", "request_annulment", trade_id=trade.trade_id, reason="typo")
    assert annul(day, trade, "parties").reason == "not_authorised"
    day.at("11:15").send("M4", "request_annulment", trade_id=trade.trade_id, reason="typo")
    assert len(record_of(day).pending()) == 2
    assert annul(day.at("11:20"), trade, "parties").status == "accepted"
    assert annul(day, trade, "parties").reason == "unknown_order"
    assert (len(day.events(Annulment, "trades")), len(day.events(Report, status="annulled"))) == (1, 2)
    assert record_of(day).pending() == []


@pytest.mark.parametrize(
    ("made", "asked", "reason"),
    [("11:00", "11:15", None), ("11:00", "11:15:01", "too_late"), ("16:59", "17:00", "market_closed")],
)
def test_art_12_an_error_is_annulled_within_fifteen_minutes_while_open(bvm, made, asked, reason):
    day = bvm(at=made)
    trade = day.trade(10, 100)
    assert annul(day.at(asked), trade, "error").reason == reason


def test_art_12_an_annulment_corrects_statistics_and_prices(bvm):
    day = bvm()
    wrong = day.trade(20_000, 101)
    day.trade(10, "100.5")
    annul(day, wrong, "error")
    depth = day.depth()
    assert (depth.static_price, depth.statistics.volume, depth.statistics.high, depth.offers) == (100, 10, 100.5, [])
    assert [(each.price, each.corrected) for each in day.events(OpeningPrice)] == [(101, False), (100.5, True)]


def test_art_11f_a_breach_needs_a_consent_and_corrects_a_published_close(bvm):
    day = bvm()
    day.trade(6000, "100.5")
    wrong, other = day.trade(6000, 101), day.trade(1, 100)
    request = annul(day.at("11:00", THURSDAY), wrong, "breach")
    assert day.events(Annulment) == []
    assert day.send("S1", "consent", requester="S1", request=request.id).reason == "not_authorised"
    day.send("G1", "consent", requester="S1", request=request.id)
    assert [(each.by, each.consented_by) for each in day.events(Annulment)] == [("S1", "G1")]
    assert (day.close(), day.depth().previous_close) == (("100.5", "reference"), 100.5)
    assert annul(day.at("11:00", FRIDAY), other, "breach").reason == "unknown_order"


def suspend(day):
    request = day.desk("S1", "suspend", symbols=["X"], reason="accounts not filed")
    assert day.phase() == "continuous"
    day.desk("G1", "consent", requester="S1", request=request.id)
    assert (day.phase(), day.phase("Y")) == ("suspended", "continuous")


def test_art_13_a_suspension_ends_with_the_day_and_is_notified(bvm):
    day = bvm()
    suspend(day)
    [notice] = record_of(day).notices_due()
    assert (notice.to, notice.deadline - notice.at) == ("Banco Central del Uruguay", timedelta(hours=24))
    day.desk("S1", "notice_sent", notice_id=notice.notice_id)
    assert (record_of(day).notices_due(), day.at("11:00", THURSDAY).phase()) == ([], "continuous")


def test_art_13_only_the_board_extends_it(bvm):
    day = bvm()
    suspend(day)
    assert day.desk("G1", "extend_suspension", until=THURSDAY, reason="still").reason == "not_authorised"
    day.desk("B1", "extend_suspension", until=THURSDAY, reason="still")
    assert [day.at("11:00", each).phase() for each in (THURSDAY, FRIDAY)] == ["suspended", "continuous"]


def test_art_18_an_issue_trades_from_its_date(bvm):
    day = bvm(extra="listed_from = 2026-05-04")
    day.send("G1", "list_issue", effective=FRIDAY)
    assert [day.at("11:00", each).buy("M1", 1, 100).reason for each in (THURSDAY, FRIDAY)] == ["market_closed", None]


@pytest.mark.parametrize(
    ("sender", "stop", "restore", "notices"),
    [
        pytest.param("S1", "stop_market", "resume_market", 0, id="art 11b"),
        pytest.param("G1", "stop_system", "restore_system", 1, id="art 20"),
        pytest.param("G1", "interrupt", "restore_system", 0, id="art 21"),
    ],
)
def test_a_stop_allows_only_cancels_until_it_is_lifted(bvm, sender, stop, restore, notices):
    day = bvm()
    order = day.buy("M1", 1, 100)
    assert day.desk("B1", stop, reason="news").reason == "not_authorised"
    day.desk(sender, stop, reason="news")
    assert day.send("M1", "cancel", order=order.order).status == "cancelled"
    assert day.at("11:00", THURSDAY).buy("M1", 1, 100, symbol="Y").reason == "halted"
    day.desk(sender, restore)
    assert day.buy("M1", 1, 100).status == "accepted"
    assert (len(day.events(Notice)), len(day.events(Message, "messages"))) == (notices, 2)


def test_art_20_a_delegate_acts_for_management_but_cannot_consent_to_itself(bvm):
    day = bvm()
    day.desk("G1", "delegate", officer="S1")
    request = day.desk("S1", "suspend", reason="news")
    assert (
        day.desk("S1", "consent", requester="S1", request=request.id).text == "a consent must come from a second person"
    )
    assert day.desk("S1", "stop_system", reason="outage").status == "accepted"


def test_art_16_a_call_that_was_halted_over_the_close_runs_again_the_next_day(bvm):
    day = bvm(at="16:00")
    day.sell("M1", 10, 110, tif="gtd", expires="2026-04-20")
    day.buy("M2", 10, 110, tif="gtd", expires="2026-04-20")
    day.send("S1", "halt")
    day.at("23:00").send("S1", "resume")
    opening = day.venue.hours.open
    assert (day.at(f"{opening}", THURSDAY).phase(), day.trades()) == ("auction", [])
    assert day.at("12:00").trades(kind="auction") == ["M2 10@110 M1"]


def test_art_11b_the_supervisors_call_outlasts_a_halt(bvm):
    day = bvm()
    for act in ("start_auction", "halt", "resume"):
        day.send("S1", act)
    assert day.at("12:00").phase() == "auction"
    assert day.send("S1", "end_auction").status == "accepted"


def test_art_11a_a_bond_does_not_trade_for_a_date_by_which_it_is_repaid(bvm):
    day = bvm()
    repaid = BOND | {"amortisations": [{"date": "2026-04-17", "percent": 100}]}
    day.send("S1", "change_issue", changes={"bond": repaid})
    assert day.buy("M1", 10, 100, term=2).reason == "market_closed"
    assert day.trade(10, 100).settlement_amount > 10
    assert day.at("11:00", THURSDAY).buy("M1", 10, 100).reason == "market_closed"


def test_art_11a_a_short_last_coupon_accrues_over_a_whole_notional_period(bvm):
    day = bvm()
    coupons = [{"date": "2026-03-15", "rate": 10}, {"date": "2026-06-15", "rate": 10}]
    bond = {"day_count": "ACT/ACT", "frequency": 2, "accrues_from": "2025-09-15", "coupons": coupons}
    assert day.send("S1", "change_issue", changes={"bond": bond | {"accrues_from": "0001-01-01"}}).reason == "malformed"
    day.send("S1", "change_issue", changes={"bond": bond})
    # 32 of the 184 days from 15 March to 15 September.
    assert day.trade(1_000_000, 100).accrued_interest == Decimal("8695.65")


def test_art_13_a_suspension_of_all_covers_an_issue_added_meanwhile(bvm):
    day = bvm()
    asked = day.desk("S1", "suspend", reason="news")
    day.desk("G1", "consent", requester="S1", request=asked.id)
    day.desk("S1", "add_issue", issue={"symbol": "Z", "class": "local", "previous_close": 100})
    assert day.buy("M1", 10, 100, symbol="Z").reason == "halted"
    day.desk("S1", "lift_suspension")
    day.desk("S1", "add_issue", issue={"symbol": "W", "class": "local", "previous_close": 100})
    assert [day.buy("M1", 10, 100, symbol=symbol).status for symbol in "ZW"] == ["accepted"] * 2


def test_art_12_a_removed_issues_trades_can_be_annulled_until_they_settle(bvm):
    day = bvm()
    first, second = day.trade(10, 100), day.trade(10, 100)
    day.send("S1", "delist_issue")
    assert day.send("S1", "remove_issue").status == "accepted"
    asked = day.send("S1", "annul", trade_id=first.trade_id, ground="breach", reason="fraud")
    day.send("G1", "consent", requester="S1", request=asked.id)
    assert [each.trade_id for each in day.events(Annulment)] == [first.trade_id]
    late = day.at("11:00", FRIDAY).send("S1", "annul", trade_id=second.trade_id, ground="breach", reason="fraud")
    assert late.reason == "unknown_symbol"


def test_an_officers_id_is_used_once_in_a_symbol_whoever_answers_the_command(bvm):
    day = bvm()
    day.send("S1", "set_status", id="z", status="active")
    assert (day.send("S1", "halt", id="z").reason, day.phase()) == ("duplicate_id", "continuous")
    assert not day.simulator.machines["tenders", 0].context.state.halted
    assert day.send("S1", "halt", id="z", symbol="Y").status == "accepted"
    assert day.send("S1", "set_status", id="z", symbol="Y", status="inactive").reason == "duplicate_id"
