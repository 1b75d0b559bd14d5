"""Sealed tenders (licitaciones; CNV General Resolution 158, art. 2b): commands and public events.

A tender's public name is `<issuer>.<name>`. Its events go to `tender-events` in this order: `tender_called`,
`tender_period` (bidding), `sealed_bids`, `tender_period` (opening), `opened_bids`, `tender_opened`, `allotments` and
`tender_result`, which can also end it at any earlier point. Long lists come in pages, before the event that counts
them. Keys, signatures and sealed bids are base64.
"""

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from rueda_schemas.base import Command, Event, Id, Instant, Name, Strict, Text
from rueda_schemas.officers import OfficerCommand
from rueda_schemas.reference import Count, Term

SEALED_BYTES = 288

Key = Annotated[bytes, Meta(min_length=32, max_length=32)]
Signature = Annotated[bytes, Meta(min_length=64, max_length=64)]
Sealed = Annotated[bytes, Meta(min_length=SEALED_BYTES, max_length=SEALED_BYTES)]
TenderName = Annotated[str, Meta(min_length=1, max_length=129)]

Ranking = Literal["price", "rate"]
Pricing = Literal["multiple", "uniform"]
Period = Literal["publication", "bidding", "opening", "award"]
TenderOutcome = Literal["awarded", "deserted", "cancelled"]


class TenderTerms(Strict, kw_only=True):
    """The terms of a call (bases y condiciones). The venue fills in those left out before it publishes them.

    A bid's limit is a price, or a yearly rate in percent. It is void if it is worse than `reserve` or off `step`.
    By rate, a winner pays `face_price`, discounted at simple interest over `days` of a year of `year_days`; without
    `days` it pays `face_price` itself, and the rate is the coupon.

    `non_competitive_percent` of the award is kept for bids with no limit, and the issuer may award up to `max_multiple`
    times `quantity`. Prices are for `quoted_per` of nominal value, and with `dirty` they include accrued interest.
    """

    symbol: Id
    quantity: Count
    by: Ranking
    pricing: Pricing
    deadline: Instant
    publish_at: Instant | None = None
    bids_from: Instant | None = None
    lot: Count | None = None
    min_quantity: Count | None = None
    max_quantity: Count | None = None
    reserve: Decimal | None = None
    step: Decimal | None = None
    face_price: Decimal | None = None
    days: Annotated[int, Meta(ge=1, le=36_600)] | None = None
    year_days: Literal[360, 365] = 365
    term: Term | None = None
    conditions: Text | None = None
    non_competitive_percent: Decimal | None = None
    max_multiple: Decimal | None = None
    quoted_per: Count | None = None
    dirty: bool = False


class CallTender(Command, tag="call_tender", kw_only=True):
    """Register a call (llamado), known to its issuer alone until `publish_at`. `issuer_key` is a new public key.

    `notice` is the reference of the issuer's prior written notice to the market (art. 3g).
    """

    name: Name
    account: Id
    terms: TenderTerms
    issuer_key: Key
    notice: Id | None = None


class ChangeTender(Command, tag="change_tender", kw_only=True):
    """Replace the terms of a call in registration. It keeps its key, and its `publish_at` unless one is given."""

    tender: TenderName
    terms: TenderTerms
    account: Id | None = None


class RemoveTender(Command, tag="remove_tender", kw_only=True):
    """Remove a call in registration."""

    tender: TenderName


class RegisterSigningKey(Command, tag="register_signing_key", kw_only=True):
    """Register the public key with which a member signs its bids. It stands until a supervisor revokes it."""

    key: Key


class TenderBid(Command, tag="tender_bid", kw_only=True):
    """Enter a sealed bid (oferta), or replace the member's bid of that name. `salt` hides the account in public."""

    tender: TenderName
    bid: Id
    account: Id
    salt: Key
    sealed: Sealed
    signature: Signature


class WithdrawTenderBid(Command, tag="withdraw_tender_bid", kw_only=True):
    """Remove a bid before the deadline."""

    tender: TenderName
    bid: Id
    signature: Signature


class OpenTender(Command, tag="open_tender", kw_only=True):
    """The issuer gives its secret key. Send it only after the deadline, since whatever is sent stays on the log."""

    tender: TenderName
    secret_key: Key


class AwardTender(Command, tag="award_tender", kw_only=True):
    """The issuer awards down to the limit `cutoff` (punto de corte), or without one until the amount is placed.

    The amount is `quantity`, by default the one that was offered.
    """

    tender: TenderName
    cutoff: Decimal | None = None
    quantity: Count | None = None


