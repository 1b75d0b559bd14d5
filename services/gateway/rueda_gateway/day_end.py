"""Telling clearing that a day is complete. The gateway asks each writer of trades for its count, and adds them up."""

from datetime import datetime, timedelta

from rueda_bus.machine import NEVER
from rueda_gateway.context import GatewayContext
from rueda_gateway.state import OpenCount
from rueda_schemas import log, topics
from rueda_schemas.day_end import DayEnd, PartitionCount, PartitionEnd
from rueda_schemas.reference import Hours


def last_close(context: GatewayContext, hours: Hours) -> datetime:
    """By when every book has closed, whatever the random ends."""
    rules = (record.instrument.rules for record in context.state.issues.values())
    after = (
        r.random_end_seconds * bool(r.closing_auction_seconds) + r.publication_seconds + r.closing_cross_seconds
        for r in rules
    )
    return hours.close + timedelta(seconds=max(after, default=0))


def due(context: GatewayContext) -> datetime:
    hours = context.day.hours
    if hours is None or context.state.counted == context.today:
        return NEVER
    return hours.close if context.now < hours.close else last_close(context, hours)


def ask_for_counts(context: GatewayContext) -> None:
    logs = context.trade_logs()
    context.state.counted, context.changed = context.today, True
    context.state.open_counts[context.today] = OpenCount(len(logs))
    context.write(logs, log.CountTrades(context.now))


def take_count(context: GatewayContext, count: PartitionCount) -> None:
    waiting = context.state.open_counts.get(count.date)
    if waiting is None:
        return
    context.changed = True
    waiting.counts[f"{count.trade_topic}:{count.partition}"] = count
    if len(waiting.counts) == waiting.writers:
        del context.state.open_counts[count.date]
        counts = sorted(waiting.counts.values(), key=lambda each: (each.trade_topic, each.partition))
        ends = [PartitionEnd(each.trade_topic, each.partition, each.last_seq) for each in counts]
        context.emit(topics.DAY_END, DayEnd, date=count.date, trades=sum(c.trades for c in counts), partitions=ends)
