"""The start and the end of a day."""

from rueda_bus.machine import require_known
from rueda_matcher.fills import withdraw
from rueda_matcher.revisions import REVISIONS
from rueda_matcher.state import BookState, PartitionState
from rueda_schemas import topics
from rueda_schemas.day_end import PartitionCount
from rueda_schemas.log import CountTrades, DayStart, TradeNumbers


def start_day(state: PartitionState, entry: DayStart) -> None:
    """Begin a day: carry each book's prices over, and drop the expired orders, settled trades and used ids.

    The books stay idle until the listings that follow on the log open them.
    """
    require_known(entry)
    yesterday = state.day
    state.day = entry.day
    state.seed = entry.seed
    state.revision = REVISIONS[entry.revision]
    state.trade_base = 0
    state.icebergs = entry.icebergs
    state.callers.clear()
    for security in list(state.securities.values()):
        traded = any(book.tape and book.tape.count for book in security.books.values())
        if yesterday.hours is not None and not traded:
            security.idle_days += 1
        state.revision.carry_prices(security, yesterday)
        for book in list(security.books.values()):
            _clear(state, book)
        security.awaiting_consent.clear()
        security.tapes = {
            prefix: tape
            for prefix, tape in security.tapes.items()
            if tape.count and state.revision.keeps_until(security, tape) >= entry.day.date
        }
        security.senders = {name: sender for name, sender in security.senders.items() if sender.orders}
        for sender in security.senders.values():
            sender.used_ids = set()
        if security.standing == "removed" and not security.tapes:
            del state.securities[security.symbol]


def renumber_trades(state: PartitionState, entry: TradeNumbers) -> None:
    """Give today's later trades ids from a new base, so that a restored venue repeats none that it has lost."""
    state.trade_base = entry.base
    for security in state.securities.values():
        for book in security.books.values():
            if book.tape is not None:
                book.tape.rebase(entry.base)


def count_trades(state: PartitionState, entry: CountTrades) -> None:
    """Publish how many trades the partition made today, and its last `seq` on `trades`, for the day's end."""
    today, partition = state.day.date, state.trades.partition
    tapes = [tape for security in state.securities.values() for tape in security.tapes.values()]
    trades = sum(tape.count for tape in tapes if tape.date == today)
    where = {"trade_topic": topics.TRADES, "partition": partition, "last_seq": state.trades.seq}
    stream = state.outbox.stream(topics.TRADE_COUNTS, partition)
    state.outbox.emit(stream, PartitionCount, state.now, date=today, trades=trades, **where)


def _clear(state: PartitionState, book: BookState) -> None:
    """Drop yesterday's tape and expired orders from a book, and drop the book itself if it is special and empty."""
    book.tape = book.accrual = None
    book.recompute_control_price()
    # A `gtd` order can expire on a day when its book does not open.
    for order in book.orders():
        if order.expires is None or order.expires < state.day.date:
            withdraw(state, book, order, "expired")
    if book.special and not book.orders():
        del book.security.books[book.term]
