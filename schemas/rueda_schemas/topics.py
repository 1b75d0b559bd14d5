"""The names of topics, and who writes each partition of `reports.<sender>` and `supervision`."""

from typing import Literal

ORDERS = "orders"
TRADES = "trades"
SESSION_STATE = "session-state"
MARKET_DATA = "market-data"
PRICES = "prices"
REFERENCE_DATA = "reference-data"
CANDLES = "candles"
MESSAGES = "messages"
SUPERVISION = "supervision"
MARGINS = "margins"
GUARANTEE_EVENTS = "guarantee-events"
TENDERS = "tenders"
TENDER_EVENTS = "tender-events"
TENDER_KEYS = "tender-keys"
TENDER_TRADES = "trades.tenders"
INTEGRITY = "integrity"
DAY_END = "day-end"
TRADE_COUNTS = "trade-counts"
UNSETTLED = "unsettled"
UNSETTLED_AWARDS = "unsettled.tenders"

# What every member may read.
PUBLIC = (SESSION_STATE, MARKET_DATA, PRICES, REFERENCE_DATA, MESSAGES, CANDLES, TENDER_EVENTS)
# What the clearing house reads.
CLEARING = (TRADES, TENDER_TRADES)
# Where it is told each day what has not settled.
OPEN_TRADES = (UNSETTLED, UNSETTLED_AWARDS)
# The topics whose `seq` has no gap, besides each sender's reports.
OFFICIAL = (
    *CLEARING,
    *OPEN_TRADES,
    *(name for name in PUBLIC if name != CANDLES),
    DAY_END,
    SUPERVISION,
    GUARANTEE_EVENTS,
)
# What the gateway carries from one service to another.
GATEWAY_NEWS = (PRICES, TENDER_KEYS, GUARANTEE_EVENTS, INTEGRITY, TRADE_COUNTS)

# `reports.<sender>` and `supervision` are laid out alike, and each partition has one writer. A venue can gain
# matchers, so every partition from the first matcher's on is theirs. Any further service answers through the gateway:
# see `answers_of`.
GATEWAY_PARTITION = 0
TENDERS_PARTITION = 1
GUARANTEES_PARTITION = 2
FIRST_MATCHER_PARTITION = 3
_Writer = Literal["gateway", "tenders", "guarantees", "matcher"]
_BEFORE_MATCHERS: tuple[_Writer, ...] = ("gateway", "tenders", "guarantees")


def writer_of(partition: int) -> _Writer:
    """Name the service that writes a partition of `reports.<sender>` or `supervision`."""
    return _BEFORE_MATCHERS[partition] if partition < FIRST_MATCHER_PARTITION else "matcher"


def answers_of(service: str) -> str:
    """Name the topic of a service's answers, which the gateway passes on to senders and to `supervision`."""
    return f"answers.{service}"


def orders_of(member: str) -> str:
    """Name the topic to which a member sends its commands."""
    return f"orders.{member}"


def control_of(officer: str) -> str:
    """Name the topic to which an officer sends its commands."""
    return f"control.{officer}"


def reports_of(sender: str) -> str:
    """Name the topic on which a member or an officer is answered."""
    return f"reports.{sender}"
