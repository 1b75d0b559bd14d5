"""An operator's contribution, from its margins. Balances and rates are in millionths, and nothing rounds unasked."""

from collections.abc import Mapping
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
    """One margin account over a quarter. `missing` holds the business days on which it repeated for want of a row."""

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
    """`formula` and `requirement` are cents: before and after the minimum."""

    accounts: list[Account]
    margins: Part
    cel: Part
    formula: int
    requirement: int

    @property
    def days_without_balance(self) -> int:
        return len({day for account in self.accounts for day in account.missing})


def assess(margins: Margins, quarter: Quarter, rate: int | None, rules: FundRules) -> Assessment:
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
        dollars, pesos = (sum(sum(a.daily) for a in chosen if a.currency == each) for each in ("USD", "UYU"))
        average = (Fraction(dollars, UNIT) + Fraction(pesos, rate or 1)) / len(quarter.days)
        base = average - average % step if rules.round_down == "averages" else average
        return Part(dollars, pesos, average, base, percent)

    own, cel = part(False, rules.margin_percent), part(True, rules.cel_percent)
    total = own.charge + cel.charge
    formula = int(100 * (total - total % step if rules.round_down == "contribution" else total))
    return Assessment(accounts, own, cel, formula, max(formula, to_cents(rules.minimum_contribution)))


def cut_to_cents(dollars: Fraction) -> Decimal:
    """Rounding up could show an average at a multiple that it has not reached."""
    return from_cents(int(dollars * 100))


def _over_quarter(
    kind: MarginKind, currency: MarginCurrency, balances: Mapping[date, int], quarter: Quarter
) -> Account:
    opened = max((day for day in balances if day < quarter.first), default=None)
    balance = 0 if opened is None else balances[opened]
    # An account that is not open yet, or was emptied before the quarter, is not expected to have rows.
    expected = balance > 0
    account = Account(kind, currency, [], [])
    for day in quarter.days:
        if day in balances:
            balance, expected = balances[day], True
        elif expected and day in quarter.business:
            account.missing.append(day)
        account.daily.append(balance)
    return account
