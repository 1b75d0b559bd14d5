"""The end of an oficialización's lapse: interventions, then the member's own cross (BVM art. 7)."""

from rueda_matcher.fills import trade
from rueda_matcher.holds import announce_hold, cancel_held
from rueda_matcher.market_data import mark_depth_dirty
from rueda_matcher.matching import enter
from rueda_matcher.order import Order
from rueda_matcher.state import BookState, Hold, PartitionState


def on_lapse_due(state: PartitionState, book: BookState) -> None:
    """Complete each oficialización of the book whose lapse has ended (BVM art. 7)."""
    while book.holds and book.holds[0].ends <= state.now:
        _complete(state, book, book.holds.pop(0))
        mark_depth_dirty(state, book)


def _complete(state: PartitionState, book: BookState, held: Hold) -> None:
    """Trade a held quantity: first with other members' better orders, and the rest between the member's own two.

    An order that intervenes displaces the leg on its own side, and trades at its own price with the leg that is kept.
    """
    order_book = book.order_book
    # The book is not crossed, so at most one of the two legs has been improved on.
    is_outbid = order_book.bids.first(held.price + 1) is not None
    displaced, kept = (held.buy, held.sell) if is_outbid else (held.sell, held.buy)

    left = held.quantity
    for rival, quantity in _interventions(book, held, displaced):
        order_book.reduce(rival, quantity)
        buy, sell = (rival, kept) if rival.buying else (kept, rival)
        trade(state, book, buy, sell, abs(rival.rank), quantity, "officialization")
        left -= quantity
    if left:
        trade(state, book, held.buy, held.sell, held.price, left, "officialization")
    book.follow_control_price()
    announce_hold(state, book, held, "completed")
    if left < held.quantity:
        _give_back(state, book, displaced, held.quantity - left)


def _interventions(book: BookState, held: Hold, displaced: Order) -> list[tuple[Order, int]]:
    """Return the orders that intervene in a hold, by price and time, each with the quantity that it takes.

    Such an order is another member's, is priced strictly better than the displaced leg and inside the collar, and is at
    least as large as the rulebook's minimum or the whole hold.
    """
    limits = book.security.standard.limits if book.special else book.limits
    least = min(held.quantity, book.security.rules.intervention_min_quantity)
    left = held.quantity
    found = []
    book_side = book.order_book.bids if displaced.buying else book.order_book.offers
    held_rank = held.price if displaced.buying else -held.price
    for rival in book_side.best_orders(held_rank + 1):
        if rival.owner is not held.buy.owner and rival.size >= least and limits.is_inside(abs(rival.rank)):
            found.append((rival, min(left, rival.size)))
            left -= rival.size
            if left <= 0:
                break
    return found


def _give_back(state: PartitionState, book: BookState, order: Order, quantity: int) -> None:
    """Return a displaced quantity to its order, which enters the book anew, unless the order was cancelled."""
    if order.withdrawn:
        cancel_held(state, book, order, quantity, "another member took its place, and the order was cancelled")
        return
    size = order.size
    if size:
        book.order_book.reduce(order, size)
    order.size = size + quantity
    enter(state, book, order)
