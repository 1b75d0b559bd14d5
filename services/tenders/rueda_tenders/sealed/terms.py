"""What a tender's terms make of a bid: whether it counts, and what it pays. Limits are in millionths."""

from decimal import Decimal

from rueda_market.money import HUNDRED_PERCENT, UNIT, divide_half_up, from_units, price_fault, to_units
from rueda_schemas.base import MAX_PRICE, MAX_QUANTITY
from rueda_schemas.tenders import Ranking, TenderTerms
from rueda_tenders.sealed.allotment import rank_of

MAX_RATE = 1000
# What a non-competitive bid seals in place of a limit, so that it looks like any other.
NO_LIMIT = -(2**63)


def limit_fault(limit: Decimal, by: Ranking) -> str | None:
    """Return why a number cannot be a limit, or None if it can. A rate can be zero or negative, as on indexed bonds."""
    if by == "price" or not limit.is_finite():
        return price_fault(limit)
    if not -100 < limit <= MAX_RATE:
        return f"must be a percentage above -100 and up to {MAX_RATE}"
    return price_fault(limit.copy_abs()) if limit else None


def as_limit(units: int) -> Decimal:
    """Return a limit in millionths as a decimal. Unlike a price, it can be negative."""
    return from_units(units) if units >= 0 else from_units(-units).copy_negate()


def most_to_award(quantity: int, multiple: Decimal | None) -> int:
    """Return the most that an issuer may award of a tender for `quantity`, by the multiple in its terms."""
    return min(quantity * to_units(multiple or Decimal(1)) // UNIT, MAX_QUANTITY)


def tranche_fault(percent: Decimal | None, multiple: Decimal | None) -> str | None:
    """Return what is wrong with a call's non-competitive share or its multiple, or None if nothing is."""
    if percent is not None and (price_fault(percent) or percent >= 100):
        return "the non-competitive share must be a percentage above 0 and below 100"
    if multiple is not None and (price_fault(multiple) or not 1 <= multiple <= 100):
        return "the multiple that may be awarded must be from 1 to 100"
    return None


def bid_fault(terms: TenderTerms, quantity: int, limit: int) -> str | None:
    """Return why a bid is void under a tender's published terms, or None if it is valid."""
    least, most = terms.min_quantity or 1, terms.max_quantity or MAX_QUANTITY
    if quantity < least:
        return f"its quantity is below the minimum of {least}"
    if quantity > most:
        return f"its quantity is above the maximum of {most}"
    if limit == NO_LIMIT and terms.non_competitive_percent:
        return None
    if fault := limit_fault(as_limit(limit), terms.by):
        return f"its {terms.by} {fault}"
    if terms.step is not None and limit % to_units(terms.step):
        return f"its {terms.by} is not a multiple of {terms.step}"
    if terms.reserve is not None and rank_of(limit, terms.by) > rank_of(to_units(terms.reserve), terms.by):
        return f"its {terms.by} is {'below' if terms.by == 'price' else 'above'} the reserve of {terms.reserve}"
    if not 0 < price_at(terms, limit) <= MAX_PRICE * UNIT:
        return "its rate gives no valid price"
    return None


def price_at(terms: TenderTerms, limit: int) -> int:
    """Return the price that a winner pays at a limit, or 0 where a rate is too negative to give one.

    By price it is the limit itself. By rate it is the face price, discounted at simple interest over the terms' days.
    """
    if terms.face_price is None:
        return limit
    year = HUNDRED_PERCENT * terms.year_days
    grown = year + limit * (terms.days or 0)
    return divide_half_up(to_units(terms.face_price) * year, grown) if grown > 0 else 0
