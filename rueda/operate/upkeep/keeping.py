"""What a prune, and a restore that leaves out days, must keep of the days before their first."""

from collections.abc import Callable, Sequence
from datetime import date

from aiokafka import TopicPartition

from rueda.records.replay.archive import Archive
from rueda.services import SERVICES
from rueda_market.unsettled import last_payment
from rueda_schemas import Trade, topics

# From this revision of the rules the services remember every open trade, and announce it each day.
_ANNOUNCING_REVISION = 3


def is_kept_whole(where: TopicPartition) -> bool:
    """Tell whether a partition is read from its start, and so is never cut.

    Those are `day-end`, each member's statement from the fund, and whatever a service names as `kept_whole`.
    """
    if where.topic.startswith(topics.reports_of("")):
        return topics.writer_of(where.partition) == "guarantees"
    return where.topic == topics.DAY_END or any(where.topic in service.kept_whole for service in SERVICES.values())


def first_day_to_keep(wanted: date, earlier: Sequence[Archive], say: Callable[[str], None]) -> date:
    """Return `wanted`, or an earlier day with an open trade that no later day announces.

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
    """Return the last day on which one of this day's trades is open without being announced."""
    opening = archive.opening()
    if opening is None or opening.revision >= _ANNOUNCING_REVISION:
        return date.min
    cauciones = archive.events(archive.streams_of(topics.TRADES), b'"maturity_date"')
    awards = archive.events(archive.streams_of(topics.TENDER_TRADES))
    trades = (event for _, event in (*cauciones, *awards) if isinstance(event, Trade))
    return max(map(last_payment, trades), default=date.min)
