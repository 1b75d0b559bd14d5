"""Cancelling resting orders that a band or the collar has moved away from."""

from rueda_market.money import from_units
from rueda_matcher.fills import withdraw
from rueda_matcher.holds import cancel_holds
from rueda_matcher.market_data import mark_depth_dirty
from rueda_matcher.state import BookState, PartitionState, Security


def clear_beyond_band(state: PartitionState, book: BookState) -> None:
    """Cancel the bids above the band and the offers below it, after the reference price has moved with no trade.

    Such orders would be rejected if they came now (BYMA §III).
    """
    if book.security.free_opening:
        return
    limits = book.limits
    strays = [*book.order_book.bids.best_orders(limits.band_high + 1)]
    strays += book.order_book.offers.best_orders(-limits.band_low + 1)
    if book.auction:
        # A market order in a call ranks at a limit that was measured from the old price.
        strays += [order for order in book.auction.unpriced if not _is_near(book, order.rank)]
    text = f"it is beyond the band around the new reference price, {from_units(limits.control_price)}"
    for order in strays:
        withdraw(state, book, order, "cancelled", reason="price_band", text=text)
    if strays:
        mark_depth_dirty(state, book)


def clear_outside_collar(state: PartitionState, security: Security) -> None:
    """Cancel the special orders and holds that are no longer strictly inside the collar (BVM art. 6e)."""
    limits = security.standard.limits
    for book in security.books.values():
        if not book.special or book.session.stage != "trading":
            continue
        # This runs after every command, so it looks first at only the worst and the best price of each side.
        prices = [held.price for held in book.holds]
        for ranks in (book.order_book.bids.ranks, book.order_book.offers.ranks):
            if ranks:
                prices += [abs(ranks[0]), abs(ranks[-1])]
        if all(map(limits.is_inside, prices)):
            continue
        text = f"the collar has moved to around {from_units(limits.control_price)}, and left it outside"
        cancel_holds(state, book, lambda held: not limits.is_inside(held.price), text)
        for order in [order for order in book.order_book if not limits.is_inside(abs(order.rank))]:
            withdraw(state, book, order, "cancelled", reason="outside_collar", text=text)
        mark_depth_dirty(state, book)


def _is_near(book: BookState, rank: int) -> bool:
    """Return whether a market order's rank is within the limit that it would be given now."""
    return rank <= book.limits.market_high if rank > 0 else -rank >= book.limits.market_low
