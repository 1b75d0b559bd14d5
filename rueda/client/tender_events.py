"""Reading the public record from a venue, or from a file of its events."""

import re
from collections.abc import Callable
from contextlib import aclosing
from datetime import date
from pathlib import Path
from typing import Any

from msgspec import json

from rueda_base.decoding import UNREADABLE, why_unreadable
from rueda_base.errors import InputError
from rueda_bus.connection import Connection
from rueda_bus.feeds import history_raw, reference_data
from rueda_bus.reading import partitions_of, read_backwards
from rueda_market.tenders.public_record import PublicRecord, SalesRecord, TenderRecord
from rueda_schemas import decode_event, topics
from rueda_schemas.sales import SaleList
from rueda_schemas.tenders import TenderCalled
from rueda_tables import read_text

# This finds, near the start of a record, a page of a long list, as it was first published or as it is carried over.
_PAGE = re.compile(rb'\{"type":"(?:sealed_bids|opened_bids|allotments)"')
_HEADING_BYTES = 400


async def read_tender(connection: Connection, name: str) -> TenderRecord:
    """Read all that has been published of a tender, or raise if it has not been called."""
    mark = b'"tender":' + json.encode(name)
    events = await _back_to(connection, mark, lambda event: isinstance(event, TenderCalled) and event.tender == name)
    found = PublicRecord(events).tenders.get(name)
    if found is None:
        raise InputError(f"no tender {name!r} has been published; `rueda tender list` shows those that have")
    return found


async def read_tenders(connection: Connection) -> list[TenderRecord]:
    """Read every published tender, without its lists."""
    record = PublicRecord()
    async for value in history_raw(connection, topics.TENDER_EVENTS):
        if not _PAGE.search(value, 0, _HEADING_BYTES):
            record.add(decode_event(topics.TENDER_EVENTS, value))
    return list(record.tenders.values())


async def read_sales(connection: Connection, day: date | None = None) -> SalesRecord | None:
    """Read a day's sales, by default those of the venue's present day. Return None if no offer was published."""
    day = day or (await reference_data(connection))[0].day.date
    events = await _back_to(connection, b'"type":"sale_', lambda event: type(event) is SaleList and event.date <= day)
    return PublicRecord(event for event in events if event.at.date() == day).sales


def tender_in_file(path: Path, name: str) -> TenderRecord:
    """Read a tender from JSON lines, as `rueda tender show`, `rueda tail` and `rueda simulate` print them."""
    record = PublicRecord()
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if '"tender"' in line:
            try:
                record.add(decode_event(topics.TENDER_EVENTS, line.encode()))
            except UNREADABLE as error:
                advice = "save it again with `rueda tender show --json`"
                raise InputError(f"{path}, line {number}: {why_unreadable(error)}; {advice}") from None
    if name not in record.tenders:
        raise InputError(f"{path} holds no call of {name!r}; it has {', '.join(record.tenders) or 'no tender'}")
    return record.tenders[name]


async def _back_to(connection: Connection, containing: bytes, is_first: Callable[[Any], bool]) -> list[Any]:
    """Return in order the events that hold the bytes `containing`, from the latest for which `is_first` holds.

    The topic is read backwards, so older history costs nothing.
    """
    events = []
    async with connection.open_consumer() as consumer:
        [partition] = await partitions_of(consumer, topics.TENDER_EVENTS)
        async with aclosing(read_backwards(consumer, partition)) as records:
            async for record in records:
                if containing in record.value and (event := decode_event(topics.TENDER_EVENTS, record.value)):
                    events.append(event)
                    if is_first(event):
                        break
    return events[::-1]
