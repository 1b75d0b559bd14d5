"""A security (valor negociable): a share, a CEDEAR, a bond or a bill."""

from collections.abc import Sequence
from datetime import date

from rueda_market import settlement
from rueda_market.money import from_cents
from rueda_market.products.base import Amounts, Product
from rueda_market.settlement import Accrual
from rueda_schemas.reference import Day

_SECURITY_TYPES = {"cedear": "CD", "bill": "TB", "lrm": "TB"}


class Security(Product):
    """The buyer pays the price, and for a bond that is quoted clean the accrued interest too."""

    can_be_placed = True
    takes_bond_terms = True

    @property
    def cfi_code(self) -> str:
        if self.instrument.kind == "cedear":
            return "EMXXXX"
        return "DBXXXX" if self.rules.quoted_per > 1 else "ESXXXX"

    @property
    def security_type(self) -> str:
        usual = "GO" if self.rules.quoted_per > 1 else "CS"
        return _SECURITY_TYPES.get(self.instrument.kind, usual)

    def is_open(self, day: Day, term: int, open_terms: Sequence[int]) -> bool:
        """A term is closed if the bond would be repaid by then, since it would change hands for nothing."""
        settles = self.settlement_date(day, term)
        bond = self.instrument.bond
        return settles is not None and (bond is None or settlement.accrual(bond, settles).residual > 0)

    def amounts(self, price: int, quantity: int, traded: date, term: int, accrual: Accrual | None) -> Amounts:
        """A bond that is quoted clean settles for its residual principal at the price, plus the accrued interest."""
        cents = self.amount_cents(price, quantity)
        if accrual is None:
            return Amounts(cents, cents)
        principal = accrual.principal_cents(price, quantity, self.rules.quoted_per)
        interest = accrual.interest_cents(quantity)
        return Amounts(cents, principal + interest, accrued_interest=from_cents(interest))
