"""A book's past trades, read from the public feed."""

from datetime import UTC, datetime, timedelta
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from rueda_access.errors import RequestRejected
from rueda_access.market import Book
from rueda_access.primary.instruments import name_of
from rueda_access.primary.quotes import epoch_ms
from rueda_bus.connection import Connection, Unreachable
from rueda_bus.days import first_offset_on
from rueda_bus.reading import partitions_of, read_range
from rueda_schemas import decode_event, topics
from rueda_schemas.market_data import PublicAnnulment, PublicTrade

MAX_TRADES = 100_000


async def trades_between(
    connection: Connection, book: Book, partition: int, first: datetime, last: datetime
) -> list[dict[str, Any]]:
    """Without those that were annulled. The times are in venue time."""
    try:
        trades = await _read(connection, book, TopicPartition(topics.MARKET_DATA, partition), first, last)
    except (KafkaError, Unreachable, TimeoutError):
        raise RequestRejected("unavailable", "the venue's history cannot be read just now; try again") from None
    return [
        {
            "symbol": name_of(book),
            "price": trade.price,
            "size": trade.quantity,
            "servertime": epoch_ms(trade.at),
            # Primary gives this one in UTC.
            "datetime": f"{trade.at.astimezone(UTC):%Y-%m-%d %H:%M:%S.%f}"[:-3],
        }
        for trade in trades.values()
    ]


async def _read(
    connection: Connection, book: Book, where: TopicPartition, first: datetime, last: datetime
) -> dict[str, PublicTrade]:
    trades: dict[str, PublicTrade] = {}
    # It is in every id of the book's trades, which spares decoding the rest of the feed.
    mark = f"-{book.symbol}-{book.term}-".encode()
    # A trade can be annulled until it settles, and that can be over weekends and holidays.
    settled = last.date() + timedelta(days=2 * book.term + 7)
    # Finding a day takes many seeks, and each waits for the fetch before it to end.
    async with connection.open(connection.consumer(fetch_max_wait_ms=5)) as consumer:
        await partitions_of(consumer, where.topic)
        end = (await consumer.end_offsets([where]))[where]
        start, end = [await first_offset_on(consumer, where, day, end) for day in (first.date(), settled)]
        async for batch in read_range(consumer, where, start, end):
            for event in [decode_event(where.topic, record.value) for record in batch if mark in record.value]:
                if isinstance(event, PublicAnnulment):
                    trades.pop(event.trade_id, None)
                elif isinstance(event, PublicTrade) and event.symbol == book.symbol and first <= event.at <= last:
                    trades[event.trade_id] = event
            if len(trades) > MAX_TRADES:
                raise RequestRejected("limit_exceeded", f"there are over {MAX_TRADES} trades; ask for a shorter time")
    return trades
