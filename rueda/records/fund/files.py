"""Users' files of margin balances and exchange rates."""

from array import array
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal
from os import PathLike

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

# As the central bank's tables name it.
_DOLLARS = ("dlsusa", "dolarusa", "dolarbillete", "dolarinterbancario", "usd")
_PAGE_DAYS = 32
_PROGRESS_ROWS = 20_000


class Series:
    """One account's balances with the row of each, in pages of days: 16 bytes a day, where a dict would take 200."""

    def __init__(self) -> None:
        self._pages: dict[int, array[int]] = {}

    def setdefault(self, day: date, balance: int, row: int) -> tuple[int, int]:
        """Gives the balance and the row that the day now has."""
        number, slot = divmod(2 * day.toordinal(), 2 * _PAGE_DAYS)
        page = self._pages.get(number)
        if page is None:
            page = self._pages[number] = array("q", [0]) * (2 * _PAGE_DAYS)
        if not page[slot + 1]:
            page[slot], page[slot + 1] = balance, row
        return page[slot], page[slot + 1]

    def between(self, first: date = date.min, last: date = date.max) -> dict[date, int]:
        """The balances of those days in order, after the last one before them."""
        start = first.toordinal() // _PAGE_DAYS
        earlier = sorted(number for number in self._pages if number < start)[-1:]
        within = sorted(number for number in self._pages if start <= number <= last.toordinal() // _PAGE_DAYS)
        found = {day: balance for number in earlier + within for day, balance in self._days(number) if day <= last}
        for day in [day for day in found if day < first][:-1]:
            del found[day]
        return found

    def _days(self, number: int) -> Iterator[tuple[date, int]]:
        page = self._pages[number]
        for offset in range(_PAGE_DAYS):
            if page[2 * offset + 1]:
                yield date.fromordinal(number * _PAGE_DAYS + offset), page[2 * offset]


class MarginFile:
    """A whole file of balances. As among members, letter case does not tell two operators apart."""

    def __init__(
        self, path: str | PathLike[str], options: TableOptions, progress: Callable[[int], None] = lambda rows: None
    ) -> None:
        self.accounts: dict[str, dict[tuple[MarginKind, MarginCurrency], Series]] = {}
        self.rows = 0
        self._names: dict[str, str] = {}
        self._alike: dict[str, str] = {}
        for self.rows, row in enumerate(read_table(path, _MARGINS, options), 1):
            self._add(row)
            if not self.rows % _PROGRESS_ROWS:
                progress(_PROGRESS_ROWS)
        if not self.rows:
            raise InputError(f"{path} has a header and no balances")

    def margins(self, operator: str, first: date = date.min, last: date = date.max) -> Margins:
        margins: Margins = {}
        order = list(KINDS)
        for kind, currency in sorted(self.accounts[operator], key=lambda key: (order.index(key[0]), key[1])):
            margins.setdefault(kind, {})[currency] = self.accounts[operator][kind, currency].between(first, last)
        return margins

    def _add(self, row: Row) -> None:
        values = row.values
        day, written, balance = _day_of(row), values["operator"], values["balance"]
        if fault := balance_fault(balance):
            raise InputError(f"{row.where}: the balance {balance} {fault}")
        if written not in self.accounts:
            written = self._names.setdefault(written.casefold(), written)
            self.accounts.setdefault(written, {})
            if (alike := self._alike.setdefault(fold(written), written)) != written:
                warn(f"{row.source}: {quote(alike)} and {quote(written)} were taken for two operators")
        accounts, key = self.accounts[written], (values["kind"], values["currency"])
        if key not in accounts:
            accounts[key] = Series()
        units = to_units(balance)
        kept, kept_row = accounts[key].setdefault(day, units, row.number)
        if kept != units:
            raise _conflict(row, kept_row, f"{key[0]} {key[1]} balance of {written}", from_units(kept), balance)


def read_rates(path: str | PathLike[str], options: TableOptions) -> dict[date, Decimal]:
    """The dollar's. A rate such as 40,125 is never thousands, so no flag is needed to say so."""
    for marked in () if options.decimal else (replace(options, decimal="point"), replace(options, decimal="comma")):
        with suppress(InputError):
            if not any(rate_fault(row.values["rate"]) for row in _dollar_rows(path, marked)):
                options = marked
                break
    found: dict[date, tuple[Decimal, int]] = {}
    for row in _dollar_rows(path, options):
        rate = row.values["rate"]
        if fault := rate_fault(rate):
            raise InputError(f"{row.where}: the rate {rate} {fault}")
        kept, kept_row = found.setdefault(_day_of(row), (from_units(to_units(rate)), row.number))
        if kept != rate:
            raise _conflict(row, kept_row, "rate", kept, rate)
    return {day: rate for day, (rate, _) in sorted(found.items())}


def _dollar_rows(path: str | PathLike[str], options: TableOptions) -> Iterator[Row]:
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
    return InputError(
        f"{row.source}: the {what} on {row.values['date']} is {earlier} in row {earlier_row} "
        f"and {later} in row {row.number}; keep one"
    )
