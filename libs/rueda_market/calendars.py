"""Trading days and settlement days. They are separate calendars, since a day can have one without the other."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import date, time, timedelta
from functools import cache
from typing import NamedTuple

from rueda_base.errors import InputError

_SATURDAY = 5
# Where BYMA's own daily bars differ from the national calendar.
_BYMA_CLOSED = frozenset((date(2024, 12, 31), date(2025, 10, 10), date(2025, 12, 31)))
_BYMA_OPEN = frozenset((date(2025, 11, 21),))


class _Holidays(NamedTuple):
    """One year of a market's calendar: the days with no trading, those with no settlement, and the half days."""

    closed: frozenset[date] = frozenset()
    trading_only: frozenset[date] = frozenset()
    early_closes: Mapping[date, time] = {}
    # Whether the market has published its own list for the year.
    is_published: bool = True


@cache
def _buenos_aires(year: int) -> _Holidays:
    """Return a year of BYMA's calendar: its own list where there is one, and otherwise the national holidays."""
    # `holidays` is imported on first use: it takes longer to load than most commands take to run.
    from holidays.countries.argentina import Argentina
    from holidays.financial.bolsas_y_mercados_argentinos import XBUE

    # Pesos settle only when banks open. This covers the years for which BYMA has published no list.
    banks_closed = frozenset(Argentina(years=year, categories=("public", "bank")))
    if year < XBUE.start_year:  # XBUE is silently empty there
        closed = (frozenset(Argentina(years=year)) | _BYMA_CLOSED) - _BYMA_OPEN
        return _Holidays(closed, banks_closed, is_published=False)
    restricted = XBUE(years=year, categories="restricted_settlement", language="es")
    # The others are "cable" days: United States holidays, which stop only settlement abroad.
    no_local = {day for day, name in restricted.items() if "local" in name}
    half_days = XBUE(years=year, categories="half_day", language="es").items()
    closes = {day: time.fromisoformat(hour[0]) for day, name in half_days if (hour := re.search(r"\d\d:\d\d", name))}
    # Banks never open on the day of their staff (Día del Bancario), nor for settlement on Christmas Eve.
    usual = set() if restricted else {date(year, 11, 6), date(year, 12, 24)}
    return _Holidays(
        frozenset(XBUE(years=year)), banks_closed | no_local | usual, closes, is_published=bool(restricted)
    )


@cache
def _montevideo(year: int) -> _Holidays:
    from holidays.countries.uruguay import Uruguay

    # Carnival and Semana de Turismo are bank holidays, not public ones.
    closed = Uruguay(years=year, categories=("public", "bank"))  # type: ignore[no-untyped-call]
    return _Holidays(frozenset(closed))


_HOLIDAYS: dict[str, Callable[[int], _Holidays]] = {
    "buenos_aires": _buenos_aires,
    "montevideo": _montevideo,
    "weekdays": lambda year: _Holidays(),
}


class Calendar:
    """A market's calendar, with the venue's own changes.

    `closed` makes a day a holiday, with neither trading nor settlement, and `open` makes a holiday or a weekend day
    an ordinary one, with both. `no_settlement` and `settlement` then have the last word on settlement alone.
    """

    def __init__(
        self,
        name: str,
        *,
        closed: Iterable[date] = (),
        open: Iterable[date] = (),
        no_settlement: Iterable[date] = (),
        settlement: Iterable[date] = (),
    ) -> None:
        if name not in _HOLIDAYS:
            raise InputError(f"there is no calendar called {name!r}; use one of {', '.join(_HOLIDAYS)}")
        self.name = name
        self._holidays = _HOLIDAYS[name]
        self._trading = _overrides("open", open, "closed", closed)
        self._settlement = _overrides("settlement", settlement, "no_settlement", no_settlement)

    def is_trading_day(self, day: date) -> bool:
        if day in self._trading:
            return self._trading[day]
        return self._usually_trades(day)

    def is_settlement_day(self, day: date) -> bool:
        """Return whether trades can settle on a day. A holiday that the venue has opened settles too."""
        if day in self._settlement:
            return self._settlement[day]
        if not self.is_trading_day(day):
            return False
        opened_by_venue = not self._usually_trades(day)
        return opened_by_venue or day not in self._holidays(day.year).trading_only

    def early_close(self, day: date) -> time | None:
        """Return when a half day closes. It is None on other days, and where the venue has overridden the day."""
        return None if day in self._trading else self._holidays(day.year).early_closes.get(day)

    def warning_for(self, year: int) -> str | None:
        """Return a warning if the market's own list for a year is missing, so that its holidays are a guess."""
        if self._holidays(year).is_published:
            return None
        return (
            f"the calendar {self.name} has no list from the market for {year}, so it follows the national holidays; "
            "upgrade the `holidays` package, or add the market's own days under [calendar]"
        )

    def settlement_date(self, trade_date: date, term: int) -> date | None:
        """Return the `term`-th settlement day after a trade (BVM art. 9).

        For term 0 it is the day of the trade, or None if nothing settles on that day.
        """
        if term < 0:
            raise InputError(f"the settlement term {term} is negative; use 0 or more business days")
        if term == 0 and not self.is_settlement_day(trade_date):
            return None
        return _advance(trade_date, term, self.is_settlement_day)

    def add_business_days(self, day: date, count: int) -> date:
        """Return the `count`-th trading day after `day`, or before it if negative. With 0 it is `day` itself."""
        return _advance(day, count, self.is_trading_day)

    def _usually_trades(self, day: date) -> bool:
        return day.weekday() < _SATURDAY and day not in self._holidays(day.year).closed


def _overrides(yes_key: str, yes: Iterable[date], no_key: str, no: Iterable[date]) -> dict[date, bool]:
    """Merge the venue's two lists of days into one answer for each day. The keys name the lists in the error."""
    added, removed = dict.fromkeys(yes, True), dict.fromkeys(no, False)
    if both := added.keys() & removed.keys():
        raise InputError(f"the calendar lists {min(both)} under both {yes_key} and {no_key}; remove it from one")
    return added | removed


def _advance(day: date, count: int, counts: Callable[[date], bool]) -> date:
    """Move from `day` over `count` days of the kind that `counts` accepts, and backwards if it is negative."""
    step = timedelta(days=1 if count > 0 else -1)
    for _ in range(abs(count)):
        day += step
        while not counts(day):
            day += step
    return day
