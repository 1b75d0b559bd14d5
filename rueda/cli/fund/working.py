"""The working of a requirement, laid out day by day and step by step so that an operator can check it by hand."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from rueda.records.fund.working import Working
from rueda_guarantees.requirement import Part, cut_to_cents
from rueda_market.money import UNIT, from_cents, from_units, to_cents


def working_lines(working: Working) -> Iterator[str]:
    """Yield the lines of one operator's working: its daily balances, each term of the formula, and the result."""
    quarter, assessment, rules = working.quarter, working.assessment, working.rules
    yield f"{working.operator}: contribution for {working.month}, from {quarter.first} to {quarter.last}"
    yield ""
    yield from _aligned(list(_day_rows(working)))
    yield ""
    yield f"Rate of {quarter.rate_date}, the last business day: {working.rate or 'none needed'}"
    yield from _part_lines(working, "Own and third-party margins", assessment.margins)
    yield from _part_lines(working, "CEL margins", assessment.cel)
    total = f"{_dollars(assessment.margins.charge)} + {_dollars(assessment.cel.charge)}"
    if rules.round_down == "contribution":
        total += f", rounded down to a multiple of {rules.round_down_to:,}"
    yield f"Together: {total} = {from_cents(assessment.formula):,}"
    minimum = from_cents(to_cents(rules.minimum_contribution))
    yield f"Requirement, the greater of that and {minimum:,}: USD {from_cents(assessment.requirement):,}"
    yield ""


def _day_rows(working: Working) -> Iterator[list[str]]:
    """Yield a heading, a row for each day with a column for each account and a note, and the sums."""
    accounts = working.assessment.accounts
    quarter = working.quarter
    yield ["Day", *(f"{account.kind} {account.currency}" for account in accounts), ""]
    for index, day in enumerate(quarter.days):
        lacking = [f"{account.kind} {account.currency}" for account in accounts if day in account.missing]
        note = f"no row, repeated: {', '.join(lacking)}" if lacking else ""
        balances = (_exact(account.daily[index]) for account in accounts)
        yield [f"{day} {day:%a}", *balances, note if day in quarter.business else "not a business day"]
    yield [f"Sum of {len(quarter.days)} days", *(_exact(sum(account.daily)) for account in accounts), ""]


def _part_lines(working: Working, title: str, part: Part) -> Iterator[str]:
    """Yield the steps of one term of the formula: its average, any rounding, and its percentage."""
    total = _exact(part.dollar_sum)
    if part.peso_sum:
        total = f"({total} + {_exact(part.peso_sum)} / {working.rate})"
    yield title
    yield f"  average: {total} / {len(working.quarter.days)} = {_dollars(part.average)}"
    if working.rules.round_down == "averages":
        yield f"  rounded down to a multiple of {working.rules.round_down_to:,}: {_dollars(part.base)}"
    yield f"  {part.percent}% of that: {_dollars(part.charge)}"


def _exact(units: int) -> str:
    """Write millionths with two decimals, or with more if it has them."""
    cents, rest = divmod(units, UNIT // 100)
    return f"{from_units(units) if rest else from_cents(cents):,}"


def _dollars(amount: Fraction) -> str:
    return f"{cut_to_cents(amount):,}"


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Set rows of a label, figures and a note in columns.

    rich would take seconds over the 18,000 rows of 200 operators, and would fold them to the screen.
    """
    label_width, *figure_widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    for label, *figures, note in rows:
        cells = (figure.rjust(width) for figure, width in zip(figures, figure_widths, strict=True))
        yield "  ".join([label.ljust(label_width), *cells, note]).rstrip()
