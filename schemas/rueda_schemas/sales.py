"""Best-offer sales (ventas a mejor oferta; CNV General Resolution 158, art. 2a): commands and public events.

The events go to `tender-events` and name no member. Each party gets its contract note as a `fill` report.
"""

from __future__ import annotations

from datetime import date
from decimal import Decimal
from typing import Literal, TypeAlias

from msgspec import Struct

from rueda_schemas.base import Command, Event, Id, Instant, Text
from rueda_schemas.officers import OfficerCommand

SaleOutcome = Literal["sold", "partly_sold", "deserted", "cancelled"]


class OfferSale(Command, tag="offer_sale", kw_only=True):
    """Register an offer for today's session. It is known by this `id`, and to the seller alone until publication.

    With `min_quantity` it is divisible, and that is the least that a bid may ask for. Without, it goes whole.
    `notice` is the reference of the seller's prior written notice to the market (art. 3g).
    """

    symbol: Id
    account: Id
    quantity: int
    min_price: Decimal
    min_quantity: int | None = None
    term: int | None = None
    notice: Id | None = None


class ChangeSale(Command, tag="change_sale", kw_only=True):
    """Change the given fields of an offer that is in registration. `indivisible` removes its `min_quantity`.

    `symbol` changes nothing. It says which offer is meant, where two in different symbols have one id.
    """

    offer: Id
    symbol: Id | None = None
    account: Id | None = None
    quantity: int | None = None
    min_price: Decimal | None = None
    min_quantity: int | None = None
    indivisible: bool = False
    term: int | None = None


class RemoveSale(Command, tag="remove_sale", kw_only=True):
    """Remove an offer in registration. `symbol` says which, where two in different symbols have one id."""

    offer: Id
    symbol: Id | None = None


class SaleBid(Command, tag="sale_bid", kw_only=True):
    """Bid (postura) in the sale under negotiation, by default for all that is left. It cannot be withdrawn."""

    sale: Id
    account: Id
    price: Decimal
    quantity: int | None = None


class ImproveSaleBid(Command, tag="improve_sale_bid", kw_only=True):
    """Raise the price or the quantity of the bid whose `id` was `bid`. It then ranks from now."""

    sale: Id
    bid: Id
    price: Decimal | None = None
    quantity: int | None = None


class CancelSale(OfficerCommand, tag="cancel_sale", kw_only=True):
    """The supervisor ends a published sale. What it has awarded stands."""

    sale: Id
    reason: Text


class SaleOffer(Struct, omit_defaults=True):
    """A published offer. `sale` is its public name, such as 20260415-1. It is divisible if it has `min_quantity`."""

    sale: str
    symbol: str
    quantity: int
    min_price: Decimal
    currency: str
    term: int
    min_quantity: int | None = None


class SaleLevel(Struct):
    """The price and the quantity of a bid or an award."""

    price: Decimal
    quantity: int


class SaleList(Event, tag="sale_list"):
    """The day's offers (LISTADO DE OFERTAS) in alphabetical order, which is also the order of their negotiation."""

    date: date
    negotiation_from: Instant
    offers: tuple[SaleOffer, ...]


class SaleNegotiation(Event, tag="sale_negotiation"):
    """The one sale under negotiation, when it starts and after each change.

    `bids` are the ten best that wait for `award_at`. After that, bids are awarded as they come, until `ends_at`.
    """

    offer: SaleOffer
    award_at: Instant
    ends_at: Instant
    left: int
    bids: tuple[SaleLevel, ...]


class SaleResult(Event, tag="sale_result"):
    """How a sale ended. `amount` is the total of its awards, and `text` says why it was cancelled."""

    offer: SaleOffer
    outcome: SaleOutcome
    sold: int
    amount: Decimal
    awards: tuple[SaleLevel, ...]
    text: str | None = None


class SaleTotal(Struct):
    """One line of the day's summary. The prices are null if nothing was sold."""

    offer: SaleOffer
    outcome: SaleOutcome
    sold: int
    amount: Decimal
    highest: Decimal | None
    lowest: Decimal | None
    average: Decimal | None


class SaleSummary(Event, tag="sale_summary"):
    """The day's summary (resumen de las ventas a mejor oferta), after its last sale."""

    date: date
    sales: tuple[SaleTotal, ...]


MemberSaleCommand: TypeAlias = OfferSale | ChangeSale | RemoveSale | SaleBid | ImproveSaleBid
SaleCommand: TypeAlias = MemberSaleCommand | CancelSale
SaleEvent: TypeAlias = SaleList | SaleNegotiation | SaleResult | SaleSummary
