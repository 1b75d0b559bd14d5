"""What the venue tells each sender, clearing, and the whole market."""

from __future__ import annotations

from datetime import date
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from rueda_schemas.base import Event, Ground, Instant, OrderType, Phase, Reason, Side, TimeInForce
from rueda_schemas.reference import ClosingRule, Tick

Status = Literal["accepted", "rejected", "amended", "fill", "cancelled", "expired", "annulled"]
TradeKind = Literal[
    "continuous", "auction", "closing_auction", "closing_cross", "cross", "officialization", "sale", "tender"
]
CallCause = Literal["opening", "volatility", "collar", "reopening", "supervisor", "closing"]
ClosingMethod = Literal["vwap", "auction", "last_trade", "previous_close", "reference"]


class Fill(Struct, omit_defaults=True, gc=False):
    """One side's view of a trade. It never names the counterparty."""

    trade_id: str
    price: Decimal
    quantity: int
    amount: Decimal
    settlement_amount: Decimal
    currency: str
    settlement_date: date
    fees: dict[str, Decimal] | None = None
    maturity_date: date | None = None
    maturity_amount: Decimal | None = None


class Report(Event, tag="report"):
    """The answer to a command (`id` is set), or later news of an order (`id` is null).

    An order is finished when `leaves` is 0. `price` and `quantity` are the order's; a trade's are in `fill`.
    A record that could not be read is identified by its `offset` on the sender's topic.
    `receipt` is the venue's signature on a sealed bid that it has taken.
    The report that accepts an order also has its `expires` and its `trader`.
    """

    id: str | None
    order: str | None
    status: Status
    filled: int
    leaves: int
    reason: Reason | None
    text: str | None
    symbol: str | None = None
    term: int | None = None
    account: str | None = None
    side: Side | None = None
    price: Decimal | None = None
    quantity: int | None = None
    tif: TimeInForce = "day"
    order_type: OrderType = "limit"
    fill: Fill | None = None
    command: str | None = None
    offset: int | None = None
    receipt: bytes | None = None
    display_quantity: int | None = None
    expires: date | None = None
    trader: str | None = None


class Party(Struct, omit_defaults=True, gc=False):
    """The buyer or the seller of a trade, with the fees that it owes."""

    member: str
    account: str
    order: str
    fees: dict[str, Decimal] | None = None


class Trade(Event, tag="trade"):
    """A trade (operación). The buyer pays `settlement_amount`, which is `amount` unless a bond is quoted clean.

    In a caución the seller pays it, and the buyer repays `maturity_amount` on `maturity_date`.
    `session_seq` is the last `session` event of this partition before it, which orders the two topics.
    """

    trade_id: str
    symbol: str
    term: int
    price: Decimal
    quantity: int
    amount: Decimal
    settlement_amount: Decimal
    currency: str
    settlement_date: date
    buyer: Party
    seller: Party
    kind: TradeKind
    session_seq: int = 0
    accrued_interest: Decimal | None = None
    maturity_date: date | None = None
    maturity_amount: Decimal | None = None


class AnnulledTerms(Struct, omit_defaults=True, gc=False):
    """The figures and parties of a trade.

    An annulment has them so that the trade can be reversed, and an `unsettled_trade` so that it can be settled.
    """

    price: Decimal
    quantity: int
    amount: Decimal
    settlement_amount: Decimal
    currency: str
    settlement_date: date
    buyer: Party
    seller: Party
    maturity_date: date | None = None
    maturity_amount: Decimal | None = None


class Annulment(Event, tag="annulment"):
    """An earlier trade is void (anulación) and must not settle. `terms` is absent under revision 1 of the rules."""

    trade_id: str
    symbol: str
    term: int
    trade_date: date
    ground: Ground
    reason: str
    by: str
    consented_by: str | None = None
    session_seq: int = 0
    terms: AnnulledTerms | None = None


class ClosingTerms(Struct, omit_defaults=True):
    """How the closing service is to work out a book's close.

    `last_trade` is the id of the book's last trade of the day. `previous_close` is the close if no trade counts, and is
    given only where no earlier `closing_price` sets it. `window_seconds` is for the method `vwap`, and `min_amount` for
    `reference`.
    """

    method: ClosingRule
    last_trade: str | None
    previous_close: Decimal | None
    ticks: tuple[Tick, ...]
    settlement_date: date
    window_seconds: int = 0
    min_amount: Decimal = Decimal(0)


class Session(Event, tag="session"):
    """A book's phase. `until` is the phase's scheduled end, to which a call adds a secret random time.

    The event that ends the book's trading has `closing`. `trade_seq` is the `seq` of the last event before it on this
    partition of `trades`, which orders the two topics.
    """

    symbol: str
    term: int
    phase: Phase
    title: str
    date: date
    trade_seq: int
    cause: str | None = None
    until: Instant | None = None
    closing: ClosingTerms | None = None


class OpeningPrice(Event, tag="opening_price"):
    """A book's opening price, which is that of its first trade of the day.

    An annulment can bring a correction, whose price is null if no trade is left.
    """

    symbol: str
    term: int
    date: date
    price: Decimal | None
    corrected: bool = False


class ClosingPrice(Event, tag="closing_price"):
    """A book's official close, and the method that gave it.

    `unrounded` is a VWAP before it is rounded to the tick. An annulment can bring a correction, so the latest for a
    date is the true one.
    """

    symbol: str
    term: int
    date: date
    price: Decimal
    method: ClosingMethod
    unrounded: Decimal | None = None
    corrected: bool = False
