"""What clearing is told about the completeness of the trade topics."""

from __future__ import annotations

from datetime import date

from msgspec import Struct

from rueda_schemas.base import Event, Instant

# After a restore, the number in a trade id is a multiple of this plus the trade's place in its book's day.
TRADE_BASE_STEP = 10**7


class PartitionEnd(Struct):
    """The `seq` of a partition's last event at the day's end, which is 0 if it never had one."""

    topic: str
    partition: int
    last_seq: int


class DayEnd(Event, tag="day_end"):
    """Every book has closed (fin de rueda).

    `trades` counts the day's trades, annulled ones too. `partitions` says how far to read each partition of the trade
    topics to have them all.
    """

    date: date
    trades: int
    partitions: list[PartitionEnd]


class LogRestored(Event, tag="log_restored"):
    """The venue was restored from a copy. Whatever it had published after `kept_until` is gone, and offsets are new."""

    kept_until: Instant
    restore_id: str


class PartitionCount(Event, tag="partition_count"):
    """One partition's count of the day's trades, which the gateway adds to the others' to make a `day_end`."""

    date: date
    trades: int
    trade_topic: str
    partition: int
    last_seq: int
