"""The months over which margins are averaged."""

from collections.abc import Callable
from datetime import date, timedelta
from typing import NamedTuple


class Quarter(NamedTuple):
    """Every calendar day of the months before a requirement's own, and which of them are business days."""

    days: tuple[date, ...]
    business: frozenset[date]

    @property
    def first(self) -> date:
        return self.days[0]

    @property
    def last(self) -> date:
        return self.days[-1]

    @property
    def rate_date(self) -> date:
        """The last business day, whose rate brings dollars and pesos together."""
        return max(self.business, default=self.last)


def quarter_start(day: date, months: int) -> date:
    """Return the first day of the month that is `months` before the one that `day` is in."""
    year, month = divmod(day.year * 12 + day.month - 1 - months, 12)
    return date(year, month + 1, 1)


def quarter_before(day: date, months: int, is_business: Callable[[date], bool]) -> Quarter:
    """Return the quarter for a requirement on `day`: the `months` whole months before its own."""
    first = quarter_start(day, months)
    days = tuple(first + timedelta(days=n) for n in range((day.replace(day=1) - first).days))
    return Quarter(days, frozenset(filter(is_business, days)))
