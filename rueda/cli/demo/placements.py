"""The demo's best-offer sale and sealed tender. The members react to what is published, as people would."""

from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from itertools import count
from typing import NamedTuple

from rueda.cli.tenders.screens import tender_screen
from rueda.cli.terminal import figure, out
from rueda.client.sealed_bids import sealed_bid
from rueda.client.tender_checks import verify_tender
from rueda.sandbox.host import Commands
from rueda_market.tenders import sealing
from rueda_market.tenders.public_record import PublicRecord
from rueda_schemas import sales, tenders


class _Plan(NamedTuple):
    """What is placed under one rulebook: a block of a share by best offer, and a bill by tender."""

    share: str
    # The seller's minimum, and then the two bids.
    prices: tuple[str, str, str]
    bill: str
    face_price: int
    # One for each of `_BIDS`. The third is also the cut-off.
    rates: tuple[str, str, str, str]


_PLANS = {
    "byma": _Plan("IRSA", ("1840", "1850", "1855"), "LECAP", 121, ("31.2", "31.5", "31.5", "32.4")),
    "bvm": _Plan("FF-FORESTAL", ("121", "121.4", "121.6"), "LRM-90", 100, ("7.95", "8.05", "8.05", "8.3")),
}
# The tender's bids: who makes each, and for how much.
_BIDS = (("M2", 4_000_000), ("M3", 6_000_000), ("M2", 3_000_000), ("M3", 5_000_000))


def timetable(opens: datetime) -> str:
    """Return the venue file's `[tenders]` table, with times that fit in a short day."""
    times = {"sale_registration": -10, "sale_publication": 7, "sale_negotiation": 9}
    lines = [f'{key} = "{opens + timedelta(minutes=minutes):%H:%M}"' for key, minutes in times.items()]
    spans = {"sale_min_seconds": 240, "sale_max_seconds": 900, "registration_seconds": 180, "publication_seconds": 120}
    return "\n".join(["\n[tenders]", *lines, *(f"{key} = {seconds}" for key, seconds in spans.items()), ""])


class Placements:
    """M1 sells a block and calls a tender, and M2 and M3 bid in both."""

    def __init__(self, rulebook: str, opens: datetime) -> None:
        self._plan = plan = _PLANS[rulebook]
        self._ids = (f"p{number}" for number in count(1))
        self._record = PublicRecord()
        self._issuer_secret = sealing.new_secret()
        self._signing = {member: sealing.new_secret() for member, _ in _BIDS}
        self._has_bid = False
        terms = tenders.TenderTerms(
            symbol=plan.bill,
            quantity=10_000_000,
            by="rate",
            pricing="uniform",
            deadline=opens + timedelta(minutes=24),
            lot=1000,
            face_price=Decimal(plan.face_price),
            days=90,
        )
        key = sealing.public_key(self._issuer_secret)
        call = tenders.CallTender(id="call", name="LETRA-90", account="treasury", terms=terms, issuer_key=key)
        least = Decimal(plan.prices[0])
        block = sales.OfferSale(
            id="block", symbol=plan.share, account="estate", quantity=50_000, min_price=least, min_quantity=10_000
        )
        self._out: Commands = [("M1", call), ("M1", block)]
        for member, secret in self._signing.items():
            self._out.append((member, tenders.RegisterSigningKey(id="key", key=sealing.signer_of(secret))))

    @property
    def under_way(self) -> bool:
        """Whether the sale or the tender has been published and has not ended."""
        selling = self._record.sales is not None and self._record.sales.summary is None
        return selling or any(tender.result is None for tender in self._record.tenders.values())

    def take(self) -> Commands:
        """Return the commands that the members have decided on since the last call."""
        commands, self._out = self._out, []
        return commands

    def observe(self, event: object) -> tuple[str, str] | None:
        """Let the members react to an event. If it is news, return what to tell the audience, and about what."""
        self._record.add(event)
        match event:
            case sales.SaleList(offers=[offer]):
                block = f"{figure(offer.quantity)} {offer.symbol} from {figure(offer.min_price)}"
                return "Best-offer sale, LISTADO DE OFERTAS", block
            case sales.SaleNegotiation() if not self._has_bid:
                self._bid_in_sale(event.offer.sale)
            case sales.SaleResult():
                awards = ", ".join(f"{figure(award.quantity)} at {figure(award.price)}" for award in event.awards)
                return f"Best-offer sale {event.outcome.replace('_', ' ')}", f"{event.offer.symbol} {awards}"
            case tenders.TenderCalled():
                return "Tender, BASES DE LICITACION", f"{figure(event.terms.quantity)} {event.terms.symbol} by rate"
            case tenders.TenderPeriod(period="bidding"):
                self._bid_in_tender(self._record.tenders[event.tender].call)
            case tenders.TenderPeriod():
                opening = tenders.OpenTender(id="open", tender=event.tender, secret_key=self._issuer_secret)
                self._out.append(("M1", opening))
                return "Tender closed", f"{event.bids} sealed bids, which no one has read"
            case tenders.TenderOpened():
                cutoff = Decimal(self._plan.rates[2])
                self._out.append(("M1", tenders.AwardTender(id="award", tender=event.tender, cutoff=cutoff)))
                return "Tender opened with both keys", f"demand is {figure(event.demand)}"
            case tenders.TenderResult():
                return f"Tender {event.outcome}", event.text or f"{figure(event.allotted)} at {event.marginal}%"
        return None

    def show(self) -> None:
        """Print the tender's result, and whether the published bids and keys bear it out."""
        for record in self._record.tenders.values():
            out.print("", tender_screen(record))
            if findings := verify_tender(record):
                verdict = "it matches" if all(finding.ok for finding in findings) else "IT DIFFERS"
                out.print(f"Recomputed from the published bids and keys: {verdict}.\n")

    def _bid_in_sale(self, sale: str) -> None:
        self._has_bid = True
        for member, price in zip(("M2", "M3"), self._plan.prices[1:], strict=True):
            bid = sales.SaleBid(id=next(self._ids), sale=sale, account="main", price=Decimal(price), quantity=30_000)
            self._out.append((member, bid))

    def _bid_in_tender(self, call: tenders.TenderCalled) -> None:
        for (member, quantity), rate in zip(_BIDS, self._plan.rates, strict=True):
            name = next(self._ids)
            seal = partial(sealed_bid, call, member, self._signing[member], account="main")
            self._out.append((member, seal(id=name, bid=name, quantity=quantity, limit=Decimal(rate))))
