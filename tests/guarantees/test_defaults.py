"""A default uses the guarantees in order, and is followed by replenishment, a standstill and resignations."""

from decimal import Decimal

import pytest

from rueda_schemas.guarantees import FundDefault, FundRecalculation, FundStandstill, FundUse
from tests.support.fund import FundScenario, row


@pytest.fixture
def four(fund):
    """Each has the minimum. From 15 June, with the 19th a holiday, five business days end on the 23rd."""
    return fund.admit(M1=10_000, M2=10_000, M3=10_000, M4=10_000)


def default(fund, operator, loss):
    """Gives what came from its trust, its contribution and each other operator, and what is uncovered."""
    fund.must("declare_default", operator, loss)
    covered = fund.record(FundDefault)[-1]
    return covered.from_trust, covered.from_contribution, covered.shares, covered.uncovered


def standstills(fund):
    return [f"{each.at:%m-%d} {each.until}" for each in fund.record(FundStandstill)]


def test_a_loss_within_the_defaulters_own_guarantees_touches_no_one_else(four):
    assert default(four, "M4", 12_000) == (10_000, 2000, {}, 0)
    assert not standstills(four) and not four.record(FundUse)


def test_the_rest_is_shared_by_contribution_to_the_cent(fund):
    fund.admit(M1=10_000, M2=20_000, M3=40_000, M4=10_000)
    shares = {"M1": Decimal("14.29"), "M2": Decimal("28.57"), "M3": Decimal("57.14")}
    assert default(fund, "M4", 20_100) == (10_000, 10_000, shares, 0)
    assert [fund.events(FundUse, f"reports.{name}")[0].amount for name in shares] == list(shares.values())
    # The other two still hold more than their requirement.
    assert [fund.calls(name) for name in shares] == [["06-15 replenishment 14.29 by 06-23"], [], []]


def test_applicants_defaulters_and_the_others_trust_money_pay_nothing(fund):
    fund.admit(M1=10_000, M2=9000, M3=10_000, M4=10_000).must("declare_default", "M3", 0)
    assert default(fund, "M4", 50_000) == (10_000, 10_000, {"M1": 10_000}, 20_000)
    assert fund.alerts("USD 20000.00 of default D2, by M4, is uncovered")


def test_the_order_of_use_is_a_setting(tmp_path):
    fund = FundScenario(tmp_path, 'order_of_use = ["contribution", "mutual", "trust"]').admit(M1=10_000, M2=10_000)
    assert default(fund, "M2", 21_000) == (1000, 10_000, {"M1": 10_000}, 0)


def test_restored_money_covers_only_new_defaults(four):
    default(four, "M4", 44_000)
    four.on("06-16").must("fund_payment", "M1", 8000)
    assert four.on("06-24").debits() == ["06-24 00:00 clearing:M2 8000.00", "06-24 00:00 clearing:M3 8000.00"]
    assert default(four, "M4", 10_000) == (0, 0, {"M1": 2000, "M2": 2000, "M3": 2000}, 4000)
    assert default(four, "M3", 30_000) == (10_000, 8000, {"M1": 6000, "M2": 6000}, 0)


def test_paying_an_excess_and_withdrawing_it_neither_exposes_restored_money_nor_shields_the_rest(four):
    default(four, "M4", 35_000)
    four.must("fund_payment", "M1", 10_000)
    four.must("fund_payment", "M2", 5000)
    assert four.desk("M1", "withdraw_excess").status == "accepted"
    assert default(four, "M4", 99_000)[2] == {"M1": 5000, "M2": 5000, "M3": 5000}


def test_restored_money_is_withdrawn_when_no_other_is_left(four):
    four.must("fund_payment", "M1", 10_000)
    default(four, "M4", 52_000)
    four.must("fund_payment", "M1", 6000)
    four.must("accept_resignation", "M1")
    assert four.on("07-15").desk("M1", "withdraw_excess", amount=5000).status == "accepted"
    position = four.position("M1")
    assert (position.contribution, [part.amount for part in position.restored]) == (5000, [5000])


def test_a_second_default_in_the_standstill_is_called_for_when_it_ends(four):
    default(four, "M4", 23_000)
    default(four.on("07-14"), "M3", 24_000)
    assert four.position("M1").to_restore == 2000
    four.on("07-14", "23:59:59")
    assert len(four.calls("M1")) == 1
    four.on("07-15")
    assert four.calls("M1") == ["06-15 replenishment 1000.00 by 06-23", "07-15 replenishment 2000.00 by 07-22"]
    assert standstills(four) == ["06-15 2026-07-14", "07-15 None", "07-15 2026-08-12"]


def test_a_recalculation_that_falls_in_the_standstill_runs_when_it_ends(four):
    default(four, "M4", 23_000)
    four.on("06-30").must("margin_balances", rows=[row("2026-03-31", "M1", 1_000_000)])
    four.must("fund_rate", date="2026-06-30", rate=40)
    default(four.on("07-10"), "M3", 24_000)
    assert "standstill" in four.act("recalculate").text
    runs = [f"{run.at:%m-%d %H:%M} {run.outcome}" for run in four.on("07-16").record(FundRecalculation)]
    assert runs == ["07-01 10:00 deferred", "07-15 00:00 done"]
    assert four.calls("M1")[1:] == ["07-15 increase 20000.00 by 07-22", "07-15 replenishment 2000.00 by 07-22"]


def test_an_open_increase_is_not_called_twice(four):
    four.on("06-30").must("margin_balances", rows=[row("2026-03-31", "M1", 1_000_000)])
    four.must("fund_rate", date="2026-06-30", rate=40)
    default(four.on("07-02"), "M4", 23_000)
    assert four.calls("M1") == ["07-01 increase 20000.00 by 07-08", "07-02 replenishment 1000.00 by 07-09"]
    position = four.on("07-13").position("M1")
    assert (position.contribution, [part.amount for part in position.restored]) == (30_000, [1000])


def test_a_resignation_accepted_before_the_notice_owes_nothing(four):
    four.desk("M1", "resign")
    four.desk("M2", "resign")
    four.must("accept_resignation", "M1")
    assert default(four, "M4", 23_000)[2] == {"M1": 1000, "M2": 1000, "M3": 1000}
    assert (four.calls("M1"), four.calls("M2")) == ([], ["06-15 replenishment 1000.00 by 06-23"])
    assert "its resignation was accepted" in four.buy("M1", 1000, 100).text
    for guarantee in ("trust", "contribution"):
        assert four.desk("M1", "withdraw_excess", guarantee=guarantee).status == "accepted"
    assert (four.position("M1").trust, four.position("M1").contribution) == (0, 0)


def test_a_resignation_accepted_after_the_notice_owes_under_it_and_under_no_later_one(four):
    default(four, "M4", 23_000)
    default(four.on("06-16"), "M3", 21_000)
    four.must("accept_resignation", "M1")
    assert "through 2026-07-14" in four.desk("M1", "withdraw_excess").text
    assert "06-24 00:00 clearing:M1 1000.00" in four.on("07-15").debits()
    assert (len(four.calls("M1")), len(four.calls("M2"))) == (1, 2)
    assert four.desk("M1", "withdraw_excess").status == "accepted"