class DesertTender(Command, tag="desert_tender", kw_only=True):
    """The issuer declares an opened tender deserted (desierta)."""

    tender: TenderName
    reason: Text | None = None


class CancelTender(OfficerCommand, tag="cancel_tender", kw_only=True):
    """The supervisor ends a published tender with no award."""

    tender: TenderName
    reason: Text


class RevokeSigningKey(OfficerCommand, tag="revoke_signing_key", kw_only=True):
    """The supervisor lets a member register another signing key. The bids that it has entered stand."""

    of_member: Name


class TenderCalled(Event, tag="tender_called"):
    """A tender's published call (BASES DE LICITACION).

    Bids are sealed to `issuer_key` and `venue_key`, and the venue's receipts for them can be checked with
    `receipt_key`.
    """

    tender: str
    issuer: str
    terms: TenderTerms
    currency: str
    quoted_per: int
    issuer_key: bytes
    venue_key: bytes
    receipt_key: bytes


class TenderPeriod(Event, tag="tender_period"):
    """A tender has entered a period, which ends at `until`.

    With `bidding`, bids are now taken. With `opening`, `bids` bids are firm and the issuer's key is awaited. With
    `award`, a stoppage that held the issuer's time to decide is over.
    """

    tender: str
    period: Period
    until: Instant
    bids: int | None = None


class SealedBid(Struct, gc=False):
    """A firm bid as it was entered. `account_tag` stands for the account, which stays private."""

    member: str
    bid: str
    entered: Instant
    account_tag: bytes
    sealed: bytes
    signer: bytes
    signature: bytes


class SealedBids(Event, tag="sealed_bids"):
    """A page of the firm bids in time order. They are published at the deadline, before anyone can read them."""

    tender: str
    bids: tuple[SealedBid, ...]


class OpenedBid(Struct, omit_defaults=True, gc=False):
    """A bid as it opened. `void` says why it does not count; one that did not open has no quantity or limit.

    A valid bid with no limit is non-competitive.
    """

    member: str
    bid: str
    quantity: int | None = None
    limit: Decimal | None = None
    void: str | None = None


class OpenedBids(Event, tag="opened_bids"):
    """A page of the LISTADO DE OFERTAS: the bids in rank order, and then the void ones."""

    tender: str
    bids: tuple[OpenedBid, ...]


class TenderOpened(Event, tag="tender_opened"):
    """The bids have been opened.

    Both secret keys are given, so that anyone can repeat the opening. `valid` and `void` count the bids, and `demand`
    is the valid ones' quantity. The issuer must decide by `until`.
    """

    tender: str
    issuer_secret: bytes
    venue_secret: bytes
    valid: int
    void: int
    demand: int
    until: Instant


class Allotment(Struct, gc=False):
    """What one bid won. `at_limit` is the price or rate that it gets, and `price` what it pays."""

    member: str
    bid: str
    allotted: int
    at_limit: Decimal
    price: Decimal


class Allotments(Event, tag="allotments"):
    """A page of the LISTADO DE ADJUDICACION, in rank order."""

    tender: str
    allotments: tuple[Allotment, ...]


class TenderResult(Event, tag="tender_result"):
    """How a tender ended. If it was not awarded, `text` says why.

    `cutoff` and `quantity` are the limit and the amount that the issuer chose, if it chose them. `marginal` is the
    worst limit that was awarded.
    """

    tender: str
    outcome: TenderOutcome
    allotted: int
    winners: int
    cutoff: Decimal | None = None
    marginal: Decimal | None = None
    settlement_date: date | None = None
    text: str | None = None
    quantity: int | None = None


MemberTenderCommand: TypeAlias = (
    CallTender
    | ChangeTender
    | RemoveTender
    | RegisterSigningKey
    | TenderBid
    | WithdrawTenderBid
    | OpenTender
    | AwardTender
    | DesertTender
)
TenderCommand: TypeAlias = MemberTenderCommand | CancelTender | RevokeSigningKey
TenderEvent: TypeAlias = (
    TenderCalled | TenderPeriod | SealedBids | OpenedBids | TenderOpened | Allotments | TenderResult
)


class CarriedTender(Event, tag="carried_tender"):
    """An earlier `event` of a tender that is still open. As each day begins all are repeated, from the call on."""

    tender: str
    event: TenderEvent
