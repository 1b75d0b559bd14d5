"""Telling clearing that a day is complete. The gateway asks each writer of trades for its count, and adds them up."""

from datetime import datetime, timedelta

from rueda_bus.machine import NEVER
from rueda_gateway.context import GatewayContext
from rueda_gateway.state import OpenCount
from rueda_schemas import log, topics
from rueda_schemas.day_end import DayEnd, PartitionCount, PartitionEnd
from rueda_schemas.reference import Hours


def last_close(context: GatewayContext, hours: Hours) -> datetime:
    """Return the time by which every book has closed, whatever the random ends of its auctions."""
    longest = 0
    for record in context.state.issues.values():
        rules = record.instrument.rules
        random_end = rules.random_end_seconds if rules.closing_auction_seconds else 0
        longest = max(longest, random_end + rules.publication_seconds + rules.closing_cross_seconds)
    return hours.close + timedelta(seconds=longest)


def due(context: GatewayContext) -> datetime:
    """Return when to ask for today's counts, or NEVER if there is no session or they have been asked for.

    Before the close it returns the close. This is asked at every step, and `last_close` reads every issue.
    """
    hours = context.day.hours
    if hours is None or context.state.counted == context.today:
        return NEVER
    return hours.close if context.now < hours.close else last_close(context, hours)


def ask_for_counts(context: GatewayContext) -> None:
    """Ask each writer of trades how many it made today."""
    logs = context.trade_logs()
    context.state.counted = context.today
    context.changed = True
    context.state.open_counts[context.today] = OpenCount(writers=len(logs))
    context.write(logs, log.CountTrades(context.now))


def take_count(context: GatewayContext, count: PartitionCount) -> None:
    """Take one writer's count, and publish the day's end once every writer has answered."""
    waiting = context.state.open_counts.get(count.date)
    if waiting is None:
        return
    context.changed = True
    waiting.counts[f"{count.trade_topic}:{count.partition}"] = count
    if len(waiting.counts) == waiting.writers:
        del context.state.open_counts[count.date]
        counts = sorted(waiting.counts.values(), key=lambda part: (part.trade_topic, part.partition))
        ends = [PartitionEnd(part.trade_topic, part.partition, part.last_seq) for part in counts]
        context.emit(topics.DAY_END, DayEnd, date=count.date, trades=sum(c.trades for c in counts), partitions=ends)
