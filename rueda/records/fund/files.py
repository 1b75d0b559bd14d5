"""Users' files of margin balances and exchange rates."""

from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal
from pathlib import Path

from rueda.records.fund.columns import CURRENCIES, KINDS
from rueda_base.errors import InputError
from rueda_guarantees.requirement import Margins
from rueda_market.currencies import currency_called
from rueda_market.fund.amounts import balance_fault, rate_fault
from rueda_market.money import from_units, to_units
from rueda_schemas.guarantees import MarginCurrency, MarginKind
from rueda_tables import Column, Row, TableOptions, read_table
from rueda_tables.model import fold, quote, warn

_DATE = Column("date", "date", ("fecha", "día", "day"))
_MARGINS = (
    _DATE,
    Column("operator", "text", ("operador", "member", "miembro", "agente")),
    Column("kind", "choice", ("tipo", "tipo de margen", "tipo de cuenta", "type"), choices=KINDS),
    Column("currency", "choice", ("moneda", "divisa"), choices=CURRENCIES),
    Column("balance", "decimal", ("saldo", "importe", "monto", "margen", "amount")),
)
_RATES = (
    _DATE,
    Column("rate", "decimal", ("cotización", "tipo de cambio", "tc", "tasa", "exchange rate")),
    Column("currency", "text", ("moneda", "divisa"), required=False),
)

# How the central bank's tables begin the dollar's name, once it is folded.
_DOLLARS = ("dlsusa", "dolarusa", "dolarbillete", "dolarinterbancario", "usd")
_PAGE_DAYS = 32
_PROGRESS_ROWS = 20_000


