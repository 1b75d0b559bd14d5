"""A security (valor negociable): a share, a CEDEAR, a bond or a bill."""

from collections.abc import Sequence
from datetime import date
from fractions import Fraction

from rueda_market.money import UNIT, divide_half_up, from_cents
from rueda_market.products.base import Amounts, Product
from rueda_market.settlement import Accrual, residual_of
from rueda_schemas.reference import Day, Instrument

# By class, for those that have codes of their own.
_CFI_CODES = {"cedear": "EMXXXX"}
_SECURITY_TYPES = {"cedear": "CD", "bill": "TB", "lrm": "TB"}


class Security(Product):
    """The buyer pays the price, and for a bond that is quoted clean the accrued interest too."""

    can_be_placed = True
    takes_bond_terms = True

    def __init__(self, instrument: Instrument) -> None:
        super().__init__(instrument)
        # Debt is quoted for a nominal value, and a share for one unit.
        is_debt = self.rules.quoted_per > 1
        self.cfi_code = _CFI_CODES.get(instrument.kind, "DBXXXX" if is_debt else "ESXXXX")
        self.security_type = _SECURITY_TYPES.get(instrument.kind, "GO" if is_debt else "CS")

    def is_open(self, day: Day, term: int, open_terms: Sequence[int]) -> bool:
        """A term is closed if the bond would be repaid by then, since it would change hands for nothing."""
        settles = self.settlement_date(day, term)
        bond = self.instrument.bond
        return settles is not None and (bond is None or residual_of(bond, settles) > 0)

    def amounts(self, price: int, quantity: int, traded: date, term: int, accrual: Accrual | None) -> Amounts:
        """A bond that is quoted clean settles for its residual principal at the price, plus the accrued interest."""
        cents = self.amount_cents(price, quantity)
        if accrual is None:
            return Amounts(cents, cents)
        principal = _in_cents(Fraction(price * quantity, self.rules.quoted_per * UNIT) * accrual.residual)
        interest = _in_cents(quantity * accrual.interest)
        return Amounts(cents, principal + interest, accrued_interest=from_cents(interest))


def _in_cents(amount: Fraction) -> int:
    return divide_half_up(amount.numerator * 100, amount.denominator)
