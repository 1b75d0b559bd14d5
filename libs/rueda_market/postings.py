"""A posting (movimiento): an amount of one asset that an account receives or gives up on one date.

Products say what a trade posts, and `accounts` adds postings up. Nothing else works out what a fill does to an account.
"""

from datetime import date
from decimal import Decimal
from typing import NamedTuple


class Asset(NamedTuple):
    """A currency, or the holding (tenencia) of a symbol."""

    name: str
    is_cash: bool


class Posting(NamedTuple):
    """The account receives a positive `amount`, and gives up a negative one. With no date, it has settled."""

    settles: date | None
    asset: Asset
    amount: Decimal
    is_fee: bool = False


def cash(currency: str) -> Asset:
    return Asset(currency, is_cash=True)


def holding(symbol: str) -> Asset:
    return Asset(symbol, is_cash=False)
