"""What every product answers. The answers here are those of something that is paid for and delivered on one day.

Prices are in millionths and amounts in cents, as in `money.py`, but for those that are given as decimals.
"""

from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from typing import ClassVar

from msgspec import Struct

from rueda_base.errors import InputError
from rueda_market.money import amount_in_cents
from rueda_market.postings import Posting, cash, holding
from rueda_market.settlement import Accrual
from rueda_schemas.base import Side
from rueda_schemas.events import Fill
from rueda_schemas.reference import Day, Instrument, Issue, Option, Rules


class Amounts(Struct, gc=False):
    """What a trade amounts to, before fees. `settlement_cents` is what changes hands on its settlement date."""

    cents: int
    settlement_cents: int
    accrued_interest: Decimal | None = None
    maturity_date: date | None = None
    maturity_amount: Decimal | None = None


class Product:
    """One instrument, as the product that it is."""

    # Its ISO 10962 code, as Primary's API gives it, and its SecurityType (167) in FIX.
    cfi_code: str
    security_type: str
    # Whether a term is a tenor, the calendar days until a trade matures. Otherwise it is the business days to settle.
    term_is_tenor: ClassVar[bool] = False
    shortest_term: ClassVar[int] = 0
    # Whether an account can have a holding of it.
    can_be_held: ClassVar[bool] = True
    # Whether it can be placed through a best-offer sale or a tender.
    can_be_placed: ClassVar[bool] = False
    # Whether an issue can have coupons and a `quoted_per` of its own.
    takes_bond_terms: ClassVar[bool] = False

    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self.rules = instrument.rules
        self.contract_size = instrument.option.contract_size if instrument.option else 1

    # How it is described.

    @staticmethod
    def option_terms(issue: Issue) -> Option | None:
        """Return an issue's strike, expiry and the like, or refuse those that this product does not take."""
        if given := [key for key in Option.__struct_fields__ if getattr(issue, key) is not None]:
            raise InputError(f"only the class option takes {' and '.join(given)}")
        return None

    # Which terms are open.

    @property
    def usual_terms(self) -> tuple[int, ...]:
        """The terms that always have a book, with the standard one first."""
        return tuple(dict.fromkeys((self.rules.standard_term, *self.rules.other_terms)))

    @property
    def special_terms(self) -> range:
        """The terms that get a book once an order asks for one (BVM art. 6e, 9)."""
        longest = self.rules.max_special_term
        return range(0) if longest is None else range(self.shortest_term, longest + 1)

    def has_term(self, term: int) -> bool:
        return term in self.usual_terms or term in self.special_terms

    def open_terms(self, today: date, is_settlement_day: Callable[[date], bool]) -> tuple[int, ...]:
        """Return the terms that the gateway announces as open today. It announces none where they never change."""
        return ()

    def is_open(self, day: Day, term: int, open_terms: Sequence[int]) -> bool:
        """Return whether a term can trade on a day, given the `open_terms` that were announced for that day."""
        return self.settlement_date(day, term) is not None

    # When it settles.

    @staticmethod
    def longest_settlement_term(rules: Rules) -> int:
        """Return the most business days that a trade under these rules can take to settle."""
        return max(rules.standard_term, rules.max_special_term or 0, *rules.other_terms)

    @property
    def longest_open_days(self) -> int:
        """A bound on the calendar days from a trade to its last payment."""
        # Business days are at least half of any stretch of days, but for a week of holidays.
        return 2 * self.longest_settlement_term(self.rules) + 7

    def settlement_date(self, day: Day, term: int) -> date | None:
        """Return the date on which a trade of that day and term settles, or None if it cannot (BYMA §I)."""
        return day.settlement_dates[term] if term < len(day.settlement_dates) else None

    def maturity_date(self, traded: date, term: int) -> date | None:
        """Return the date of a trade's second payment, if it has one."""
        return None

    # What a trade amounts to.

    @property
    def multiplier(self) -> Decimal:
        """What a price is multiplied by to give the worth of one unit that is held."""
        return Decimal(self.contract_size) / self.rules.quoted_per

    def amount_cents(self, price: int, quantity: int) -> int:
        """Return a trade's amount (monto), which is what limits and statistics count."""
        return amount_in_cents(price, quantity * self.contract_size, self.rules.quoted_per)

    def amounts(self, price: int, quantity: int, traded: date, term: int, accrual: Accrual | None) -> Amounts:
        """Return all the figures of a trade. `accrual` is that of its settlement date, for a bond quoted clean."""
        cents = self.amount_cents(price, quantity)
        return Amounts(cents, cents)

    # What a trade posts.

    @staticmethod
    def postings(symbol: str, side: Side, fill: Fill) -> list[Posting]:
        """Return what a fill does to its account: the buyer pays and is delivered, and each side pays its fees."""
        side_sign = 1 if side == "buy" else -1
        return [
            Posting(fill.settlement_date, cash(fill.currency), -side_sign * fill.settlement_amount),
            Posting(fill.settlement_date, holding(symbol), Decimal(side_sign * fill.quantity)),
            *fee_postings(fill),
        ]


def fee_postings(fill: Fill) -> list[Posting]:
    """Return a fill's fees (derechos) as one posting on its settlement date, if it has any."""
    if not fill.fees:
        return []
    return [Posting(fill.settlement_date, cash(fill.currency), -sum(fill.fees.values(), Decimal(0)), is_fee=True)]
