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
        return max(self.business, default=self.last)


def quarter_start(day: date, months: int) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 - months, 12)
    return date(year, month + 1, 1)


def quarter_before(day: date, months: int, is_business: Callable[[date], bool]) -> Quarter:
    first = quarter_start(day, months)
    days = tuple(first + timedelta(n) for n in range((day.replace(day=1) - first).days))
    return Quarter(days, frozenset(filter(is_business, days)))
