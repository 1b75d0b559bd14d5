"""What a supervisor looks up on the log: the record of acts and notices, the participants, and a day's trades."""

from collections.abc import AsyncIterator
from datetime import date
from typing import Any

from msgspec import to_builtins

from rueda.records.clearing.reading import clearing_events
from rueda.records.days import records_of_days
from rueda_bus.connection import Connection
from rueda_bus.days import supervision_starts
from rueda_bus.feeds import history_raw, reference_data
from rueda_bus.reading import read_range, seeking_consumer
from rueda_market.supervision_record import SupervisionRecord
from rueda_schemas import Annulment, Trade, decode_event, topics


async def read_record(connection: Connection, day: date | None = None, whole: bool = False) -> SupervisionRecord:
    """Read the record of one day, by default the latest. With `whole` and no day, read all that the log holds."""
    if day:
        values = records_of_days(connection, topics.SUPERVISION, day, day)
    else:
        values = history_raw(connection, topics.SUPERVISION) if whole else _latest_days_records(connection)
    return SupervisionRecord([event async for value in values if (event := decode_event(topics.SUPERVISION, value))])


def people_in(record: SupervisionRecord) -> list[dict[str, Any]]:
    """List the members and then the officers, each with its `name` and `roles`, and a member with its limits."""
    if record.participants is None:
        return []
    members = [{"roles": ["member"], **to_builtins(member)} for member in record.participants.members]
    return members + [{"name": name, "roles": roles} for name, roles in record.participants.officers.items()]


async def read_trades(
    connection: Connection, day: date | None, *, symbol: str | None, member: str | None, trade_id: str | None
) -> tuple[list[Trade], set[str]]:
    """Return a day's trades that match whatever is given, in time order, and the ids of the day's annulled trades."""
    if day is None:
        opening, _ = await reference_data(connection)
        day = opening.day.date
    events = await clearing_events(connection, day)
    trades = [
        event
        for event in sorted(events, key=lambda event: event.at)
        if isinstance(event, Trade) and symbol in (None, event.symbol) and trade_id in (None, event.trade_id)
        if member in (None, event.buyer.member, event.seller.member)
    ]
    return trades, {event.trade_id for event in events if isinstance(event, Annulment)}


async def _latest_days_records(connection: Connection) -> AsyncIterator[bytes]:
    """Yield the records of the latest day, and earlier ones only if a notice that is due needs them."""
    async with connection.open(seeking_consumer(connection)) as consumer:
        starts = await supervision_starts(consumer)
        ends = await consumer.end_offsets(list(starts))
        for where, start in starts.items():
            async for batch in read_range(consumer, where, start, ends[where]):
                for record in batch:
                    yield record.value
