"""A day's sales and a tender's bids as spreadsheets."""

from operator import attrgetter
from pathlib import Path

from rueda.records.clearing.files import Locale, write_tables
from rueda_market.tenders.public_record import TenderRecord
from rueda_schemas.sales import SaleSummary
from rueda_tables import write_table

# The columns of a day's sales. Each is named as the field that it shows, of the offer or of its result.
_OFFER = ("sale", "symbol", "term", "currency", "quantity", "min_quantity", "min_price")
_RESULT = ("outcome", "sold", "amount", "highest", "lowest", "average")


def write_sales(summary: SaleSummary, folder: Path, locale: Locale) -> dict[Path, int]:
    """Write the summary of a day's best-offer sales (art. 2a IV.4), and return the file with its number of rows."""
    rows = [attrgetter(*_OFFER)(sale.offer) + attrgetter(*_RESULT)(sale) for sale in summary.sales]
    return write_tables({"sales": (" ".join(_OFFER + _RESULT), rows)}, summary.date, folder, locale)


def write_bids(record: TenderRecord, path: Path, locale: Locale) -> int:
    """Write a tender's valid bids as `rueda tender allot` reads them, and return how many there are.

    They go in rank order, which keeps the time order of equal limits.
    """
    awards = {(won.member, won.bid): (won.allotted, won.at_limit, won.price) for won in record.allotments}
    # Until there is a result, what a bid gets is unknown and not zero.
    nothing = (0 if record.result else None, None, None)
    rows = [
        (bid.bid, bid.member, bid.quantity, bid.limit, *awards.get((bid.member, bid.bid), nothing))
        for bid in record.listed
        if not bid.void
    ]
    write_table(path, ("bid", "member", "quantity", "limit", "allotted", "at_limit", "paid"), rows, locale=locale)
    return len(rows)