class Series:
    """One account's balance on each day, with the number of the row that gave it.

    A file may have millions of rows. So they are kept in arrays, which take 16 bytes a day where a dict would take 200.
    Each array is a page of 32 days, with two slots for a day: its balance, and then its row. Row 0 means no balance.
    """

    def __init__(self) -> None:
        self._pages: dict[int, array[int]] = {}

    def setdefault(self, day: date, balance: int, row: int) -> tuple[int, int]:
        """Record a day's balance unless it has one, and return the balance and the row that it now has."""
        number, slot = divmod(2 * day.toordinal(), 2 * _PAGE_DAYS)
        page = self._pages.get(number)
        if page is None:
            page = self._pages[number] = array("q", [0]) * (2 * _PAGE_DAYS)
        if not page[slot + 1]:
            page[slot], page[slot + 1] = balance, row
        return page[slot], page[slot + 1]

    def between(self, first: date = date.min, last: date = date.max) -> dict[date, int]:
        """Return the balances of those days in order, led by the last one before them, which may have to repeat."""
        first_page, last_page = (day.toordinal() // _PAGE_DAYS for day in (first, last))
        numbers = sorted(self._pages)
        # That last one may be in the nearest earlier page.
        start = max(0, bisect_left(numbers, first_page) - 1)
        pages = [number for number in numbers[start:] if number <= last_page]
        found = {day: balance for number in pages for day, balance in self._days(number) if day <= last}
        since = max((day for day in found if day < first), default=first)
        return {day: balance for day, balance in found.items() if day >= since}

    def _days(self, number: int) -> Iterator[tuple[date, int]]:
        """Yield each day of a page that has a balance, with that balance."""
        page = self._pages[number]
        for offset in range(_PAGE_DAYS):
            if page[2 * offset + 1]:
                yield date.fromordinal(number * _PAGE_DAYS + offset), page[2 * offset]


class MarginFile:
    """A whole file of margin balances, by operator and then by kind and currency.

    As among members, letter case does not tell two operators apart. Accents and punctuation do, with a warning.
    """

    def __init__(self, path: Path, options: TableOptions, progress: Callable[[int], None] = lambda rows: None) -> None:
        self.path = path
        self.accounts: dict[str, dict[tuple[MarginKind, MarginCurrency], Series]] = {}
        self.rows = 0
        # Each operator's name as it was first written, by its form in one letter case and by its folded form.
        self._names: dict[str, str] = {}
        self._alike: dict[str, str] = {}
        for row in read_table(path, _MARGINS, options):
            self._add(row)
            self.rows += 1
            if self.rows % _PROGRESS_ROWS == 0:
                progress(_PROGRESS_ROWS)
        if not self.rows:
            raise InputError(f"{path} has a header and no balances")

    def margins(self, operator: str, first: date, last: date) -> Margins:
        """Return an operator's balances over those days. Its own margins come first, and dollars before pesos."""
        margins: Margins = {}
        order = list(KINDS)
        for kind, currency in sorted(self.accounts[operator], key=lambda key: (order.index(key[0]), key[1])):
            margins.setdefault(kind, {})[currency] = self.accounts[operator][kind, currency].between(first, last)
        return margins

    def _add(self, row: Row) -> None:
        """Check one row and record its balance. A row may be repeated, but not contradicted."""
        values = row.values
        day = _day_of(row)
        operator, kind, currency, balance = values["operator"], values["kind"], values["currency"], values["balance"]
        if fault := balance_fault(balance):
            raise InputError(f"{row.where}: the balance {balance} {fault}")
        if operator not in self.accounts:
            operator = self._names.setdefault(operator.casefold(), operator)
            self.accounts.setdefault(operator, defaultdict(Series))
            alike = self._alike.setdefault(fold(operator), operator)
            if alike != operator:
                warn(f"{row.source}: {quote(alike)} and {quote(operator)} were taken for two operators")
        units = to_units(balance)
        kept, kept_row = self.accounts[operator][kind, currency].setdefault(day, units, row.number)
        if kept != units:
            raise _conflict(row, kept_row, f"{kind} {currency} balance of {operator}", from_units(kept), balance)


def read_rates(path: Path, options: TableOptions) -> dict[date, Decimal]:
    """Read the pesos per dollar of each day, in order of date. The rows of other currencies are passed over."""
    found: dict[date, tuple[Decimal, int]] = {}
    for row in _dollar_rows(path, options if options.decimal else _with_decimal_mark(path, options)):
        rate = row.values["rate"]
        if fault := rate_fault(rate):
            raise InputError(f"{row.where}: the rate {rate} {fault}")
        kept, kept_row = found.setdefault(_day_of(row), (from_units(to_units(rate)), row.number))
        if kept != rate:
            raise _conflict(row, kept_row, "rate", kept, rate)
    return {day: rate for day, (rate, _) in sorted(found.items())}


def _with_decimal_mark(path: Path, options: TableOptions) -> TableOptions:
    """Add the decimal mark under which every rate is a possible one, if there is such a mark.

    A rate such as 40,125 is never thousands, so the user need not say so.
    """
    for marked in (replace(options, decimal="point"), replace(options, decimal="comma")):
        with suppress(InputError):
            if not any(rate_fault(row.values["rate"]) for row in _dollar_rows(path, marked)):
                return marked
    return options


def _dollar_rows(path: Path, options: TableOptions) -> Iterator[Row]:
    """Yield the rows of a table of rates that are of the dollar, and warn of any others."""
    for row in read_table(path, _RATES, options):
        written = row.values.get("currency", "USD")
        if currency_called(written, "UYU") == "USD" or fold(written).startswith(_DOLLARS):
            yield row
        else:
            warn(f"{path}: passed over the rates of {quote(written)}")


def _day_of(row: Row) -> date:
    day: date = row.values["date"]
    if not 1970 < day.year < 2200:
        raise InputError(f"{row.where}: check the year of {day}")
    return day


def _conflict(row: Row, earlier_row: int, what: str, earlier: Decimal, later: Decimal) -> InputError:
    """Make the error for two rows that give different figures for one day."""
    return InputError(
        f"{row.source}: the {what} on {row.values['date']} is {earlier} in row {earlier_row} "
        f"and {later} in row {row.number}; keep one"
    )
