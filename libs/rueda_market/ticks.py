"""Tick tables (alteración mínima), on prices in millionths."""

from bisect import bisect_left
from collections.abc import Sequence

from rueda_market.money import divide_half_up, to_units
from rueda_schemas.reference import Tick


class TickTable:
    """The step between valid prices, which depends on the price. Each row's bound belongs to that row."""

    def __init__(self, rows: Sequence[Tick]) -> None:
        self._bounds = [to_units(row.up_to) for row in rows if row.up_to is not None]
        self._ticks = [to_units(row.tick) for row in rows]

    def tick_at(self, price: int) -> int:
        return self._ticks[bisect_left(self._bounds, price)]

    def floor(self, price: int) -> int:
        """Return the highest valid price that is not above `price`, or 0 if there is none."""
        return price - price % self.tick_at(price)

    def ceiling(self, price: int) -> int:
        """Return the lowest valid price that is not below `price`."""
        return price + -price % self.tick_at(price)

    def nearest(self, numerator: int, denominator: int) -> int:
        """Return the valid price that is nearest to a fraction, half up. It is at least one tick."""
        # The row is chosen by the fraction rounded up, since one just above a bound belongs to the next row.
        tick = self.tick_at((numerator + denominator - 1) // denominator)
        return max(1, divide_half_up(numerator, denominator * tick)) * tick
