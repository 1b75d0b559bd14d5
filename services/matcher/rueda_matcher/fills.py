"""The two ways in which quantity leaves an order: a trade, or a cancellation."""

from rueda_base.errors import StateError
from rueda_market.money import from_cents, from_units
from rueda_market.settlement import fees_due
from rueda_matcher.balances import count_last_report
from rueda_matcher.order import Order
from rueda_matcher.reports import report
from rueda_matcher.state import BookState, PartitionState
from rueda_matcher.tape import TradeRecord
from rueda_schemas.base import Reason
from rueda_schemas.events import Fill, Party, Status, Trade, TradeKind
from rueda_schemas.market_data import PublicTrade


def trade(
    state: PartitionState, book: BookState, buy: Order, sell: Order, units: int, quantity: int, kind: TradeKind
) -> None:
    """Record and publish a trade whose quantity has already left the book. `units` is its price, in millionths.

    It is registered to the two members that sent its orders (BVM art. 2, 3). It goes on the book's tape, to clearing
    with both parties, to the market with neither, and to each party as a fill.
    """
    security, tape, now = book.security, book.tape, state.now
    if tape is None or not 0 < quantity <= min(buy.leaves, sell.leaves):
        raise StateError(f"{book.symbol}: orders {buy.id!r} and {sell.id!r} cannot trade {quantity}")
    amounts = security.product.amounts(units, quantity, tape.date, book.term, book.accrual)
    cents, due_cents = amounts.cents, amounts.settlement_cents
    matures, repaid = amounts.maturity_date, amounts.maturity_amount
    amount = from_cents(cents)
    due = amount if due_cents == cents else from_cents(due_cents)
    buy_fees = sell_fees = None
    if fees := security.instrument.fees:
        buy_fees = fees_due(fees, "buy", due_cents)
        sell_fees = fees_due(fees, "sell", due_cents)

    # This runs for every trade, so its structs are built by position, which is quicker than by keyword.
    buyer, seller = buy.owner.name, sell.owner.name
    trade_id = tape.record(
        TradeRecord(now, units, quantity, cents, due_cents, buyer, buy.account, buy.id, seller, sell.account, sell.id)
    )
    if cents >= security.static_min_cents and not book.special:
        book.control_price = units
    security.free_opening = False
    security.idle_days = 0

    price, symbol, term = from_units(units), book.symbol, book.term
    currency, settles = tape.currency, tape.settlement_date
    trades, feed = state.trades, state.feed
    trades.seq += 1
    feed.seq += 1
    # fmt: off
    state.pending.append((trades, Trade(
        trades.seq, now, trade_id, symbol, term, price, quantity, amount, due, currency, settles,
        Party(buyer, buy.account, buy.id, buy_fees), Party(seller, sell.account, sell.id, sell_fees),
        kind, state.sessions.seq, amounts.accrued_interest, matures, repaid,
    )))
    # fmt: on
    state.pending.append((feed, PublicTrade(feed.seq, now, trade_id, symbol, term, price, quantity, amount, kind)))
    for order, own_fees in ((buy, buy_fees), (sell, sell_fees)):
        if not order.filled:
            order.first_filled = now
        order.filled += quantity
        order.leaves -= quantity
        if order.history is not None:
            order.history.value += units * quantity
        if not order.leaves:
            order.owner.orders.pop(order.id, None)
        fill = Fill(trade_id, price, quantity, amount, due, currency, settles, own_fees, matures, repaid)
        report(state, book, order, "fill", None, fill)
        if state.balances:
            count_last_report(state, order.owner.name)


def withdraw(
    state: PartitionState,
    book: BookState,
    order: Order,
    status: Status,
    answers: str | None = None,
    reason: Reason | None = None,
    text: str | None = None,
) -> None:
    """Take a resting order off the market. What an oficialización holds of it stays held."""
    size = order.size
    if size:
        place = book.place_of(order) if order.tif == "cpx" else book.home
        place.reduce(order, size)
    order.leaves -= size
    order.withdrawn = True
    if not order.leaves:
        del order.owner.orders[order.id]
    report(state, book, order, status, answers, None, reason, text)


def cancel_remainder(state: PartitionState, book: BookState, order: Order, reason: Reason, text: str) -> None:
    """Cancel the rest of an incoming order, which is not in the book."""
    order.leaves -= order.size
    order.size = 0
    withdraw(state, book, order, "cancelled", reason=reason, text=text)
