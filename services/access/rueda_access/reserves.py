"""A running total of what one account's live orders could still take."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date
from decimal import Decimal

from rueda_access.orders import Order
from rueda_market.money import exactly
from rueda_schemas.balances import Position


class Reserves:
    """An order never changes, but is replaced by a new one, so only those that are new to it need working out."""

    def __init__(self, reserve_of: Callable[[Order], Position]) -> None:
        # By key, each order as it was when it was counted.
        self.counted: dict[str, Order] = {}
        self._reserve_of = reserve_of
        self._cash: defaultdict[tuple[date | None, str], Decimal] = defaultdict(Decimal)
        self._holdings: defaultdict[tuple[date | None, str], int] = defaultdict(int)

    def following(self, live: list[Order]) -> Iterator[None]:
        """Brings it into line with the account's live orders, one order at each step."""
        counted = self.counted
        for order in [each for each in live if counted.get(each.key) is not each]:
            self._discount(order.key)
            self._add(order, 1)
            counted[order.key] = order
            yield
        if len(counted) > len(live):
            for key in counted.keys() - {each.key for each in live}:
                self._discount(key)
                yield

    def positions(self) -> list[Position]:
        cash = [Position(settles=day, cash={name: amount}) for (day, name), amount in self._cash.items() if amount]
        held = [Position(settles=day, holdings={name: size}) for (day, name), size in self._holdings.items() if size]
        return cash + held

    def _discount(self, key: str) -> None:
        if order := self.counted.pop(key, None):
            self._add(order, -1)

    @exactly()
    def _add(self, order: Order, sign: int) -> None:
        reserve = self._reserve_of(order)
        for currency, amount in reserve.cash.items():
            self._cash[reserve.settles, currency] += sign * amount
        for symbol, quantity in reserve.holdings.items():
            self._holdings[reserve.settles, symbol] += sign * quantity
