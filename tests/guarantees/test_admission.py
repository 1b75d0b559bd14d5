"""An operator pays in, is authorised to trade, and can take back an excess."""

from datetime import date

import pytest

from rueda_base.errors import InputError
from rueda_schemas import Report
from rueda_schemas.guarantees import FundEntry, OperatorEvent
from rueda_schemas.supervision import Act
from tests.support.fund import FundScenario, audit, fund_commands, row


def test_an_operator_trades_only_once_both_guarantees_are_paid(fund):
    refused = fund.buy("M1", 1000, 100)
    assert (refused.reason, refused.text) == (
        "not_authorised",
        "M1 is not authorised: its initial guarantees are not paid in full",
    )
    fund.must("fund_payment", "M1", 50_000, to="contribution")
    fund.must("fund_payment", "M1", "9999.99", to="trust")
    assert fund.buy("M1", 1000, 100).reason == "not_authorised"
    fund.must("fund_payment", "M1", "0.01")
    assert fund.buy("M1", 1000, 100).status == "accepted"
    assert fund.on("06-16").buy("M1", 1000, 100).status == "accepted"
    assert fund.buy("M2", 1000, 100).reason == "not_authorised"


def test_a_venue_that_requires_none_lets_everyone_trade(tmp_path):
    fund = FundScenario(tmp_path, "")
    fund.must("declare_default", "M2", 0)
    assert [fund.buy(member, 1000, 100).status for member in ("M1", "M2")] == ["accepted", "accepted"]


def test_an_applicant_with_margins_pays_what_they_ask_and_waits_for_the_rate(fund):
    fund.must("margin_balances", rows=[row("2026-02-27", "M1", 1_000_000), row("2026-02-27", "M2", 1_000_000)])
    fund.admit(M1=30_000, M2="29999.99")
    assert (fund.position("M1").status, fund.position("M1").requirement) == ("applicant", None)
    assert fund.alerts("M1 cannot be authorised yet: there is no rate for 2026-05-29")
    fund.must("fund_rate", date="2026-05-29", rate=40)
    assert [fund.position(name).status for name in ("M1", "M2")] == ["authorised", "applicant"]
    assert not fund.on("06-30").debits()


def test_a_default_bars_the_operator_and_cancels_its_orders_until_it_is_reinstated_and_paid_up(fund):
    resting = fund.admit(M1=10_000).buy("M1", 1000, 100)
    fund.must("declare_default", "M1", 500)
    assert fund.life(resting) == ["accepted", "cancelled"]
    assert fund.buy("M1", 1000, 100).text == "M1 is in default with the guarantee fund"
    assert fund.act("fund_payment", "M1", 500).reason == "not_allowed_in_phase"
    assert fund.desk("M1", "withdraw_excess").reason == "not_authorised"
    fund.must("reinstate", "M1")
    assert fund.buy("M1", 1000, 100).reason == "not_authorised"
    fund.must("fund_payment", "M1", 500)
    assert fund.buy("M1", 1000, 100).status == "accepted"


def test_only_the_excess_can_be_withdrawn(fund):
    fund.admit(M1=12_000)
    assert fund.desk("M1", "withdraw_excess", amount="2000.01").reason == "limit_exceeded"
    assert fund.desk("M1", "withdraw_excess", guarantee="trust").reason == "limit_exceeded"
    fund.desk("M1", "withdraw_excess", amount=500)
    fund.desk("M1", "withdraw_excess")
    withdrawals = fund.record(FundEntry, cause="withdrawal", debit="contribution:M1", credit="bank:M1")
    assert [entry.amount for entry in withdrawals] == [500, 1500]


def test_a_payment_that_is_sent_again_counts_once(fund):
    fund.must("fund_payment", "M1", 100, id="p", reference="BROU-1")
    assert fund.act("fund_payment", "M1", 100, id="p").reason == "duplicate_id"
    assert fund.on("07-20").act("fund_payment", "M1", 100, reference="BROU-1").reason == "duplicate_id"
    fund.must("fund_payment", "M1", 7, id="p")
    assert fund.position("M1").trust == 107


