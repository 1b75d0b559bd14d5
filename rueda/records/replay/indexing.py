"""Verifying a day and indexing it for the console: `python -m rueda.records.replay.indexing BOOTSTRAP DATE FILE`."""

import asyncio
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
from rueda_bus.connection import BusError, Connection, quiet_library_logs
from rueda_console.day_index import About, ms_of, write_index
from rueda_schemas import Annulment, Definition, Trade, TradingDay, decode_event, topics
from rueda_schemas.candles import Candle
from rueda_statistics.tally import FORMAT, Tally


def index_day(archive: Archive, path: Path) -> None:
    """What it indexes is what was published, which the replay either proves or does not."""
    digest = difference = None
    try:
        digest = verify(archive)
    except (Difference, StateError) as error:
        difference = str(error)

    def events(topic: str, containing: bytes = b"") -> Iterator[object]:
        return (event for _, event in archive.events(archive.streams_of(topic), containing))

    manifest, reference = archive.manifest, list(events(topics.REFERENCE_DATA))
    listed = (each.instrument for each in reference if isinstance(each, Definition) and each.standing == "listed")
    about = About(
        day=[each.day for each in reference if isinstance(each, TradingDay)][-1],
        finished=manifest.finished,
        events=sum(manifest.streams[name] for part in manifest.parts for name in part.outputs),
        digest=digest,
        difference=difference,
        instruments={instrument.symbol: instrument for instrument in listed},
        last_ms=_last_stamp(archive),
    )
    annulled = {each.trade_id for each in events(topics.TRADES, b'"annulment"') if isinstance(each, Annulment)}
    depths = events(topics.MARKET_DATA, b'{"type":"depth"')
    write_index(path, about, chain(depths, _with_candles(events(topics.TRADES), annulled)))


def _last_stamp(archive: Archive) -> int:
    last = b""
    for chunk in archive.chunks(f"{topics.ORDERS}:0"):
        last = chunk
    return ms_of(decode_event(topics.ORDERS, last.splitlines()[-1]).at) if last else 0


def _with_candles(events: Iterator[object], annulled: set[str]) -> Iterator[object | Candle]:
    tallies: dict[tuple[str, int], Tally] = {}
    for event in events:
        yield event
        if isinstance(event, Trade) and event.trade_id not in annulled:
            book = (event.symbol, event.term)
            tally = tallies.get(book) or tallies.setdefault(book, Tally(FORMAT.number, *book))
            if ended := tally.turn_to(event):
                yield ended
            tally.count(event)
    yield from (tally.candle(tally.start) for tally in tallies.values() if tally.start)


def main(bootstrap: str, day: str, file: str) -> None:
    with suppress(AttributeError, OSError):
        os.nice(3)
    quiet_library_logs()
    path = Path(file)
    exported = path.with_suffix(".rueda")
    try:
        asyncio.run(export_day(Connection.from_environment(bootstrap), date.fromisoformat(day), exported, level=1))
        gc.disable()
        with Archive(exported) as archive:
            index_day(archive, path)
    except (BusError, InputError, StateError) as error:
        sys.exit(str(error))
    finally:
        exported.unlink(missing_ok=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
