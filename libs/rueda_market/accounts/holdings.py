"""An account's positions (tenencias): the ledger's postings of holdings, with the prices at which they were made."""

from collections import Counter
from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from msgspec import Struct

from rueda_market.accounts.ledger import Account
from rueda_market.accounts.totals import postings_of
from rueda_schemas.events import Report


class Leg(Struct, frozen=True):
    """One side's trades: their quantity, and their sum of price times quantity."""

    quantity: int = 0
    value: Decimal = Decimal(0)

    def __add__(self, other: "Leg") -> "Leg":
        return Leg(self.quantity + other.quantity, self.value + other.value)


class Holding(Struct, frozen=True):
    """What an account has bought and sold in one book."""

    bought: Leg = Leg()
    sold: Leg = Leg()

    def __add__(self, other: "Holding") -> "Holding":
        return Holding(self.bought + other.bought, self.sold + other.sold)

    @property
    def net(self) -> Leg:
        return Leg(self.bought.quantity - self.sold.quantity, self.bought.value - self.sold.value)

    @classmethod
    def at(cls, quantity: int, price: Decimal) -> "Holding":
        """Return a purchase at a price, or a sale if the quantity is negative."""
        leg = Leg(abs(quantity), abs(quantity) * price)
        return cls(bought=leg) if quantity > 0 else cls(sold=leg)


class BookHolding(Struct):
    """A holding in one book: what the day began with, and today's trades."""

    initial: Holding = Holding()
    today: Holding = Holding()

    @property
    def current(self) -> Holding:
        return self.initial + self.today


def traded_in(report: Report) -> Holding | None:
    """Return what a fill adds to its account's holding, or None if its product delivers nothing, as a loan does.

    An annulment takes from the side that its trade added to.
    """
    delivered = sum(int(posting.amount) for posting in postings_of(report) if not posting.asset.is_cash)
    if report.fill is None or not delivered:
        return None
    quantity = delivered if report.side == "buy" else -delivered
    leg = Leg(quantity, report.fill.price * quantity)
    return Holding(bought=leg) if report.side == "buy" else Holding(sold=leg)


def brought_in(account: Account, traded: Mapping[tuple[str, int], BookHolding]) -> dict[str, int]:
    """Return, by symbol, the part of an account's holdings that its trades do not explain.

    That is what it was given with its balance, or bought on days that this reader has not seen. It has no known cost.
    """
    [total] = account.positions(date.max)
    quantities = Counter(total.holdings)
    for (symbol, _), in_book in traded.items():
        quantities[symbol] -= in_book.current.net.quantity
    return {symbol: quantity for symbol, quantity in quantities.items() if quantity}
