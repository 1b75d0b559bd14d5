"""What all messages share: base classes, field types and limits."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta, Struct

MAX_COMMAND_BYTES = 4096
# The largest command of any kind: a sealed bid.
MAX_RECORD_BYTES = 16_384
# The rejection of a malformed command repeats its id and symbol only up to this length.
MAX_ECHOED_CHARACTERS = 256
MAX_PRICE = Decimal(10**9)
PRICE_DECIMALS = 6
MAX_QUANTITY = 10**15

Id = Annotated[str, Meta(min_length=1, max_length=64)]
Text = Annotated[str, Meta(min_length=1, max_length=1000)]
Name = Annotated[str, Meta(pattern=r"^[A-Za-z0-9-]+$(?!\n)", max_length=64)]
Symbol = Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9._/-]*$(?!\n)", max_length=32)]
Instant = Annotated[datetime, Meta(tz=True)]

Side = Literal["buy", "sell"]
OrderType = Literal["limit", "market"]
TimeInForce = Literal["day", "gtd", "ioc", "fok", "cpx"]
Ground = Literal["parties", "error", "breach"]
Role = Literal["member", "supervisor", "general_manager", "board", "delegate"]

Phase = Literal[
    "closed",
    "opening_auction",
    "continuous",
    "auction",
    "suspended_by_auction",
    "closing_auction",
    "publication",
    "closing_cross",
    "halted",
    "suspended",
]

PHASE_TITLES: dict[Phase, str] = {
    "closed": "Cerrado",
    "opening_auction": "Subasta de Apertura",
    "continuous": "Negociación Regular",
    "auction": "Subasta de Reapertura",
    "suspended_by_auction": "Suspensión por Subasta",
    "closing_auction": "Subasta de Cierre",
    "publication": "Publicación Precio de Cierre",
    "closing_cross": "Negociación a Precio de Cierre",
    "halted": "Interrumpida",
    "suspended": "Suspendida",
}

Reason = Literal[
    "malformed",
    "unknown_symbol",
    "duplicate_id",
    "unknown_order",
    "bad_tick",
    "bad_quantity",
    "price_band",
    "outside_collar",
    "outside_spread",
    "would_cross",
    "not_closing_price",
    "self_trade",
    "market_closed",
    "halted",
    "not_allowed_in_phase",
    "unsupported",
    "not_authorised",
    "too_late",
    "unfilled",
    "limit_exceeded",
]


class Strict(Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """The base of whatever a user writes. Unknown fields are refused, so that a typo cannot change its meaning."""


class Command(Strict, kw_only=True, tag_field="type"):
    """A request from a member or an officer. `id` is the sender's own, unique per sender, symbol and day."""

    id: Id


class Event(Struct, tag_field="type", omit_defaults=True, gc=False):
    """Something that happened. `seq` counts from 1, with no gaps, within the event's topic partition."""

    seq: int
    at: Instant


class Refusal(Struct, frozen=True):
    """Why a command is rejected: a stable code, and words for a person."""

    reason: Reason
    text: str
