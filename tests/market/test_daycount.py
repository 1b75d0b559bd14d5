"""The day counts give known values, and agree with QuantLib."""

from datetime import date, timedelta
from fractions import Fraction

import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from rueda_base.errors import InputError
from rueda_market.daycount import year_fraction

day = date.fromisoformat


@pytest.mark.parametrize(
    ("convention", "start", "end", "period_end", "frequency", "expected"),
    [
        ("30/360", "2026-01-31", "2026-03-31", "2026-07-31", 2, Fraction(60, 360)),
        ("30/360", "2026-01-15", "2026-03-31", "2026-07-15", 2, Fraction(76, 360)),
        ("30/360", "2026-02-28", "2026-08-31", "2026-08-31", 2, Fraction(183, 360)),
        ("ACT/365", "2028-01-01", "2029-01-01", "2029-01-01", 1, Fraction(366, 365)),
        ("ACT/ACT", "2026-01-15", "2026-04-15", "2026-07-15", 2, Fraction(90, 362)),
        ("ACT/ACT", "2026-01-15", "2026-01-15", "2026-07-15", 2, 0),
        ("ACT/ACT", "2025-08-30", "2026-02-28", "2026-02-28", 2, Fraction(1, 2)),  # regular, on the 30th
        ("ACT/ACT", "2025-12-30", "2026-06-30", "2026-06-30", 2, Fraction(1, 2)),
        ("ACT/ACT", "2026-02-01", "2026-07-01", "2026-07-01", 1, Fraction(150, 365)),  # short first period
        ("ACT/ACT", "2025-08-15", "2026-07-15", "2026-07-15", 2, Fraction(153, 368) + Fraction(1, 2)),  # long
    ],
)
def test_exact_values(convention, start, end, period_end, frequency, expected):
    assert year_fraction(convention, day(start), day(end), day(start), day(period_end), frequency) == expected


@settings(max_examples=500, deadline=None, derandomize=True)
@given(st.dates(date(2020, 1, 1), date(2040, 1, 1)), st.sampled_from([1, 2, 4, 12]), st.data())
def test_agrees_with_quantlib(coupon, frequency, data):
    first_coupon = ql.Date.from_date(coupon)
    tenor, month_end = ql.Period(12 // frequency, ql.Months), ql.Date.isEndOfMonth(first_coupon)
    notional_start = ql.NullCalendar().advance(first_coupon, -tenor, ql.Unadjusted, month_end)
    # QuantLib steps back from one notional date to the next, which drifts after February: no long periods there.
    longest = 2 * (360 // frequency) - 5 if coupon.day < 28 else first_coupon - notional_start
    issued = coupon - timedelta(data.draw(st.integers(1, longest)))
    start = data.draw(st.dates(issued, coupon))
    end = data.draw(st.dates(start, coupon))
    for convention, counter in [
        ("30/360", ql.Thirty360(ql.Thirty360.BondBasis)),
        ("ACT/365", ql.Actual365Fixed()),
        ("ACT/ACT", ql.ActualActual(ql.ActualActual.ISMA)),
    ]:
        if convention == "ACT/ACT" and month_end and issued.day >= 28:
            continue  # may be a regular period on the 28th to 30th, which the table above covers
        expected = counter.yearFraction(ql.Date.from_date(start), ql.Date.from_date(end), notional_start, first_coupon)
        assert float(year_fraction(convention, start, end, issued, coupon, frequency)) == pytest.approx(
            expected, abs=1e-12
        )


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.dates(date(2020, 1, 1), date(2040, 1, 1)), st.sampled_from([1, 2, 4]), st.data())
def test_an_irregular_last_period_agrees_with_quantlib(anchor, frequency, data):
    start = anchor.replace(day=min(anchor.day, 27))
    maturity = start + timedelta(data.draw(st.integers(1, 2 * (360 // frequency) - 5)))
    end = data.draw(st.dates(start, maturity))
    first = ql.Date.from_date(start)
    notional_end = first + ql.Period(12 // frequency, ql.Months)
    expected = ql.ActualActual(ql.ActualActual.ISMA).yearFraction(first, ql.Date.from_date(end), first, notional_end)
    found = year_fraction("ACT/ACT", start, end, start, maturity, frequency, is_last=True)
    assert float(found) == pytest.approx(expected, abs=1e-12)


def test_mistakes_are_refused():
    start, end = day("2026-01-15"), day("2026-07-15")
    with pytest.raises(InputError, match="5 coupons a year"):
        year_fraction("ACT/ACT", start, end, start, end, 5)
    with pytest.raises(InputError, match="ACT/360"):
        year_fraction("ACT/360", start, end, start, end, 2)
    with pytest.raises(ValueError, match="not within"):
        year_fraction("30/360", end, start, start, end, 2)
