"""A book's figures as Primary's market data entries."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

from rueda_access.errors import RequestRejected, quoted
from rueda_access.primary.forms import Form, text_of
from rueda_market.venue import Venue
from rueda_schemas import Depth

# Futures' settlement price and open interest, and an index's value. As for any share at Primary, they are null.
_NOT_FOR_SECURITIES = ("SE", "OI", "IV")
ENTRIES = ("BI", "OF", "LA", "OP", "CL", "ACP", "HI", "LO", "TV", "NV", "EV", "TC", *_NOT_FOR_SECURITIES)


class Wanted(NamedTuple):
    """The entries that a client asks for, and how many levels of bids and offers."""

    entries: tuple[str, ...]
    levels: int


def wanted_in(form: Form, entries: Iterable[object]) -> Wanted:
    """Check the entries that a request names, and read its `depth`."""
    names = tuple(dict.fromkeys(text_of(entry, "an entry").strip().upper() for entry in entries))
    # A request for no entry at all is refused like one for an entry with an empty name.
    for name in names or ("",):
        if name not in ENTRIES:
            raise RequestRejected("unsupported", f"there is no entry {quoted(name)}; use some of {', '.join(ENTRIES)}")
    return Wanted(names, form.whole("depth") or 1)


def market_data(depth: Depth | None, wanted: Wanted, venue: Venue) -> dict[str, Any]:
    """Return the entries wanted of a book. `depth` is None if the book has published nothing today."""
    figures: dict[str, Any] = {"BI": [], "OF": [], "TV": 0, "NV": 0, "EV": 0, "TC": 0}
    if depth is not None:
        for entry, levels in (("BI", depth.bids), ("OF", depth.offers)):
            figures[entry] = [{"price": level.price, "size": level.quantity} for level in levels[: wanted.levels]]
        figures["ACP"] = depth.close
        if "CL" in wanted.entries:
            closed_on = venue.at(venue.calendar.add_business_days(depth.at.date(), -1))
            figures["CL"] = {"price": depth.previous_close, "size": None, "date": epoch_ms(closed_on)}
        if day := depth.statistics:
            figures["LA"] = {"price": day.last, "size": day.last_quantity, "date": epoch_ms(day.last_at)}
            figures |= {"OP": day.open, "HI": day.high, "LO": day.low}
            figures |= {"TV": day.volume, "NV": day.volume, "EV": day.amount, "TC": day.trades}
    return {entry: figures.get(entry) for entry in wanted.entries}


def epoch_ms(moment: datetime) -> int:
    """Return the milliseconds since 1970, without the rounding error that a float of them would have."""
    return int(moment.replace(microsecond=0).timestamp()) * 1000 + moment.microsecond // 1000
