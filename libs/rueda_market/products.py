"""What a trade's amount and its settlement are, for a security, an option and a caución."""

from datetime import date, timedelta
from decimal import Decimal

from rueda_market.money import HUNDRED_PERCENT, amount_in_cents, divide_half_up, from_cents
from rueda_schemas.reference import Day, Instrument

YEAR_DAYS = 365


def is_caucion(instrument: Instrument) -> bool:
    return instrument.rules.product == "caucion"


def amount_cents(instrument: Instrument, price: int, quantity: int) -> int:
    """An option's is its premium, and a caución's its principal."""
    if is_caucion(instrument):
        return quantity * 100
    size = instrument.option.contract_size if instrument.option else 1
    return amount_in_cents(price, quantity * size, instrument.rules.quoted_per)


def multiplier(instrument: Instrument) -> Decimal:
    """The amount of one unit at a price of one. A caución has none, since its price is a rate."""
    return Decimal(instrument.option.contract_size if instrument.option else 1) / instrument.rules.quoted_per


def settlement_date(instrument: Instrument, day: Day, term: int) -> date | None:
    """A caución's principal settles at once, and its term is the calendar days until it is repaid."""
    term = 0 if is_caucion(instrument) else term
    return day.settlement_dates[term] if term < len(day.settlement_dates) else None


def maturity_date(instrument: Instrument, traded: date, term: int) -> date | None:
    return traded + timedelta(days=term) if is_caucion(instrument) else None


def maturity(
    instrument: Instrument, traded: date, term: int, rate: int, principal: int
) -> tuple[date, Decimal] | tuple[None, None]:
    """When a caución is repaid, and with how much, at simple interest."""
    matures = maturity_date(instrument, traded, term)
    if matures is None:
        return None, None
    interest = divide_half_up(principal * 100 * rate * term, HUNDRED_PERCENT * YEAR_DAYS)
    return matures, from_cents(principal * 100 + interest)