@pytest.mark.parametrize(
    ("sender", "kind", "fields", "reason", "words"),
    [
        ("M1", "fund_payment", {"operator": "M1", "amount": 1}, "not_authorised", "needs the role supervisor"),
        ("B1", "declare_default", {"operator": "M1", "amount": 1}, "not_authorised", "needs the role"),
        ("S1", "withdraw_excess", {}, "not_authorised", "needs the role member"),
        ("M1", "withdraw_excess", {"operator": "M2"}, "malformed", "unknown field"),
        ("S1", "fund_payment", {"operator": "m1", "amount": 1}, "malformed", "did you mean 'M1'"),
        ("S1", "margin_balances", {"rows": [row("2026-06-01", "X", 1)]}, "malformed", "no member 'X'"),
        ("S1", "fund_payment", {"operator": "M1", "amount": "0.001"}, "malformed", "fraction of a cent"),
        ("S1", "fund_payment", {"operator": "M1", "amount": 0}, "malformed", "above zero"),
        ("S1", "fund_payment", {"operator": "M1", "amount": "1e999999"}, "malformed", "over the limit"),
        ("S1", "declare_default", {"operator": "M1", "amount": "sNaN"}, "malformed", "not a number"),
        ("S1", "declare_default", {"operator": "M1", "amount": -1}, "malformed", "negative"),
        ("S1", "margin_balances", {"rows": [row("2026-06-16", "M1", 1)]}, "malformed", "has not come yet"),
        ("S1", "margin_balances", {"rows": [row("2026-06-01", "M1", n) for n in (1, 2)]}, "malformed", "row 1 and 2"),
        ("S1", "fund_rate", {"date": "2026-06-01", "rate": 0}, "malformed", "above zero"),
        ("S1", "reinstate", {"operator": "M1"}, "not_allowed_in_phase", "not in default"),
        ("M1", "resign", {}, "not_allowed_in_phase", "not authorised"),
    ],
)
def test_a_bad_command_is_explained_and_changes_nothing(fund, sender, kind, fields, reason, words):
    answer = fund.desk(sender, kind, **fields)
    assert answer.reason == reason and words in answer.text
    assert not [event for topic, event in fund.log if topic == "guarantee-events"]


def test_an_operator_hears_of_itself_alone(fund):
    fund.admit(M1=10_000, M2=10_000, M3=10_000).must("declare_default", "M3", 30_000)
    heard = [event for topic, event in fund.on("08-05").log if topic == "reports.M1"]
    assert len(heard) == len(fund.record(OperatorEvent, operator="M1")) > 5
    assert not [event for event in heard if "M2" in repr(event) or "M3" in repr(event)]


def test_officers_acts_go_on_record(fund):
    fund.must("declare_default", "M1", 0, reason="no margin by noon")
    fund.must("margin_balances", rows=[row("2026-06-01", "M1", 1)])
    assert [(act.by, act.command.get("reason"), act.command.get("rows")) for act in fund.events(Act)] == [
        ("S1", "no margin by noon", None),
        ("S1", None, 1),
    ]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("requierd = true", "did you mean 'required'"),
        ('order_of_use = ["trust", "mutual"]', "each of trust, contribution, mutual once"),
        ("round_down_to = 0", "above zero"),
        ("cel_percent = -1", "cel_percent"),
        ("payment_days = 0", "payment_days"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, setting, words):
    with pytest.raises(InputError, match=rf"\[guarantees\].*{words}"):
        FundScenario(tmp_path, setting)


def test_the_run_of_commands_for_other_tests_is_valid(fund):
    commands = fund_commands(["M1", "M2", "M3"], date(2026, 6, 15))
    for command in commands:
        fund.simulator.send("S1", command)
    fund.on("06-16")
    assert [answer.status for answer in fund.events(Report)] == ["accepted"] * len(commands)
    assert audit([event for topic, event in fund.log if topic == "guarantee-events"])["loss:D3"] > 0
