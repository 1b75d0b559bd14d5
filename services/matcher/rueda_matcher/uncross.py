"""The end of a call: one price, and every trade that it allows."""

from rueda_matcher.auction import Auction, Balance
from rueda_matcher.fills import trade, withdraw
from rueda_matcher.state import BookState, PartitionState
from rueda_schemas.events import TradeKind


def equilibrium(book: BookState) -> Balance | None:
    """Return the price at which the book's call would uncross now, with the demand and supply there (BYMA §IV).

    It is None if the book is in no call, or if nothing would trade.
    """
    if book.auction is None:
        return None
    return book.auction.equilibrium(book.control_price, lambda tied: _break_tie(book, tied))


def _break_tie(book: BookState, tied: list[int]) -> int:
    """Choose among tied prices, given in rising order, by the rulebook's last step.

    That is the nearest to the reference price and the higher of two, or else their average to the nearest tick.
    """
    if book.security.rules.tie_break == "nearest_reference":
        return min(tied, key=lambda price: (abs(price - book.control_price), -price))
    average = book.security.ticks.nearest(sum(tied), len(tied))
    # A price that predates a change of tick could round outside the tie, where the volume is less.
    return min(max(average, tied[0]), tied[-1])


def uncross(state: PartitionState, book: BookState, kind: TradeKind = "auction") -> None:
    """End the book's call, if it is in one, with every trade that its price allows. The book is left uncrossed."""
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
    """Take the book out of its call with no trade. Its limit orders stay, and its market orders are cancelled."""
    if book.auction is not None:
        for order in list(book.auction.unpriced):
            withdraw(
                state, book, order, "cancelled", reason="unfilled", text="a market order does not outlive its call"
            )
        book.set_auction(None)


def _trade_at_equilibrium(state: PartitionState, book: BookState, auction: Auction, kind: TradeKind) -> None:
    balance = equilibrium(book)
    if balance is not None:
        pairs = auction.pairs(balance.price)
        # An iceberg trades in one piece here. It loses its place only if all that it showed has traded.
        hidden_before = {order: order.hidden for buy, sell, _ in pairs for order in (buy, sell) if order.peak}
        for buy, sell, quantity in pairs:
            auction.reduce(buy, quantity)
            auction.reduce(sell, quantity)
            trade(state, book, buy, sell, balance.price, quantity, kind)
        for order, hidden in hidden_before.items():
            if order.size:
                book.order_book.refill(order, to_back=order.size <= hidden)
