"""An issuer cannot award while its symbol is stopped, so its time to decide stands still meanwhile."""

from datetime import timedelta

from rueda_bus.machine import NEVER
from rueda_schemas.tenders import TenderPeriod
from rueda_tenders import periods
from rueda_tenders.hall import Hall
from rueda_tenders.state import Tender


def follow(hall: Hall) -> None:
    """Holds or restarts the clock of each opened tender. A removed symbol does not come back, so its tender ends."""
    if not hall.revised:
        return
    for tender in [each for each in hall.state.tenders.values() if each.period == "award"]:
        symbol = tender.call.terms.symbol
        listing, stoppage = hall.state.listings.get(symbol), hall.stoppage(symbol)
        if stoppage is None:
            _restart(hall, tender)
        elif listing is None or listing.standing == "removed":
            periods.end(hall, tender, "cancelled", stoppage)
        elif tender.time_left is None:
            tender.time_left = min(tender.until - hall.now, timedelta(seconds=hall.rules.award_seconds))
            tender.until = NEVER
            hall.alert(f"the award of {tender.call.tender} waits, with its clock held: {stoppage}")


def _restart(hall: Hall, tender: Tender) -> None:
    """A suspension lapses at midnight, and the time left must not run out before anyone is at work."""
    hours = hall.day.hours
    if tender.time_left is not None and hours is not None:
        tender.until, tender.time_left = max(hall.now, hours.open) + tender.time_left, None
        hall.publish(
            TenderPeriod, tender=tender.call.tender, period="award", until=tender.until, bids=len(tender.listed)
        )
