"""A month's requirements from files, with all that went into each, so that an operator can check it by hand."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

from rueda.records.fund.files import MarginFile
from rueda_base.errors import InputError
from rueda_guarantees.requirement import Assessment, MissingRate, assess, cut_to_cents
from rueda_market.calendars import Calendar
from rueda_market.fund.quarters import Quarter, quarter_before
from rueda_market.fund.rules import fund_rules
from rueda_market.money import from_cents, to_units
from rueda_market.venue import Venue
from rueda_schemas.guarantees import FundRules


@dataclass(frozen=True)
class Working:
    """One operator's requirement for a month, and what it was worked out from."""

    operator: str
    month: str
    quarter: Quarter
    rate: Decimal | None
    rules: FundRules
    assessment: Assessment

    def figures(self) -> dict[str, Any]:
        """Return the result and its main figures, named as in the fund's own notice of a requirement."""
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
        """Yield a sentence if a business day lacks a balance, and one if a balance changes on any other day."""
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


def work_out(
    margins: MarginFile, rates: Mapping[date, Decimal], rates_path: Path, month: date, venue: Venue | None
) -> list[Working]:
    """Assess each operator in the file for a month, in order of name.

    The calendar and the figures are the venue's, or with no venue Montevideo's and UFEX's.
    """
    rules = fund_rules(venue)
    calendar = venue.calendar if venue else Calendar("montevideo")
    quarter = quarter_before(month, rules.months_averaged, calendar.is_trading_day)
    rate = rates.get(quarter.rate_date)

    def working(operator: str) -> Working:
        balances = margins.margins(operator, quarter.first, quarter.last)
        assessment = assess(balances, quarter, None if rate is None else to_units(rate), rules)
        return Working(operator, f"{month:%Y-%m}", quarter, rate, rules, assessment)

    try:
        return [working(operator) for operator in sorted(margins.accounts)]
    except MissingRate:
        text = f"{rates_path} has no rate for {quarter.rate_date}, the quarter's last business day; add it"
        if later := [day for day in rates if quarter.rate_date < day <= quarter.last]:
            text += (
                f". It has one for {max(later)}, which the calendar has as closed; if the market opened, "
                "list that day under [calendar] open in a venue file, and give it with --venue"
            )
        raise InputError(text) from None


def warnings_about(chosen: Sequence[Working], workings: Sequence[Working], margins_path: Path) -> list[str]:
    """List what looks wrong in the `chosen` workings, led by a warning if none of all the `workings` has a margin."""
    warnings = [f"{working.operator}: {warning}" for working in chosen for warning in working.warnings()]
    if not any(any(account.daily) for working in workings for account in working.assessment.accounts):
        quarter = workings[0].quarter
        warnings.insert(0, f"{margins_path} has no margins from {quarter.first} to {quarter.last}; check --month")
    return warnings
