"""The daily margin balances and the central bank's rates, with their corrections."""

from datetime import date
from decimal import Decimal

from rueda_guarantees import recalculation
from rueda_guarantees.fund import Fund
from rueda_guarantees.requirement import Balances
from rueda_market.fund.amounts import balance_fault, rate_fault
from rueda_market.money import from_units, to_units
from rueda_market.rejections import Rejected
from rueda_schemas.guarantees import FundRate, MarginBalance, MarginBalances, MarginCorrection

_HOW_TO_CORRECT = "to replace it, send it as a correction (`rueda fund load --correct`)"


def record_balances(fund: Fund, sender: str, command: MarginBalances) -> None:
    """Record a batch of daily balances, all or none. One that changes the quarter makes the requirements stale."""
    _check_balances(fund, command)
    state, quarter = fund.state, fund.quarter
    for row in command.rows:
        if row.operator not in state.operators:
            fund.changed(fund.find(row.operator))
        balances = state.margins.setdefault(row.operator, {}).setdefault(row.kind, {}).setdefault(row.currency, {})
        was = balances.get(row.date)
        balances[row.date] = units = to_units(row.balance)
        if was is not None and was != units:
            account = {"date": row.date, "kind": row.kind, "currency": row.currency}
            fund.tell(row.operator, MarginCorrection, **account, was=from_units(was), balance=from_units(units))
        if row.date < quarter.first:
            _keep_last_before(quarter.first, balances)
        if row.date <= quarter.last and balances.get(row.date) != was:
            state.stale = True


def record_rate(fund: Fund, sender: str, command: FundRate) -> None:
    """Record a day's pesos per dollar. A rate from before the quarter is accepted, but is not kept."""
    if fault := rate_fault(command.rate):
        raise Rejected("malformed", f"rate {str(command.rate)[:40]} {fault}")
    _check_past(fund, command.date)
    state, rate = fund.state, to_units(command.rate)
    was = state.rates.get(command.date)
    if was is not None and was != rate and not command.correction:
        text = f"the rate for {command.date} is recorded as {from_units(was)}, not {command.rate}; {_HOW_TO_CORRECT}"
        raise Rejected("malformed", text)
    if was != rate and command.date >= fund.quarter.first:
        state.rates[command.date] = rate
        if command.date == fund.quarter.rate_date:
            state.stale = True
            recalculation.rate_arrived(fund)


def forget_old(fund: Fund) -> None:
    """Drop the balances and rates that no requirement can need any more.

    That keeps the state, and so each day's checkpoint, the same size however long the venue runs.
    """
    state, first = fund.state, fund.quarter.first
    state.rates = {day: rate for day, rate in state.rates.items() if day >= first}
    for margins in state.margins.values():
        for by_currency in margins.values():
            for balances in by_currency.values():
                _keep_last_before(first, balances)


def _keep_last_before(first: date, balances: Balances) -> None:
    """Drop all the balances before `first` but the last, which the quarter's first days may repeat."""
    for day in sorted(day for day in balances if day < first)[:-1]:
        del balances[day]


def _check_balances(fund: Fund, command: MarginBalances) -> None:
    """Reject a batch with a figure or a date that cannot be right, or that contradicts itself or the record."""
    seen: dict[tuple[object, ...], tuple[int, Decimal]] = {}
    for number, row in enumerate(command.rows, 1):
        if fault := balance_fault(row.balance):
            raise Rejected("malformed", f"{_naming(row)}, {str(row.balance)[:40]}, {fault}")
        _check_past(fund, row.date)
        first, given = seen.setdefault((row.date, row.operator, row.kind, row.currency), (number, row.balance))
        if given != row.balance:
            text = f"{_naming(row)} is {given} in row {first} and {row.balance} in row {number}; keep one"
            raise Rejected("malformed", text)
        was = fund.state.margins.get(row.operator, {}).get(row.kind, {}).get(row.currency, {}).get(row.date)
        if was is not None and was != to_units(row.balance) and not command.correction:
            text = f"{_naming(row)} is recorded as {from_units(was)}, not {row.balance}; {_HOW_TO_CORRECT}"
            raise Rejected("malformed", text)


def _check_past(fund: Fund, day: date) -> None:
    if day > fund.today:
        raise Rejected("malformed", f"{day} has not come yet: today is {fund.today}; check the date")
    if day.year <= 1970:
        raise Rejected("malformed", f"check the year of {day}")


def _naming(row: MarginBalance) -> str:
    return f"the {row.kind} {row.currency} balance of {row.operator} on {row.date}"
