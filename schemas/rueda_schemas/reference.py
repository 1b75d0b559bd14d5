"""Reference data: instruments as people describe them, and as the venue resolves them."""

from __future__ import annotations

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from rueda_schemas.base import MAX_QUANTITY, Id, Instant, Name, Side, Strict, Symbol

Seconds = Annotated[int, Meta(ge=0, le=86_400)]
Term = Annotated[int, Meta(ge=0, le=120)]
Count = Annotated[int, Meta(ge=1, le=MAX_QUANTITY)]
Currency = Annotated[str, Meta(pattern=r"^[A-Z]{2,4}$(?!\n)")]
SettlementDates = tuple[date | None, ...]
ClosingRule = Literal["vwap", "auction", "reference"]


class Tick(Strict, kw_only=True):
    """The price step (alteración mínima) up to and including `up_to`. The last row has no bound."""

    up_to: Decimal | None = None
    tick: Decimal


class Rules(Strict, kw_only=True):
    """Every figure that the matcher applies to one instrument. A check or session that is absent is off."""

    product: Literal["security", "option", "caucion"] = "security"
    standard_term: Term
    other_terms: tuple[Term, ...] = ()
    max_special_term: Term | None = None
    ticks: tuple[Tick, ...]
    quoted_per: Count = 1
    market_orders: bool = False
    crosses: bool = False
    band_percent: Decimal | None = None
    market_limit_percent: Decimal | None = None
    volatility_percent: Decimal | None = None
    collar_up_percent: Decimal | None = None
    collar_down_percent: Decimal | None = None
    static_min_amount: Decimal = Decimal(0)
    reference_min_amount: Decimal = Decimal(0)
    needs_opening_price: bool = False
    opening_auction_seconds: Seconds = 0
    auction_seconds: Seconds = 0
    extensions: Annotated[int, Meta(ge=0, le=100)] = 0
    extension_seconds: Seconds = 0
    random_end_seconds: Seconds = 0
    reopening_seconds: Seconds = 0
    dormant_days: Count | None = None
    tie_break: Literal["nearest_reference", "average"] = "nearest_reference"
    closing_method: ClosingRule
    vwap_seconds: Seconds = 0
    adr_vwap_seconds: Seconds | None = None
    closing_auction_seconds: Seconds = 0
    publication_seconds: Seconds = 0
    closing_cross_seconds: Seconds = 0
    officialization_seconds: Annotated[int, Meta(ge=60, le=86_400)] | None = None
    intervention_min_quantity: Count = 1
    annulment_seconds: Seconds = 0
    depth_levels: Annotated[int, Meta(ge=1, le=100)] = 5
    depth_interval_ms: Annotated[int, Meta(ge=0, le=60_000)] = 100


class Coupon(Strict, kw_only=True):
    """A payment of interest on `date`, at a yearly `rate` in percent since the payment before."""

    date: date
    rate: Decimal


class Amortisation(Strict, kw_only=True):
    """A repayment on `date` of `percent` of the original principal."""

    date: date
    percent: Decimal


class Bond(Strict, kw_only=True):
    """The cash flows of a bond that is quoted clean."""

    day_count: Literal["30/360", "ACT/ACT", "ACT/365"]
    frequency: Literal[1, 2, 3, 4, 6, 12]
    accrues_from: date
    coupons: tuple[Coupon, ...] = ()
    amortisations: tuple[Amortisation, ...] = ()


class Particulars(Strict, kw_only=True):
    """The details that may differ between the instruments of one class. One that is left out keeps its default."""

    name: Annotated[str, Meta(max_length=200)] | None = None
    isin: Annotated[str, Meta(max_length=12)] | None = None
    currency: Currency | None = None
    tick: Decimal | None = None
    lot: Count | None = None
    min_quantity: Count | None = None
    has_adr: bool | None = None
    quoted_per: Count | None = None
    collar_up_percent: Decimal | None = None
    collar_down_percent: Decimal | None = None
    bond: Bond | None = None


class Issue(Particulars, kw_only=True):
    """An instrument (emisión) as the venue file or a supervisor describes it."""

    symbol: Symbol
    kind: Id = field(name="class")
    previous_close: Decimal
    listed_from: date | None = None
    delisted_from: date | None = None
    partition: Annotated[int, Meta(ge=0)] | None = None
    underlying: Annotated[str, Meta(min_length=1, max_length=200)] | None = None
    right: Literal["call", "put"] | None = None
    strike: Decimal | None = None
    expires: date | None = None
    contract_size: Annotated[int, Meta(ge=1, le=10**6)] | None = None


class Fee(Strict, kw_only=True):
    """One row of the fee table (derechos): a percentage of the settlement amount, charged to each side."""

    name: Id
    percent: Decimal
    minimum: Decimal = Decimal(0)
    classes: tuple[Id, ...] | None = None
    side: Side | None = None


class Option(Struct, kw_only=True):
    """An option's terms. It trades through the day on which it `expires`."""

    underlying: str
    right: Literal["call", "put"]
    strike: Decimal
    expires: date
    contract_size: int


class Instrument(Struct, kw_only=True, omit_defaults=True):
    """An instrument as the venue trades it, with every rule that its rulebook, class and particulars give it."""

    symbol: str
    kind: str = field(name="class")
    name: str | None = None
    isin: str | None = None
    currency: str
    previous_close: Decimal
    lot: int
    min_quantity: int
    rules: Rules
    fees: tuple[Fee, ...] = ()
    bond: Bond | None = None
    option: Option | None = None


class Member(Strict, kw_only=True):
    """A member and its limits on a single order. The value is in the instrument's currency."""

    name: Name
    max_order_quantity: Count | None = None
    max_order_value: Decimal | None = None


class Hours(Struct):
    """When trading opens and closes on one day."""

    open: Instant
    close: Instant


class Day(Struct):
    """One calendar day at the venue.

    `hours` is null if there is no trading. `settlement_dates[term]` is the date on which a trade of that term settles,
    or null if it cannot.
    """

    date: date
    rulebook: str
    hours: Hours | None
    settlement_dates: SettlementDates


Standing = Literal["listed", "unlisted", "removed"]
Interruption = Literal["inactive", "suspension", "market_stop", "system_stop", "precaution", "outage"]
