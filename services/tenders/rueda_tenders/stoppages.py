"""An issuer cannot award while its symbol is stopped, so its time to decide stands still meanwhile."""

from datetime import timedelta

from rueda_bus.machine import NEVER
from rueda_schemas.tenders import TenderPeriod
from rueda_tenders.context import TendersContext
from rueda_tenders.sealed import periods
from rueda_tenders.state import Tender


def follow(context: TendersContext) -> None:
    """Hold or restart the clock of each opened tender. A removed symbol does not come back, so its tender ends."""
    if not context.revised:
        return
    for tender in [tender for tender in context.state.tenders.values() if tender.period == "award"]:
        symbol = tender.call.terms.symbol
        listing, stoppage = context.state.listings.get(symbol), context.stoppage(symbol)
        if stoppage is None:
            _restart(context, tender)
        elif listing is None or listing.standing == "removed":
            periods.end(context, tender, "cancelled", stoppage)
        elif tender.time_left is None:
            tender.time_left = min(tender.until - context.now, timedelta(seconds=context.rules.award_seconds))
            tender.until = NEVER
            context.alert(f"the award of {tender.call.tender} waits, with its clock held: {stoppage}")


def _restart(context: TendersContext, tender: Tender) -> None:
    """Give the issuer the time that it had left, counted from the open if that is later.

    A suspension lapses at midnight, and the time must not run out before anyone is at work.
    """
    hours = context.day.hours
    if tender.time_left is not None and hours is not None:
        tender.until = max(context.now, hours.open) + tender.time_left
        tender.time_left = None
        name = tender.call.tender
        context.publish(TenderPeriod, tender=name, period="award", until=tender.until, bids=len(tender.listed))
