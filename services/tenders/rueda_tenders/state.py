"""All that the tenders service remembers. Sets are dicts, whose order survives a dump."""

from datetime import date, datetime, timedelta
from typing import Literal

from msgspec import Struct

from rueda_base.formats import Format
from rueda_bus.machine import Numbering
from rueda_schemas.events import Trade
from rueda_schemas.log import Admission, Listing
from rueda_schemas.reference import Day, Instrument
from rueda_schemas.sales import SaleLevel, SaleOffer, SaleTotal
from rueda_schemas.tender_log import KeyLabel, TenderRules
from rueda_schemas.tenders import OpenedBid, Period, SealedBid, TenderCalled, TenderEvent

FORMAT = Format()


class Stake(Struct, gc=False):
    """One side's interest in a sale or a tender. `order` is the member's name for it, and `command` what made it."""

    member: str
    account: str
    order: str
    command: str
    quantity: int
    filled: int = 0


class RestingSaleBid(Struct):
    """A bid in a sale. Its price is in millionths."""

    stake: Stake
    price: int


class Offer(Struct):
    """An offer in a best-offer sale, with its bids in time order and its awards, whose amounts add up to `cents`.

    Its name, `public.sale`, is empty until publication.
    """

    stake: Stake
    public: SaleOffer
    instrument: Instrument
    bids: list[RestingSaleBid] = []
    awards: list[SaleLevel] = []
    cents: int = 0
    notice: str | None = None


class SaleSession(Struct):
    """The day's sales: the offers that have not ended, and the totals of those that have.

    In `negotiation` and `awarding` the first offer is the one on the screens, and `began` is when its turn came.
    """

    stage: Literal["registration", "publication", "negotiation", "awarding"] = "registration"
    offers: list[Offer] = []
    began: datetime | None = None
    totals: list[SaleTotal] = []


class Entered(Struct, gc=False):
    """A sealed bid as it will be published, with its account, which stays private."""

    public: SealedBid
    account: str


class Tender(Struct):
    """A tender that has not ended. `until` ends its present period. `bids` are in time order, by `bid_key`."""

    call: TenderCalled
    account: str
    instrument: Instrument
    label: KeyLabel
    until: datetime
    period: Literal["registration"] | Period = "registration"
    bids: dict[str, Entered] = {}
    # Fingerprints of every sealed bid and withdrawal taken, so that none can be sent again.
    seen: dict[str, None] = {}
    # How many bids each member has sent, replacements included.
    sent_by: dict[str, int] = {}
    issuer_secret: bytes | None = None
    # The bids as they opened: the valid ones by rank, and then the void ones.
    listed: list[OpenedBid] = []
    # The issuer sent its secret during registration.
    key_exposed: bool = False
    # What is left of the time to decide, while a stoppage holds its clock.
    time_left: timedelta | None = None
    notice: str | None = None
    # All its public events so far, or none if it was called before revision 3.
    published: list[TenderEvent] = []


def bid_key(member: str, bid: str) -> str:
    """Return the key of a member's bid in `Tender.bids`."""
    return f"{member} {bid}"


class State(Struct, kw_only=True):
    """Everything that the service stores."""

    format: int = FORMAT.number
    numbering: Numbering = []
    day: Day | None = None
    rules: TenderRules | None = None
    listings: dict[str, Listing] = {}
    # Each symbol's latest close on its standard term, in millionths.
    closes: dict[str, tuple[date, int]] = {}
    halted: dict[str, None] = {}
    admissions: dict[str, Admission] = {}
    used_ids: dict[str, None] = {}
    # Today's awards, counted by the prefix of their trade ids, and what a restore adds to the numbers in those ids.
    trade_counts: dict[str, int] = {}
    trade_base: int = 0
    sales: SaleSession
    # The names of today's sales that have ended, which are remembered after their session is over.
    ended_sales: dict[str, None] = {}
    tenders: dict[str, Tender] = {}
    # The awards that settle today or later.
    unsettled: list[Trade] = []
    # Each member's public signing key.
    signers: dict[str, bytes] = {}
    # Kept for good: the names of published tenders, and the issuers' and the venue's keys in hex.
    past_tenders: dict[str, None] = {}
    used_keys: dict[str, None] = {}
