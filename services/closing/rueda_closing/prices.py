"""The closing price of one book's day (BYMA §VI, BVM art. 17)."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from msgspec import Struct

from rueda_market.money import divide_half_up, to_cents
from rueda_market.ticks import TickTable
from rueda_schemas.events import ClosingMethod, ClosingTerms


class ClosingTrade(Struct, array_like=True, gc=False):
    """What a close needs of a trade. The price is in millionths."""

    number: int
    at: datetime
    price: int
    quantity: int
    cents: int
    in_closing_auction: bool
    # Such a trade can be the day's first, but never alters the close.
    in_closing_cross: bool = False


class Close(Struct, frozen=True):
    """A closing price in millionths, and the method that gave it. A VWAP also has its figure before rounding."""

    price: int
    method: ClosingMethod
    unrounded: int | None = None


def closing_price(deals: Sequence[ClosingTrade], terms: ClosingTerms, previous_close: int) -> Close:
    """Return the close of a book's day, by the rulebook's method (BYMA §VI, BVM art. 17).

    - `vwap`: the average price of the last trades, weighted by quantity.
    - `reference`: the price of the last trade whose amount reaches the minimum.
    - `auction`: the price of the closing auction or, if nothing traded in it, of the last trade.

    With no trade that counts, it is the previous close. The trades of the closing cross never count.
    """
    deals = [deal for deal in deals if not deal.in_closing_cross]
    if terms.method == "reference":
        least = to_cents(terms.min_amount)
        deals = [deal for deal in deals if deal.cents >= least]
    if not deals:
        return Close(previous_close, "previous_close")
    if terms.method == "vwap":
        return _vwap(deals, terms)
    if terms.method == "reference":
        return Close(deals[-1].price, "reference")
    auctioned = next((deal for deal in deals if deal.in_closing_auction), None)
    return Close(auctioned.price, "auction") if auctioned else Close(deals[-1].price, "last_trade")


def _vwap(deals: Sequence[ClosingTrade], terms: ClosingTerms) -> Close:
    """Return the average price, by quantity, of the trades in the window that ends at the last trade (BYMA §VI).

    It is rounded half up to the tick.
    """
    start = deals[-1].at - timedelta(seconds=terms.window_seconds)
    window = [deal for deal in deals if deal.at >= start]
    value = sum(deal.price * deal.quantity for deal in window)
    volume = sum(deal.quantity for deal in window)
    return Close(TickTable(terms.ticks).nearest(value, volume), "vwap", divide_half_up(value, volume))
