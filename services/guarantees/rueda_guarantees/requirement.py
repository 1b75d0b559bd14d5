"""The formula that gives an operator's contribution from its margins.

Balances and rates are in millionths. The arithmetic is in fractions, so nothing is rounded but where the rules say.
"""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from rueda_market.fund.quarters import Quarter
from rueda_market.money import UNIT, from_cents, to_cents
from rueda_schemas.guarantees import FundRules, MarginCurrency, MarginKind

Balances = dict[date, int]
Margins = dict[MarginKind, dict[MarginCurrency, Balances]]


class MissingRate(Exception):
    """The quarter has margins, and its last business day has no rate."""


class Account(NamedTuple):
    """One margin account over a quarter.

    `daily` has its balance on each calendar day, and `missing` the business days that had no row and so repeated the
    last.
    """

    kind: MarginKind
    currency: MarginCurrency
    daily: list[int]
    missing: list[date]


class Part(NamedTuple):
    """One term of the formula, in dollars: `percent` of `base`, which is the `average` after any rounding."""

    dollar_sum: int
    peso_sum: int
    average: Fraction
    base: Fraction
    percent: Decimal

    @property
    def charge(self) -> Fraction:
        return self.base * Fraction(self.percent) / 100


class Assessment(NamedTuple):
    """An operator's requirement with its working.

    `formula` is the cents that the two parts come to, and `requirement` the greater of that and the minimum.
    """

    accounts: list[Account]
    margins: Part
    cel: Part
    formula: int
    requirement: int

    @property
    def days_without_balance(self) -> int:
        """The number of business days on which any account had no row."""
        return len({day for account in self.accounts for day in account.missing})


def assess(margins: Margins, quarter: Quarter, rate: int | None, rules: FundRules) -> Assessment:
    """Work out a requirement: a percentage of the average own and third-party margins, plus one of the CEL margins.

    `rate` is pesos per dollar. Without it this raises `MissingRate`, unless the quarter has no margins at all.
    """
    accounts = [
        _over_quarter(kind, currency, balances, quarter)
        for kind, by_currency in margins.items()
        for currency, balances in by_currency.items()
    ]
    if rate is None and any(any(account.daily) for account in accounts):
        raise MissingRate
    step = Fraction(rules.round_down_to)

    def part(is_cel: bool, percent: Decimal) -> Part:
        chosen = [account for account in accounts if (account.kind == "cel") == is_cel]
        dollars = sum(sum(account.daily) for account in chosen if account.currency == "USD")
        pesos = sum(sum(account.daily) for account in chosen if account.currency == "UYU")
        # The pesos and the rate are both in millionths. There is no rate only if there are no pesos.
        average = (Fraction(dollars, UNIT) + Fraction(pesos, rate or 1)) / len(quarter.days)
        base = average - average % step if rules.round_down == "averages" else average
        return Part(dollars, pesos, average, base, percent)

    ordinary = part(is_cel=False, percent=rules.margin_percent)
    cel = part(is_cel=True, percent=rules.cel_percent)
    total = ordinary.charge + cel.charge
    if rules.round_down == "contribution":
        total -= total % step
    formula = int(100 * total)
    return Assessment(accounts, ordinary, cel, formula, max(formula, to_cents(rules.minimum_contribution)))


def cut_to_cents(dollars: Fraction) -> Decimal:
    """Return an average cut down to cents. Rounding up could show it at a multiple that it has not reached."""
    return from_cents(int(dollars * 100))


def _over_quarter(kind: MarginKind, currency: MarginCurrency, balances: Balances, quarter: Quarter) -> Account:
    """Give an account a balance for every day of the quarter. A day with no row repeats the day before."""
    opened = max((day for day in balances if day < quarter.first), default=None)
    balance = 0 if opened is None else balances[opened]
    # An account that is not open yet, or was emptied before the quarter, is not expected to have rows.
    expected = balance > 0
    account = Account(kind, currency, daily=[], missing=[])
    for day in quarter.days:
        if day in balances:
            balance = balances[day]
            expected = True
        elif expected and day in quarter.business:
            account.missing.append(day)
        account.daily.append(balance)
    return account
