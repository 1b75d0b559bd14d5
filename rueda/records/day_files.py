"""The spreadsheets of a day, from its archive or from the log: those of clearing, and the summary of its sales."""

from datetime import date
from pathlib import Path
from typing import NamedTuple

from rueda.client.tender_events import read_sales
from rueda.records.clearing.files import Locale, member_tables, write_reports, write_tables
from rueda.records.clearing.reading import days_events, member_legs, settling_legs
from rueda.records.days import has_ended
from rueda.records.replay.archive import Archive
from rueda.records.tenders.files import write_sales
from rueda_bus.connection import Connection
from rueda_schemas import Annulment, Trade, topics
from rueda_schemas.sales import SaleSummary


class DayRecord(NamedTuple):
    """All that a day's files are made from. `sales` is there once the day's best-offer sales have ended."""

    day: date
    finished: bool
    events: list[Trade | Annulment]
    sales: SaleSummary | None

    def write(self, folder: Path, locale: Locale) -> dict[Path, int]:
        """Write the files, and return each one's number of rows."""
        written = write_reports(self.events, self.day, folder, locale)
        return written | write_sales(self.sales, folder, locale) if self.sales else written


def day_in_archive(archive: Archive) -> DayRecord:
    """Read a day's trades, annulments and sales from its archive."""
    day = archive.manifest.date
    events = list(archive.events_of(*topics.CLEARING))
    candidates = archive.events_of(topics.TENDER_EVENTS, containing=b'"sale_summary"')
    sales = next((event for event in candidates if isinstance(event, SaleSummary) and event.date == day), None)
    return DayRecord(day, archive.manifest.finished, events, sales)


async def day_on_log(connection: Connection, day: date) -> DayRecord:
    """Read a day's trades, annulments and sales from the log, or raise if it has no such day."""
    # This is asked first, so that a day that ends meanwhile does not pass for whole.
    finished = await has_ended(connection, day)
    events = await days_events(connection, day)
    sales = await read_sales(connection, day)
    return DayRecord(day, finished, events, sales.summary if sales else None)


async def write_legs(
    connection: Connection, member: str | None, day: date, settling: bool, folder: Path, locale: Locale
) -> dict[Path, int]:
    """Write the contract notes and obligations of what a member traded on a day, and return their numbers of rows.

    With `settling` they are of what settles on that day instead, and with no member they are everyone's.
    """
    prefix = f"{day}-{member}" if member else str(day)
    if member and not settling:
        return write_tables(member_tables(await member_legs(connection, member, day), locale), prefix, folder, locale)
    legs = await settling_legs(connection, member, day)
    return write_tables(member_tables(legs, locale, day), f"{prefix}-settling", folder, locale)
