"""A book's past trades, read from the public feed."""

from collections.abc import Iterator
from contextlib import aclosing
from datetime import UTC, datetime, timedelta
from typing import Any

from rueda_access.context import AccessContext
from rueda_access.market import Book
from rueda_access.primary.instruments import name_of
from rueda_access.primary.quotes import epoch_ms
from rueda_access.users import User
from rueda_schemas import decode_event, topics
from rueda_schemas.market_data import PublicAnnulment, PublicTrade


async def trades_between(
    context: AccessContext, user: User, book: Book, first: datetime, last: datetime
) -> Iterator[dict[str, Any]]:
    """Return a book's trades from `first` to `last` in Primary's form, without those that were annulled."""
    trades: dict[str, PublicTrade] = {}
    partition = context.catalogue.definitions[book.symbol].partition
    # This is in the id of each of the book's trades, which spares decoding the rest of the feed.
    mark = f"-{book.symbol}-{book.term}-".encode()
    # A trade can be annulled until it settles, and that can be over weekends and holidays.
    settled = last.date() + timedelta(days=2 * book.term + 7)
    async with aclosing(context.link.market_data(partition, first.date(), settled)) as batches:
        async for batch in batches:
            for event in [decode_event(topics.MARKET_DATA, value) for value in batch if mark in value]:
                if isinstance(event, PublicAnnulment):
                    trades.pop(event.trade_id, None)
                elif isinstance(event, PublicTrade) and event.symbol == book.symbol and first <= event.at <= last:
                    trades[event.trade_id] = event
            user.require_within("rows_per_answer", len(trades), "trades in one answer", "ask for a shorter time")
    return (
        {
            "symbol": name_of(book, context.catalogue),
            "price": trade.price,
            "size": trade.quantity,
            "servertime": epoch_ms(trade.at),
            # Primary gives this one in UTC.
            "datetime": trade.at.astimezone(UTC).replace(tzinfo=None).isoformat(" ", "milliseconds"),
        }
        for trade in trades.values()
    )
