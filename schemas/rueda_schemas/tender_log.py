"""What passes between the gateway and the tenders service, besides commands."""

from decimal import Decimal
from typing import Literal, TypeAlias

from msgspec import Struct

from rueda_schemas.base import Event, Instant
from rueda_schemas.log import Entry, Submission, VenueEntry
from rueda_schemas.officers import Halt, Resume
from rueda_schemas.sales import SaleCommand
from rueda_schemas.tenders import CallTender, ChangeTender, TenderBid, TenderCommand


class TenderRules(Entry, tag="tender_rules", kw_only=True):
    """The day's settings from `[tenders]`, with the times of its sales as instants.

    `revision` is that of the service's logic, so that a day replays as it ran.
    """

    sale_registration: Instant
    sale_publication: Instant
    sale_negotiation: Instant
    sale_min_seconds: int
    sale_max_seconds: int
    sale_over_close_percent: Decimal | None
    registration_seconds: int
    publication_seconds: int
    min_bidding_seconds: int
    max_bidding_seconds: int
    key_wait_seconds: int
    award_seconds: int
    max_bids_per_member: int
    issuers: tuple[str, ...] | None
    revision: int = 0
    sale_over_close: Literal["reject", "flag"] = "reject"
    tender_over_close_percent: Decimal | None = None
    require_notice: bool = False


class KeyLabel(Struct, frozen=True):
    """What the venue derives its key for one tender from.

    It is no secret. The key is not released before `deadline`.
    """

    origin: str
    deadline: Instant


class KeyedCall(Entry, tag="keyed_call"):
    """A call or its change, with the public half of a new key of the venue's."""

    submission: Submission[CallTender | ChangeTender]
    label: KeyLabel
    venue_key: bytes
    receipt_key: bytes


class ReceiptedBid(Entry, tag="receipted_bid"):
    """A sealed bid, with the receipt that its bidder gets if the bid is taken."""

    submission: Submission[TenderBid]
    receipt: bytes


class KeyDue(Event, tag="key_due"):
    """The tenders service asks for the venue's key, since the deadline has passed and the issuer has given its own."""

    tender: str
    label: KeyLabel


class VenueKey(Entry, tag="venue_key"):
    """The venue's secret key for a tender, in answer to `key_due`."""

    tender: str
    secret_key: bytes


TendersEntry: TypeAlias = (
    Submission[SaleCommand | TenderCommand | Halt | Resume]
    | KeyedCall
    | ReceiptedBid
    | VenueKey
    | TenderRules
    | VenueEntry
)
