"""Cancelling resting orders that a band or the collar has moved away from."""

from itertools import takewhile

from rueda_market.money import from_units
from rueda_matcher.fills import withdraw
from rueda_matcher.holds import cancel_holds
from rueda_matcher.market_data import mark_depth_dirty
from rueda_matcher.state import BookState, PartitionState, Security


def clear_beyond_band(state: PartitionState, book: BookState) -> None:
    """For when the reference price has moved with no trade (BYMA §III)."""
    limits, sides = book.limits, book.order_book
    if book.security.free_opening:
        return
    strays = [
        *takewhile(lambda order: order.rank > limits.band_high, sides.bids),
        *takewhile(lambda order: -order.rank < limits.band_low, sides.offers),
        # A market order in a call ranks at a limit that was measured from the old price.
        *(order for order in (book.auction.unpriced if book.auction else ()) if not _is_near(book, order.rank)),
    ]
    text = f"it is beyond the band around the new reference price, {from_units(limits.control_price)}"
    for order in strays:
        withdraw(state, book, order, "cancelled", None, "price_band", text)
    if strays:
        mark_depth_dirty(state, book)


def clear_outside_collar(state: PartitionState, security: Security) -> None:
    """A special order stays strictly inside the collar (BVM art. 6e)."""
    limits = security.standard.limits
    for book in security.books.values():
        if not book.special or book.session.stage != "trading":
            continue
        sides = (book.order_book.bids.ranks, book.order_book.offers.ranks)
        ends = [*(abs(ranks[end]) for ranks in sides if ranks for end in (0, -1)), *(held.price for held in book.holds)]
        if all(map(limits.is_inside, ends)):
            continue
        text = f"the collar has moved to around {from_units(limits.control_price)}, and left it outside"
        cancel_holds(state, book, lambda held: not limits.is_inside(held.price), text)
        for order in [each for each in book.order_book if not limits.is_inside(abs(each.rank))]:
            withdraw(state, book, order, "cancelled", None, "outside_collar", text)
        mark_depth_dirty(state, book)


def _is_near(book: BookState, rank: int) -> bool:
    return rank <= book.limits.market_high if rank > 0 else -rank >= book.limits.market_low
