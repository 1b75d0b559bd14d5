"""Day-count conventions for accrued interest, as exact fractions of a year."""

from calendar import monthrange
from collections.abc import Sequence
from datetime import date
from fractions import Fraction
from itertools import pairwise
from typing import Literal

from rueda_base.errors import InputError

Convention = Literal["30/360", "ACT/ACT", "ACT/365"]


def year_fraction(
    convention: Convention,
    start: date,
    end: date,
    period_start: date,
    period_end: date,
    frequency: int,
    is_last: bool = False,
    coupon_day: int | None = None,
) -> Fraction:
    """Return the part of a year that accrues from `start` to `end`, within one coupon period.

    30/360 is the ISDA bond basis, ACT/ACT is ICMA's, and ACT/365 is fixed. Only ACT/ACT depends on the period and on
    `frequency`, the number of coupons in a year. An irregular period is measured in notional ones, back from its end
    or, with `is_last`, forward from its start. They fall on `coupon_day` of the month. Without it, a month's end stays
    a month's end.
    """
    if not period_start <= start <= end <= period_end:
        raise ValueError(f"{start} to {end} is not within the coupon period {period_start} to {period_end}")
    match convention:
        case "30/360":
            return Fraction(_bond_basis_days(start, end), 360)
        case "ACT/365":
            return Fraction((end - start).days, 365)
        case "ACT/ACT":
            return _icma(start, end, period_start, period_end, frequency, is_last, coupon_day)
    raise InputError(f"there is no day count called {convention!r}; use 30/360, ACT/ACT or ACT/365")


def usual_day(payments: Sequence[date]) -> int | None:
    """Return the day of the month that payments keep to, or None if they keep to the month's end.

    For 28 February and 28 August it is 28, and for 28 February and 31 August it is None.
    """
    days = [payment.day for payment in payments if payment.day != _month_length(payment)]
    latest = max((payment.day for payment in payments), default=0)
    return latest if latest in days else None


def _bond_basis_days(start: date, end: date) -> int:
    """Count days as 30/360 does. An end on the 31st counts as the 30th only if the start is the 30th or 31st."""
    first = min(start.day, 30)
    last = min(end.day, 30) if first == 30 else end.day
    return 30 * _months_between(start, end) + last - first


def _icma(
    start: date, end: date, period_start: date, period_end: date, frequency: int, is_last: bool, coupon_day: int | None
) -> Fraction:
    """Return the ACT/ACT fraction: the days accrued in each period, over that period's length and the frequency."""
    if frequency < 1 or 12 % frequency:
        raise InputError(f"ACT/ACT cannot count {frequency} coupons a year; use 1, 2, 3, 4, 6 or 12")
    months = 12 // frequency
    if _is_regular(period_start, period_end, months):
        return Fraction((end - start).days, (period_end - period_start).days * frequency)
    # Always counted from the real coupon date, so that passing February does not shorten the day for good.
    anchor, step = (period_start, months) if is_last else (period_end, -months)
    reach = _months_between(period_start, period_end) // months + 1
    periods = Fraction(0)
    notional = [_months_after(anchor, n * step, coupon_day) for n in range(reach + 1)]
    for notional_start, notional_end in pairwise(sorted(notional)):
        days = (min(end, notional_end) - max(start, notional_start)).days
        periods += Fraction(max(days, 0), (notional_end - notional_start).days)
    return periods / frequency


def _is_regular(start: date, end: date, months: int) -> bool:
    """Return whether a period is `months` long, and both its dates fall on one day of the month.

    A month that is too short counts by its last day, so 30 August to 28 February is regular.
    """
    coupon_day = max(start.day, end.day)
    on_coupon_day = all(day.day == min(coupon_day, _month_length(day)) for day in (start, end))
    return on_coupon_day and _months_between(start, end) == months


def _months_after(day: date, months: int, coupon_day: int | None) -> date:
    """Move a date by whole months. From a month's last day it lands on `coupon_day`, or else on the last day."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    first = date(year, month + 1, 1)
    coupon_day = (coupon_day or 31) if day.day == _month_length(day) else day.day
    return first.replace(day=min(coupon_day, _month_length(first)))


def _months_between(start: date, end: date) -> int:
    return 12 * (end.year - start.year) + end.month - start.month


def _month_length(day: date) -> int:
    return monthrange(day.year, day.month)[1]
