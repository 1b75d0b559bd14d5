"""A month's requirements from files, and their working, laid out so that an operator can check it by hand."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

from rueda.records.fund.files import MarginFile
from rueda_base.errors import InputError
from rueda_guarantees.requirement import Assessment, MissingRate, Part, assess, cut_to_cents
from rueda_market.fund.quarters import Quarter
from rueda_market.money import UNIT, from_cents, from_units, to_cents, to_units
from rueda_schemas.guarantees import FundRules


@dataclass(frozen=True)
class Working:
    operator: str
    month: str
    quarter: Quarter
    rate: Decimal | None
    rules: FundRules
    assessment: Assessment

    def figures(self) -> dict[str, Any]:
        return {
            "operator": self.operator,
            "month": self.month,
            "requirement": from_cents(self.assessment.requirement),
            "margin_average": cut_to_cents(self.assessment.margins.average),
            "cel_average": cut_to_cents(self.assessment.cel.average),
            "rate": self.rate,
            "rate_date": self.quarter.rate_date,
            "days_without_balance": self.assessment.days_without_balance,
        }

    def warnings(self) -> Iterator[str]:
        if count := self.assessment.days_without_balance:
            first = min(day for account in self.assessment.accounts for day in account.missing)
            days = f"{count} business days, from {first}, lack" if count > 1 else f"the business day {first} lacks"
            yield f"{days} a balance; the one before is repeated"
        changed = [
            day
            for account in self.assessment.accounts
            for day, before, balance in zip(self.quarter.days[1:], account.daily, account.daily[1:], strict=False)
            if balance != before and day not in self.quarter.business
        ]
        if changed:
            yield f"a balance changes on {min(changed)}, which is not a business day; it is taken as given"

    def lines(self) -> Iterator[str]:
        quarter, assessment, rules = self.quarter, self.assessment, self.rules
        yield f"{self.operator}: contribution for {self.month}, from {quarter.first} to {quarter.last}"
        yield ""
        yield from _aligned(list(self._day_rows()))
        yield ""
        yield f"Rate of {quarter.rate_date}, the last business day: {self.rate or 'none needed'}"
        yield from self._part_lines("Own and third-party margins", assessment.margins)
        yield from self._part_lines("CEL margins", assessment.cel)
        total = f"{_dollars(assessment.margins.charge)} + {_dollars(assessment.cel.charge)}"
        if rules.round_down == "contribution":
            total += f", rounded down to a multiple of {rules.round_down_to:,}"
        yield f"Together: {total} = {from_cents(assessment.formula):,}"
        minimum = from_cents(to_cents(rules.minimum_contribution))
        yield f"Requirement, the greater of that and {minimum:,}: USD {from_cents(assessment.requirement):,}"
        yield ""

    def _day_rows(self) -> Iterator[list[str]]:
        accounts = self.assessment.accounts
        yield ["Day", *(f"{account.kind} {account.currency}" for account in accounts), ""]
        for index, day in enumerate(self.quarter.days):
            lacking = [f"{account.kind} {account.currency}" for account in accounts if day in account.missing]
            note = f"no row, repeated: {', '.join(lacking)}" if lacking else ""
            balances = (_exact(account.daily[index]) for account in accounts)
            yield [f"{day} {day:%a}", *balances, note if day in self.quarter.business else "not a business day"]
        yield [f"Sum of {len(self.quarter.days)} days", *(_exact(sum(account.daily)) for account in accounts), ""]

    def _part_lines(self, title: str, part: Part) -> Iterator[str]:
        total = _exact(part.dollar_sum)
        if part.peso_sum:
            total = f"({total} + {_exact(part.peso_sum)} / {self.rate})"
        yield title
        yield f"  average: {total} / {len(self.quarter.days)} = {_dollars(part.average)}"
        if self.rules.round_down == "averages":
            yield f"  rounded down to a multiple of {self.rules.round_down_to:,}: {_dollars(part.base)}"
        yield f"  {part.percent}% of that: {_dollars(part.charge)}"


def workings(
    file: MarginFile, rates: Mapping[date, Decimal], rates_name: str, month: date, quarter: Quarter, rules: FundRules
) -> list[Working]:
    rate = rates.get(quarter.rate_date)

    def working(operator: str) -> Working:
        margins = file.margins(operator, quarter.first, quarter.last)
        assessment = assess(margins, quarter, None if rate is None else to_units(rate), rules)
        return Working(operator, f"{month:%Y-%m}", quarter, rate, rules, assessment)

    try:
        return [working(operator) for operator in sorted(file.accounts)]
    except MissingRate:
        text = f"{rates_name} has no rate for {quarter.rate_date}, the quarter's last business day; add it"
        if later := [day for day in rates if quarter.rate_date < day <= quarter.last]:
            text += (
                f". It has one for {max(later)}, which the calendar has as closed; if the market opened, "
                "list that day under [calendar] open in a venue file, and give it with --venue"
            )
        raise InputError(text) from None


def _exact(units: int) -> str:
    return f"{from_units(units) if units % (UNIT // 100) else from_cents(units * 100 // UNIT):,}"


def _dollars(amount: Fraction) -> str:
    return f"{cut_to_cents(amount):,}"


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """By hand, since rich takes seconds over the 18,000 rows of 200 operators and would fold them to the screen."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for label, *figures, note in rows:
        cells = (figure.rjust(width) for figure, width in zip(figures, widths[1:], strict=False))
        yield "  ".join([label.ljust(widths[0]), *cells, note]).rstrip()
