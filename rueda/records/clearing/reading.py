"""Reading trades, annulments and a member's own fills from the log, by day."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import Any

from rueda.records.clearing.legs import Leg, carried_legs, legs_of, own_legs, standing
from rueda.records.days import records_of_days
from rueda_base.errors import InputError
from rueda_bus.connection import Connection
from rueda_bus.days import first_day
from rueda_bus.feeds import reference_data
from rueda_market.products import product_of
from rueda_schemas import Annulment, Trade, decode_event, topics


async def clearing_events(connection: Connection, day: date) -> list[Trade | Annulment]:
    """Return a day's trades and annulments, with the later annulments of its trades."""
    events = await _read(connection, topics.CLEARING, day, day, b"")
    last = max((event.settlement_date for event in events if isinstance(event, Trade)), default=day)
    later = await _read(connection, topics.CLEARING, day + timedelta(1), last, b'"annulment"') if last > day else []
    return events + [event for event in later if isinstance(event, Annulment) and event.trade_date == day]


async def days_events(connection: Connection, day: date) -> list[Trade | Annulment]:
    """Return what belongs in a day's files.

    A later annulment belongs to its own day, unless it is of revision 1 and so cannot be reversed there.
    """
    events = await clearing_events(connection, day)
    return [event for event in events if event.at.date() == day or _lacks_terms(event)]


async def member_legs(connection: Connection, member: str, day: date) -> list[Leg]:
    """Return a member's sides of a day's trades, from its own reports."""
    return standing(await _traded_legs(connection, member, day, day))


async def settling_legs(connection: Connection, member: str | None, day: date) -> list[Leg]:
    """Return all that settles on a day, of one member or of all, whenever it was traded.

    It reads the days on which such a trade can have been made. Where some were pruned, it takes their trades from what
    the first day kept announces, and it refuses if that may not be all.
    """
    today, listed = await reference_data(connection)
    longest = max((product_of(defined.instrument).longest_open_days for defined in listed.values()), default=0)
    first = day - timedelta(longest)
    last = min(day, today.day.date)
    kept_from, is_cut = await first_day(connection)
    start = max(min(first, last), kept_from)
    legs = await _traded_legs(connection, member, start, last)
    announced = await _first_restated_day(connection, start, last)
    known_from = (today.unannounced_before or date.min) if announced else kept_from
    if is_cut and first < known_from:
        raise InputError(
            f"trades from {first} on may settle on {day}, and the log does not tell of all before {known_from}; "
            "add up the obligations of each day's archive instead"
        )
    if announced:
        carried = await _carried_legs(connection, member, announced)
        legs = [leg for leg in carried if leg.at.date() < start] + legs
    return settling_on(day, legs)


def settling_on(day: date, legs: list[Leg]) -> list[Leg]:
    """Return the legs that post something on a day, less annulled trades, even where only the annulment is there."""
    void = {leg.fill.trade_id for leg in legs if leg.sign < 0}
    due = (leg for leg in legs if any(posting.settles == day for posting in leg.postings()))
    return standing(leg for leg in due if leg.fill.trade_id not in void)


async def _traded_legs(connection: Connection, member: str | None, first: date, last: date) -> list[Leg]:
    """Return the legs of some days' trades and annulments: one member's from its reports, or else everyone's."""
    if member is not None:
        return list(own_legs(member, await _read(connection, [topics.reports_of(member)], first, last, b'"fill":')))
    events = await _read(connection, topics.CLEARING, first, last, b"")
    void = {event.trade_id for event in events if _lacks_terms(event)}
    return list(legs_of(event for event in events if event.trade_id not in void))


def _lacks_terms(event: Trade | Annulment) -> bool:
    """Return whether an event is an annulment of revision 1, which does not repeat its trade and so has no legs."""
    return isinstance(event, Annulment) and event.terms is None


async def _first_restated_day(connection: Connection, first: date, last: date) -> date | None:
    """Return the first of some days that announces earlier days' trades, as none before Rueda 0.3.0 does."""
    for day in (first + timedelta(n) for n in range((last - first).days + 1)):
        if await _read(connection, [topics.REFERENCE_DATA], day, day, b'"restated":true'):
            return day
    return None


async def _carried_legs(connection: Connection, member: str | None, day: date) -> Iterable[Leg]:
    """Return the legs of the unsettled trades that a day announces as it begins: one member's, or else everyone's."""
    if member is None:
        return legs_of(await _read(connection, topics.OPEN_TRADES, day, day, b""))
    return carried_legs(member, await _read(connection, [topics.reports_of(member)], day, day, b'"unsettled_fill"'))


async def _read(connection: Connection, names: Sequence[str], first: date, last: date, containing: bytes) -> list[Any]:
    """Return the events of some topics and days. Only the records that hold the bytes `containing` are decoded."""
    return [
        event
        for topic in names
        async for value in records_of_days(connection, topic, first, last)
        if containing in value and (event := decode_event(topic, value))
    ]
