"""The public feed and reference data. Nothing here names a member, an account or an order."""

from __future__ import annotations

from datetime import date
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from rueda_schemas.base import Event, Instant, Phase, Side
from rueda_schemas.events import TradeKind
from rueda_schemas.reference import Day, Instrument, Standing


class PublicTrade(Event, tag="public_trade"):
    """A trade without its parties."""

    trade_id: str
    symbol: str
    term: int
    price: Decimal
    quantity: int
    amount: Decimal
    kind: TradeKind


class PublicAnnulment(Event, tag="public_annulment"):
    """An earlier trade has been annulled, and no longer counts in the book's figures."""

    trade_id: str
    symbol: str
    term: int
    price: Decimal
    quantity: int


class Level(Struct, gc=False):
    """The orders at one price: the quantity that they show, and how many they are."""

    price: Decimal
    quantity: int
    orders: int


class Indicative(Struct, gc=False):
    """What an uncross would give now. `surplus` is the side on which `imbalance` would be left."""

    price: Decimal | None
    volume: int
    imbalance: int
    surplus: Side | None


class Statistics(Struct, gc=False):
    """The figures of a book's day so far, without annulled trades."""

    open: Decimal
    high: Decimal
    low: Decimal
    last: Decimal
    last_quantity: int
    last_at: Instant
    volume: int
    amount: Decimal
    trades: int


class Depth(Event, tag="depth"):
    """A book's best levels and figures. Each is complete, so a late joiner needs only the latest.

    `low_limit` and `high_limit` are the bands or the collar. A busy book sends one every `depth_interval_ms`.
    """

    symbol: str
    term: int
    phase: Phase
    bids: list[Level]
    offers: list[Level]
    reference_price: Decimal
    previous_close: Decimal
    statistics: Statistics | None = None
    static_price: Decimal | None = None
    low_limit: Decimal | None = None
    high_limit: Decimal | None = None
    indicative: Indicative | None = None
    close: Decimal | None = None


class Officialization(Event, tag="officialization"):
    """A member's trade with itself (oficialización) is open to better prices `until` its lapse ends."""

    symbol: str
    term: int
    number: int
    price: Decimal
    quantity: int
    until: Instant
    state: Literal["announced", "completed", "cancelled"]


class TradingDay(Event, tag="trading_day"):
    """A day has begun, or its hours have changed. Every instrument's `definition` follows it.

    With `restated`, the day's topics announce what is carried over from earlier days, as they do from Rueda 0.3.0.
    That leaves out the cauciones and awards of days before `unannounced_before`, which were gone by the upgrade.
    """

    day: Day
    restated: bool = False
    unannounced_before: date | None = None


class Definition(Event, tag="definition"):
    """An instrument with all its rules, and the partition that carries its trades and market data.

    A caución has `open_terms`: those that end on a settlement day.
    """

    date: date
    instrument: Instrument
    standing: Standing
    partition: int
    open_terms: tuple[int, ...] = ()


class Message(Event, tag="message"):
    """A message from the venue. It is on `messages` if it is for all, and on `reports.<member>` if for one."""

    text: str
    by: str
