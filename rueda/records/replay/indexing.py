"""Verifying a day and indexing it for the console: `python -m rueda.records.replay.indexing BOOTSTRAP DATE FILE`."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from itertools import chain
from pathlib import Path

from rueda.records.replay.archive import Archive
from rueda.records.replay.export import export_day
from rueda.records.replay.verify import Difference, verify
from rueda_base.errors import InputError, StateError
from rueda_bus.connection import BusError, Connection
from rueda_bus.event_loop import run
from rueda_console.day_index import About, ms_of, write_index
from rueda_schemas import Annulment, Definition, Trade, TradingDay, decode_event, topics
from rueda_statistics.tally import FORMAT, Tally


def index_day(archive: Archive, path: Path) -> None:
    """Write the console's index of a day at `path`: its books, trades and candles, and whether it replays.

    What is indexed is what was published, whether or not the replay proves it.
    """
    digest = difference = None
    try:
        digest = verify(archive)
    except (Difference, StateError) as error:
        difference = str(error)
    reference = list(archive.events_of(topics.REFERENCE_DATA))
    listed = (event.instrument for event in reference if isinstance(event, Definition) and event.standing == "listed")
    about = About(
        day=[event.day for event in reference if isinstance(event, TradingDay)][-1],
        finished=archive.manifest.finished,
        events=archive.manifest.count_outputs(),
        digest=digest,
        difference=difference,
        instruments={instrument.symbol: instrument for instrument in listed},
        last_ms=_last_stamp(archive),
    )
    depths = archive.events_of(topics.MARKET_DATA, containing=b'{"type":"depth"')
    write_index(path, about, chain(depths, _trades_with_candles(archive)))


def _last_stamp(archive: Archive) -> int:
    """Return the time of the matcher's last input in milliseconds, which is how far the day has got."""
    last = b""
    for chunk in archive.chunks(f"{topics.ORDERS}:0"):
        last = chunk
    return ms_of(decode_event(topics.ORDERS, last.splitlines()[-1]).at) if last else 0


def _trades_with_candles(archive: Archive) -> Iterator[object]:
    """Yield the day's trades and annulments, and each candle as it ends. An annulled trade counts in no candle."""
    annulments = archive.events_of(topics.TRADES, containing=b'"annulment"')
    annulled = {event.trade_id for event in annulments if isinstance(event, Annulment)}
    tallies: dict[tuple[str, int], Tally] = {}
    for event in archive.events_of(topics.TRADES):
        yield event
        if isinstance(event, Trade) and event.trade_id not in annulled:
            book = (event.symbol, event.term)
            if book not in tallies:
                tallies[book] = Tally(FORMAT.number, *book)
            if ended := tallies[book].turn_to(event):
                yield ended
            tallies[book].count(event)
    yield from (tally.candle(tally.start) for tally in tallies.values() if tally.start)


def main(bootstrap: str, day: str, file: str) -> None:
    """Export a day and index it, at a lower priority than the venue that may be running beside it."""
    with suppress(AttributeError, OSError):
        os.nice(3)
    path = Path(file)
    exported = path.with_suffix(".rueda")
    try:
        run(export_day(Connection.from_environment(bootstrap), date.fromisoformat(day), exported, level=1))
        gc.disable()
        with Archive(exported) as archive:
            index_day(archive, path)
    except (BusError, InputError, StateError) as error:
        sys.exit(str(error))
    finally:
        exported.unlink(missing_ok=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
