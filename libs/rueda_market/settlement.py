"""What a trade costs on its settlement date: residual principal, accrued interest and fees."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from rueda_market.daycount import usual_day, year_fraction
from rueda_market.money import HUNDRED_PERCENT, divide_half_up, from_cents, to_cents, to_units
from rueda_schemas.base import Side
from rueda_schemas.reference import Bond, Fee


class Accrual(NamedTuple):
    """What one unit of a clean-quoted bond's original principal stands for on a date."""

    residual: Fraction
    interest: Fraction


def accrual(bond: Bond, settles: date, by_month_end: bool = False) -> Accrual:
    """Return a bond's residual principal and accrued interest on a settlement date.

    A payment that falls on that date goes to the seller. With `by_month_end`, the days are counted as revision 1 of the
    rules did, without regard to the day of the month on which the bond usually pays.
    """
    start = bond.accrues_from
    for coupon in bond.coupons:
        if start <= settles < coupon.date:
            residual = residual_of(bond, settles)
            is_last = coupon is bond.coupons[-1] and start != bond.accrues_from
            # The last payment may be off the schedule.
            regular = bond.coupons[:-1] if is_last else bond.coupons
            day = None if by_month_end else usual_day([payment.date for payment in regular])
            years = year_fraction(bond.day_count, start, settles, start, coupon.date, bond.frequency, is_last, day)
            return Accrual(residual, residual * Fraction(coupon.rate) / 100 * years)
        start = coupon.date
    return Accrual(residual_of(bond, settles), Fraction(0))


def fees_due(table: Iterable[Fee], side: Side, settlement_cents: int) -> dict[str, Decimal] | None:
    """Return by name the fees that one side owes: a percentage, but at least the minimum (BYMA §X)."""
    due = {
        fee.name: from_cents(
            max(to_cents(fee.minimum), divide_half_up(settlement_cents * to_units(fee.percent), HUNDRED_PERCENT))
        )
        for fee in table
        if fee.side in (None, side)
    }
    return due or None


def residual_of(bond: Bond, day: date) -> Fraction:
    """Return the share of a bond's original principal that has not been repaid by a day."""
    return 1 - sum((Fraction(part.percent) for part in bond.amortisations if part.date <= day), Fraction(0)) / 100
