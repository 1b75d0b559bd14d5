"""The resolution's lists as spreadsheets."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Literal

from rueda_market.tenders.public_record import TenderRecord
from rueda_schemas.sales import SaleSummary
from rueda_tables import write_table

Locale = Literal["es", "en"]

_SALES = "sale symbol term currency quantity min_quantity min_price outcome sold amount highest lowest average"


def write_sales(events: Iterable[object], day: date, folder: Path, locale: Locale) -> dict[Path, int]:
    """The day's summary (art. 2a IV.4), if it is among the events. Gives the file with its number of rows."""
    summary = next((each for each in events if isinstance(each, SaleSummary) and each.date == day), None)
    if summary is None:
        return {}
    rows = [
        (
            *(o.sale, o.symbol, o.term, o.currency, o.quantity, o.min_quantity, o.min_price),
            *(total.outcome, total.sold, total.amount, total.highest, total.lowest, total.average),
        )
        for total in summary.sales
        for o in [total.offer]
    ]
    folder.mkdir(parents=True, exist_ok=True)
    write_table(folder / f"{day}-sales.csv", _SALES.split(), rows, locale=locale)
    return {folder / f"{day}-sales.csv": len(rows)}


def write_bids(record: TenderRecord, path: Path, locale: Locale) -> int:
    """The valid bids, as `rueda tender allot` reads them. Rank order keeps the time order of equal limits."""
    won = {(each.member, each.bid): (each.allotted, each.at_limit, each.price) for each in record.allotments}
    nothing = (0 if record.result else None, None, None)
    rows = [
        (b.bid, b.member, b.quantity, b.limit, *won.get((b.member, b.bid), nothing))
        for b in record.listed
        if not b.void
    ]
    write_table(path, ("bid", "member", "quantity", "limit", "allotted", "at_limit", "paid"), rows, locale=locale)
    return len(rows)
