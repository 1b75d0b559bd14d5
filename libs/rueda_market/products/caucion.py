"""A caución: a loan against securities. The price is a yearly rate in percent, and the quantity is the principal.

The seller (colocadora) lends the principal on the trade date. The buyer (tomadora) repays it with simple interest when
the term, in calendar days, has run. Nothing is delivered.
"""

from collections.abc import Callable, Sequence
from datetime import date, timedelta
from decimal import Decimal

from rueda_market.money import HUNDRED_PERCENT, divide_half_up, from_cents
from rueda_market.postings import Posting, cash
from rueda_market.products.base import Amounts, Product, fee_postings
from rueda_market.settlement import Accrual
from rueda_schemas.base import Side
from rueda_schemas.events import Fill
from rueda_schemas.reference import Day, Rules

YEAR_DAYS = 365


class Caucion(Product):
    """Cash moves twice: to the buyer at once, and back to the seller at maturity."""

    term_is_tenor = True
    shortest_term = 1
    can_be_held = False
    cfi_code = "RPXXXX"
    security_type = "REPO"

    def open_terms(self, today: date, is_settlement_day: Callable[[date], bool]) -> tuple[int, ...]:
        """A term is open if both its payments fall on settlement days."""
        if not is_settlement_day(today):
            return ()
        terms = range(self.shortest_term, self.longest_open_days + 1)
        return tuple(term for term in terms if is_settlement_day(self.maturity_date(today, term)))

    def is_open(self, day: Day, term: int, open_terms: Sequence[int]) -> bool:
        return term in open_terms and super().is_open(day, term, open_terms)

    @staticmethod
    def longest_settlement_term(rules: Rules) -> int:
        return 0

    @property
    def longest_open_days(self) -> int:
        return max(self.rules.standard_term, self.rules.max_special_term or 0)

    def settlement_date(self, day: Day, term: int) -> date | None:
        """The principal settles on the trade date, whatever the term."""
        return super().settlement_date(day, 0)

    def maturity_date(self, traded: date, term: int) -> date:
        return traded + timedelta(days=term)

    def amount_cents(self, price: int, quantity: int) -> int:
        """The amount is the principal, whatever the rate."""
        return quantity * 100

    def amounts(self, price: int, quantity: int, traded: date, term: int, accrual: Accrual | None) -> Amounts:
        principal = self.amount_cents(price, quantity)
        interest = divide_half_up(principal * price * term, HUNDRED_PERCENT * YEAR_DAYS)
        repaid = from_cents(principal + interest)
        return Amounts(principal, principal, maturity_date=self.maturity_date(traded, term), maturity_amount=repaid)

    @staticmethod
    def postings(symbol: str, side: Side, fill: Fill) -> list[Posting]:
        """The buyer receives the principal and repays it with interest. Fees are paid on the trade date."""
        side_sign = 1 if side == "buy" else -1
        currency = cash(fill.currency)
        return [
            Posting(fill.settlement_date, currency, side_sign * fill.settlement_amount),
            *fee_postings(fill),
            Posting(fill.maturity_date, currency, -side_sign * (fill.maturity_amount or Decimal(0))),
        ]
