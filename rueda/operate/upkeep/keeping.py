"""What a prune, and a restore that leaves out days, must keep of the days before their first."""

from collections.abc import Callable, Sequence
from datetime import date

from aiokafka import TopicPartition

from rueda.records.replay.archive import Archive
from rueda_market.unsettled import last_payment
from rueda_schemas import Trade, topics

# The fund's books and the tenders' public record are read from their start.
_KEPT_WHOLE = (topics.GUARANTEE_EVENTS, topics.TENDER_EVENTS, topics.DAY_END)
# From this revision of the rules the services remember every open trade, and announce it each day.
_ANNOUNCING_REVISION = 3


def is_kept_whole(where: TopicPartition) -> bool:
    is_statement = where.topic.startswith(topics.reports_of("")) and topics.writer_of(where.partition) == "guarantees"
    return is_statement or where.topic in _KEPT_WHOLE


def first_day_to_keep(wanted: date, earlier: Sequence[Archive], say: Callable[[str], None]) -> date:
    """Gives `wanted`, or an earlier day with an open trade that no later day announces.

    `earlier` are the days before `wanted`, in order.
    """
    first = wanted
    for archive in reversed(earlier):
        if _unannounced_until(archive) >= first:
            first = archive.manifest.date
    if first < wanted:
        say(f"Keeping the days from {first}: they have open cauciones or awards from before Rueda 0.3.0.")
    return first


def _unannounced_until(archive: Archive) -> date:
    """The last day on which one of this day's trades is open without being announced."""
    opening = archive.opening()
    if opening is None or opening.revision >= _ANNOUNCING_REVISION:
        return date.min
    cauciones = archive.events(archive.streams_of(topics.TRADES), b'"maturity_date"')
    awards = archive.events(archive.streams_of(topics.TENDER_TRADES))
    trades = (event for _, event in (*cauciones, *awards) if isinstance(event, Trade))
    return max(map(last_payment, trades), default=date.min)
