"""The end of a call: one price, and every trade that it allows."""

from rueda_matcher.auction import Auction, Balance
from rueda_matcher.fills import trade, withdraw
from rueda_matcher.state import BookState, PartitionState
from rueda_schemas.events import TradeKind


def _nearest_reference(book: BookState, tied: list[int]) -> int:
    return min(tied, key=lambda price: (abs(price - book.control_price), -price))


def _average(book: BookState, tied: list[int]) -> int:
    # A price that predates a change of tick could round outside the tie, where the volume is less.
    return min(max(book.security.ticks.nearest(sum(tied), len(tied)), tied[0]), tied[-1])


_LAST_STEPS = {"nearest_reference": _nearest_reference, "average": _average}


def equilibrium(book: BookState) -> Balance | None:
    """BYMA §IV."""
    if book.auction is None:
        return None
    last_step = _LAST_STEPS[book.security.rules.tie_break]
    return book.auction.equilibrium(book.control_price, lambda tied: last_step(book, tied))


def uncross(state: PartitionState, book: BookState, kind: TradeKind = "auction") -> None:
    if book.auction is not None:
        _trade_at_equilibrium(state, book, book.auction, kind)
        abandon_auction(state, book)
    # Market orders fill first, so they can leave two limit orders crossed beyond their own limit.
    # A book can also come out of an interruption crossed, its call having been abandoned.
    if book.order_book.is_crossed():
        auction = Auction(book.order_book, "reopening", book.control_price)
        book.set_auction(auction)
        _trade_at_equilibrium(state, book, auction, "auction")
        book.set_auction(None)
    book.follow_control_price()


def abandon_auction(state: PartitionState, book: BookState) -> None:
    if book.auction is not None:
        for order in list(book.auction.unpriced):
            withdraw(state, book, order, "cancelled", None, "unfilled", "a market order does not outlive its call")
        book.set_auction(None)


def _trade_at_equilibrium(state: PartitionState, book: BookState, auction: Auction, kind: TradeKind) -> None:
    balance = equilibrium(book)
    if balance is not None:
        pairs = auction.pairs(balance.price)
        # The size at which the part that each iceberg shows is gone.
        hidden = {order: order.hidden for pair in pairs for order in pair[:2] if order.peak}
        for buy, sell, quantity in pairs:
            auction.reduce(buy, quantity)
            auction.reduce(sell, quantity)
            trade(state, book, buy, sell, balance.price, quantity, kind)
        for order, before in hidden.items():
            if order.size:
                book.order_book.refill(order, to_back=order.size <= before)
