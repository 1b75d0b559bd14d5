"""A bond's trade carries the interest that has accrued by its schedule of coupons."""

from datetime import date

import pytest

from tests.support.scenario import WEDNESDAY, Scenario, instrument, write_venue


@pytest.mark.parametrize(
    ("start", "payments", "interest"),
    [("2025-10-15", ("2026-02-28", "2026-08-28"), "10000.00"), ("2026-03-10", ("2026-06-30", "2026-12-30"), "3956.04")],
)
def test_a_first_coupon_keeps_to_the_schedules_day_of_the_month(tmp_path, start, payments, interest):
    coupons = ", ".join(f"{{ date = {each}, rate = 4 }}" for each in payments)
    bond = f'bond = {{ day_count = "ACT/ACT", frequency = 2, accrues_from = {start}, coupons = [{coupons}] }}'
    settles = date(2026, 1, 15) if start < "2026" else WEDNESDAY
    day = Scenario(write_venue(tmp_path, "bvm", instrument("X", "lrm", 100, bond)), settles).at("11:00")
    assert str(day.trade(1_000_000, 100).accrued_interest) == interest
