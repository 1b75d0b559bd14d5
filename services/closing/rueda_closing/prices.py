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
    price: int
    method: ClosingMethod
    unrounded: int | None = None


def closing_price(deals: Sequence[ClosingTrade], terms: ClosingTerms, previous_close: int) -> Close:
    """BYMA §VI."""
    # BVM art. 17.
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
    """BYMA §VI."""
    start = deals[-1].at - timedelta(seconds=terms.window_seconds)
    window = [deal for deal in deals if deal.at >= start]
    value = sum(deal.price * deal.quantity for deal in window)
    volume = sum(deal.quantity for deal in window)
    return Close(TickTable(terms.ticks).nearest(value, volume), "vwap", divide_half_up(value, volume))
