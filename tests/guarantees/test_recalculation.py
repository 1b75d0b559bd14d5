"""Requirements are recalculated each month, fall due by a deadline, and can be corrected."""

from datetime import timedelta

import pytest

from rueda_schemas.guarantees import FundRecalculation, FundRequirement, MarginCorrection
from tests.support.fund import row


@pytest.fixture
def june(fund):
    """The last evening of a quarter in which M1 and M2 kept a million in margins, as the fund has just learnt."""
    fund.admit(M1=10_000, M2=10_000).on("06-30", "18:00")
    fund.must("margin_balances", rows=[row("2026-03-31", name, 1_000_000) for name in ("M1", "M2")])
    return fund


def with_rate(fund, day="2026-06-30"):
    fund.must("fund_rate", date=day, rate=40)
    return fund


def outcomes(fund):
    return [f"{run.at:%m-%d %H:%M} {run.month} {run.outcome}" for run in fund.record(FundRecalculation)]


def test_an_increase_is_due_in_five_business_days_and_what_is_unpaid_is_then_debited(june):
    with_rate(june).on("07-01", "09:59")
    assert not june.calls("M1")
    june.on("07-08", "23:59:59")
    assert june.calls("M1") == june.calls("M2") == ["07-01 increase 20000.00 by 07-08"]
    june.must("fund_payment", "M1", 20_000)
    june.must("fund_payment", "M2", "0.50")
    assert not june.debits()
    assert june.on("07-20").debits() == ["07-09 00:00 clearing:M2 19999.50"]
    assert june.position("M2").contribution == 30_000 and not june.position("M2").restored


def test_it_waits_for_a_business_day_and_the_deadline_skips_holidays(fund):
    fund.admit(M1=10_000).on("10-30").must("margin_balances", rows=[row("2026-07-31", "M1", 1_000_000)])
    with_rate(fund, "2026-10-30").on("11-12")
    # 1 November is a Sunday, and the 2nd is Día de los Difuntos.
    assert fund.calls("M1") == ["11-03 increase 20000.00 by 11-10"]


def test_a_missing_rate_holds_it_with_an_alert_each_business_day(june):
    with_rate(june, "2026-06-29").on("07-06", "09:00")
    assert len(june.alerts("recalculation for 2026-07 is held: there is no rate for 2026-06-30")) == 3
    assert "no rate for 2026-06-30" in june.act("recalculate").text
    assert not june.calls("M1")
    assert with_rate(june).calls("M1") == ["07-06 increase 20000.00 by 07-13"]


def test_the_notice_shows_its_figures_and_the_days_that_had_no_balance(june):
    notice = with_rate(june).on("07-01").events(FundRequirement, "reports.M1")[-1]
    assert (notice.month, notice.previous, notice.requirement) == ("2026-07", 10_000, 30_000)
    assert (notice.margin_average, notice.cel_average, notice.rate) == (1_000_000, 0, 40)
    assert notice.days_without_balance > 50 and june.alerts("repeat a balance")


def test_a_different_figure_needs_to_be_called_a_correction(june):
    with_rate(june).must("margin_balances", rows=[row("2026-03-31", "M1", "1000000.00")])
    clash = june.act("margin_balances", rows=[row("2026-06-01", "M2", 5), row("2026-03-31", "M1", 7)])
    assert "on 2026-03-31 is recorded as 1000000, not 7" in clash.text
    assert "recorded as 40, not 41" in june.act("fund_rate", date="2026-06-30", rate=41).text
    assert june.on("07-01").position("M2").requirement == 30_000


def test_a_correction_revises_the_month_on_the_next_business_day_for_those_it_moves(june):
    with_rate(june).on("07-03")
    june.must("margin_balances", rows=[row("2026-03-31", "M1", 500_000)], correction=True)
    [told] = june.events(MarginCorrection, "reports.M1")
    assert (told.was, told.balance) == (1_000_000, 500_000)
    june.on("07-15")
    assert outcomes(june) == ["07-01 10:00 2026-07 done", "07-06 10:00 2026-07 done"]
    assert [len(june.record(FundRequirement, operator=name, month="2026-07")) for name in ("M1", "M2")] == [2, 1]
    assert june.debits() == ["07-09 00:00 clearing:M1 5000.00", "07-09 00:00 clearing:M2 20000.00"]


def test_a_corrected_rate_adds_a_call_and_leaves_the_first_deadline(june):
    june.must("margin_balances", rows=[row("2026-03-31", "M1", 40_000_000, "third_party", "UYU")])
    with_rate(june).on("07-03").must("fund_rate", date="2026-06-30", rate=20, correction=True)
    june.must("recalculate")
    assert june.calls("M1") == ["07-01 increase 50000.00 by 07-08", "07-03 increase 30000.00 by 07-10"]
    june.must("fund_payment", "M1", 60_000)
    assert [debit for debit in june.on("07-15").debits() if "M1" in debit] == ["07-11 00:00 clearing:M1 20000.00"]


def test_a_lower_requirement_leaves_an_excess_in_the_fund(june):
    with_rate(june).must("margin_balances", rows=[row("2026-06-30", "M1", 0)])
    with_rate(june.on("07-31"), "2026-07-31").on("08-03")
    # Sixty of the 92 days had the million: 652,173.91, and so 3% of 650,000.
    position = june.position("M1")
    assert (position.contribution, position.requirement, position.excess) == (29_400, 19_500, 9900)


def test_old_balances_are_forgotten_but_the_last_still_carries(fund):
    fund.admit(M1=10_000)
    sizes = []
    for _ in range(14):
        fund.must("margin_balances", rows=[row(fund.day - timedelta(n), "M2", 777) for n in range(30)])
        fund.at("11:00", fund.day + timedelta(30))
        sizes.append(len(fund.simulator.machines["guarantees", 0].dump()))
    assert max(sizes[8:]) < 1.1 * max(sizes[:6])
    fund.at("11:00", fund.day + timedelta(200))
    with_rate(fund, "2028-01-31")
    assert fund.record(FundRequirement, operator="M2")[-1].margin_average == 777
