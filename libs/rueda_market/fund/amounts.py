"""What the guarantee fund takes as an amount, a balance or a rate."""

from decimal import Decimal

from rueda_market.money import from_cents, from_units, price_fault, to_cents, to_units
from rueda_schemas.base import PRICE_DECIMALS
from rueda_schemas.guarantees import MAX_FUND_AMOUNT, MAX_RATE


def amount_fault(amount: Decimal, may_be_zero: bool = False) -> str | None:
    """Return why a number cannot be a sum of money, or None if it can."""
    if fault := balance_fault(amount):
        return fault
    if amount != from_cents(to_cents(amount)):
        return "has a fraction of a cent"
    return None if amount or may_be_zero else "must be above zero"


def rate_fault(rate: Decimal) -> str | None:
    """Return why a number cannot be a rate in pesos per dollar, or None if it can."""
    if rate.is_finite() and rate >= MAX_RATE:
        return f"must be below {MAX_RATE} pesos per dollar; check its decimal mark"
    return price_fault(rate)


def balance_fault(balance: Decimal) -> str | None:
    """Return why a number cannot be a margin balance, or None if it can.

    A balance may come from a valuation, and so have more decimals than a payment.
    """
    if not balance.is_finite():
        return "is not a number"
    if balance < 0:
        return "cannot be negative"
    if balance > MAX_FUND_AMOUNT:
        return f"is over the limit of {MAX_FUND_AMOUNT}"
    if balance != from_units(to_units(balance)):
        return f"has more than {PRICE_DECIMALS} decimals; round it"
    return None
