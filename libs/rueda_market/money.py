"""Exact prices and amounts. Inside, a price is a whole number of millionths and an amount one of cents."""

from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Context, Decimal, localcontext
from functools import lru_cache

from rueda_base.errors import InputError
from rueda_schemas.base import MAX_PRICE, PRICE_DECIMALS

UNIT: int = 10**PRICE_DECIMALS
HUNDRED_PERCENT = 100 * UNIT
# Above any price or bound, so that a check that is off needs no branch of its own.
UNBOUNDED = 10**17

_EXACT = Context(prec=80)
_SMALLEST = Decimal(1).scaleb(-PRICE_DECIMALS)


@contextmanager
def exactly() -> Iterator[None]:
    """Do arithmetic on amounts without losing a cent.

    The largest has 32 digits, and Python's decimals keep 28 by default.
    """
    with localcontext(_EXACT):
        yield


def price_fault(price: Decimal) -> str | None:
    """Say why a number cannot be a price, or return None if it can."""
    if not price.is_finite():
        return "is not a number"
    if price <= 0:
        return "must be above zero"
    if price > MAX_PRICE:
        return f"is over the limit of {MAX_PRICE}"
    if price != price.quantize(_SMALLEST, context=_EXACT):
        return f"has more than {PRICE_DECIMALS} decimals"
    return None


def check_price(name: str, price: Decimal | None) -> None:
    """Refuse a figure that is given and cannot be a price. `name` is what the error calls it."""
    if price is not None and (fault := price_fault(price)):
        raise InputError(f"{name} {price} {fault}")


def to_units(number: Decimal) -> int:
    return int(number.scaleb(PRICE_DECIMALS, _EXACT))


@lru_cache(maxsize=1 << 16)
def from_units(units: int) -> Decimal:
    """Return a price in its shortest spelling with no exponent, so that one price is always the same bytes."""
    whole, fraction = divmod(units, UNIT)
    return Decimal(f"{whole}.{fraction:0{PRICE_DECIMALS}}".rstrip("0")) if fraction else Decimal(whole)


def to_cents(amount: Decimal) -> int:
    return int(amount.scaleb(2, _EXACT))


def from_cents(cents: int) -> Decimal:
    return _EXACT.scaleb(cents, -2)


def divide_half_up(numerator: int, denominator: int) -> int:
    return (2 * numerator + denominator) // (2 * denominator)


def amount_in_cents(price: int, quantity: int, quoted_per: int) -> int:
    """Return a quantity times a price in millionths that is quoted for `quoted_per` units, rounded half up."""
    return divide_half_up(price * quantity * 100, quoted_per * UNIT)


def highest_within(price: int, percent: Decimal | None) -> int:
    """Return the highest price that is at most `percent` above `price`."""
    return UNBOUNDED if percent is None else price * (HUNDRED_PERCENT + to_units(percent)) // HUNDRED_PERCENT


def lowest_within(price: int, percent: Decimal | None) -> int:
    """Return the lowest price that is at most `percent` below `price`."""
    return 0 if percent is None else max(0, -(price * (to_units(percent) - HUNDRED_PERCENT) // HUNDRED_PERCENT))
