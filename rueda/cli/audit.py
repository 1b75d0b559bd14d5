"""Commands that reconstruct a day from the log."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date, datetime, time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Exit, Option, Typer

from rueda.cli import options
from rueda.cli.options import DEFAULT_DATA, AsJson, Bootstrap, Data

if TYPE_CHECKING:
    from rueda.records.replay.archive import Archive

app = Typer()

_PANEL = "Reconstruct a day"
Day = Annotated[date | None, Option("--date", parser=options.logged_day, metavar="DATE", help="Such as 2026-04-15.")]
ArchiveFile = Annotated[Path | None, Argument(metavar="[ARCHIVE]", help="A file from `rueda export`; needs no broker.")]


class Locale(StrEnum):
    es = "es"
    en = "en"


def _time_of_day(text: str) -> time | datetime:
    try:
        return datetime.fromisoformat(text) if "T" in text[1:] else time.fromisoformat(text)
    except ValueError:
        raise BadParameter(f"{text!r} is not a time like 14:32:05") from None


def _export(data: Path, bootstrap: str | None, day: date | None, path: Path, level: int) -> None:
    from rueda.cli.terminal import counting
    from rueda.records.replay.export import export_day

    if day is None:
        raise BadParameter("say which day with --date, or name an archive")
    with options.log_of(data, bootstrap) as connection, counting("Reading the log") as progress:
        options.run(export_day(connection, day, path, level, progress))


@contextmanager
def _stored_day(archive: Path | None, data: Path, bootstrap: str | None, day: date | None) -> Iterator["Archive"]:
    from tempfile import TemporaryDirectory

    from rueda.records.replay.archive import Archive

    with ExitStack() as stack:
        if archive is None:
            archive = Path(stack.enter_context(TemporaryDirectory(prefix="rueda-")), "day")
            _export(data, bootstrap, day, archive, level=1)
        stored = stack.enter_context(Archive(archive))
        if day not in (None, stored.manifest.date):
            raise BadParameter(f"{archive} holds {stored.manifest.date}, not {day}")
        yield stored


@app.command(rich_help_panel=_PANEL)
def replay(
    archive: ArchiveFile = None,
    day: Day = None,
    at: Annotated[time | None, Option(parser=_time_of_day, metavar="TIME", help="Show --symbol's books then.")] = None,
    symbol: Annotated[str | None, Option(help="The symbol of --at or --order.")] = None,
    order: Annotated[str | None, Option(metavar="ID", help="Tell this order's life.")] = None,
    member: Annotated[str | None, Option(help="Whose order, if several have that id.")] = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Rebuild a day from its checkpoint and inputs, and compare every event. It exits with 1 at a difference."""
    from msgspec import json

    from rueda.cli.terminal import out, plain

    if (at and (order or not symbol)) or (symbol and not (at or order)):
        raise BadParameter("use --at with --symbol, or --order")
    with _stored_day(archive, data, bootstrap, day) as stored:
        gc.disable()
        if at and symbol:
            from rueda.cli.views import depth_view
            from rueda.records.replay.order_history import books_at

            for depth in books_at(stored, symbol, at):
                print(json.encode(depth).decode()) if as_json else out.print(depth_view(depth), "")
        elif order:
            from rueda.records.replay.order_history import order_story

            for moment, text in order_story(stored, order, member, symbol):
                clock = moment.time().isoformat("milliseconds")
                print(json.encode({"at": moment, "text": text}).decode() if as_json else f"{clock}  {plain(text)}")
        else:
            _prove(stored, as_json)


def _prove(stored: "Archive", as_json: bool) -> None:
    from msgspec import json

    from rueda.cli.summary import Summary
    from rueda.cli.terminal import counting, err, out, plain
    from rueda.records.replay.verify import Difference, verify

    manifest, summary = stored.manifest, Summary()
    total = sum(manifest.streams[name] for part in manifest.parts for name in part.outputs)
    try:
        with counting("Replaying", total) as progress:

            def observe(stream: object, events: list[Any]) -> None:
                summary.add_all(events)
                progress(len(events))

            digest = verify(stored, observe)
    except Difference as difference:
        err.print(plain(f"{manifest.date} does not replay: {difference.heading}"))
        err.print(plain(f"  published: {difference.published}"), plain(f"  replayed:  {difference.replayed}"), sep="\n")
        raise Exit(1) from None
    opening = stored.opening()
    ran = {"revision": opening.revision, "release": opening.release} if opening else {}
    if as_json:
        counts = {"events": total, "trades": summary.trades, "annulments": summary.annulments} | ran
        print(json.encode({"date": manifest.date, "finished": manifest.finished, **counts, "digest": digest}).decode())
        return
    summary.add_all([event for _, event in stored.events(s for s in stored.streams_of("reports.") if s.endswith(":0"))])
    out.print(summary)
    print(f"{manifest.date}{'' if manifest.finished else ' so far'}: all {total:,} events match the log.")
    if opening:
        print(f"It ran on Rueda {opening.release}, under revision {opening.revision} of the rules.")
    print(f"digest {digest}")


@app.command(rich_help_panel=_PANEL)
def export(
    day: Annotated[date, Option("--date", parser=options.logged_day, metavar="DATE", help="Such as 2026-04-15.")],
    out: Annotated[Path | None, Option("--out", "-o", help="The file to write; by default DATE.rueda.")] = None,
    force: Annotated[bool, Option("--force", help="Overwrite the file if it exists.")] = False,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
) -> None:
    """Write a day to one compressed, checksummed archive that replays with no broker."""
    from rueda.records.replay.archive import Archive

    path = out / f"{day}.rueda" if out and out.is_dir() else out or Path(f"{day}.rueda")
    if path.exists() and not force:
        raise BadParameter(f"{path} exists; name another file, or overwrite it with --force")
    path.parent.mkdir(parents=True, exist_ok=True)
    _export(data, bootstrap, day, path, level=6)
    with Archive(path) as stored:
        print(f"Wrote {path}: {sum(stored.manifest.streams.values()):,} records, {path.stat().st_size:,} bytes.")
        if not stored.manifest.finished:
            print("The day is still running. The archive holds its secret seed, so show it to no member today.")


@app.command(rich_help_panel=_PANEL)
def report(
    archive: ArchiveFile = None,
    day: Day = None,
    out: Annotated[Path, Option("--out", "-o", metavar="DIR", help="The folder to write to.")] = Path(),
    locale: Annotated[Locale, Option(help="es: semicolons and decimal commas. en: commas and points.")] = Locale.es,
    member: Annotated[str | None, Option(help="Only this member's boletos and obligations, from its reports.")] = None,
    settling: Annotated[bool, Option("--settling", help="What settles on --date, whenever it was traded.")] = False,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
) -> None:
    """Write a day's trades, contract notes (boletos), net obligations, annulments and best-offer sales as CSV."""
    from rueda.client.tender_events import read_sales
    from rueda.records.clearing.files import write_reports
    from rueda.records.clearing.reading import days_events
    from rueda.records.replay.export import has_ended
    from rueda.records.tenders.files import write_sales
    from rueda_schemas import topics

    if member or settling:
        if archive is not None or day is None:
            raise BadParameter("--member and --settling read the log; give --date, and no archive")
        return _report_legs(data, bootstrap, member, day, settling, out, locale)
    if archive is not None:
        with _stored_day(archive, data, bootstrap, day) as stored:
            day, events = stored.manifest.date, [e for _, e in stored.events(stored.streams_of(*topics.CLEARING))]
            sales = [e for _, e in stored.events(stored.streams_of(topics.TENDER_EVENTS), b'"sale_summary"')]
            finished = stored.manifest.finished
    elif day is not None:
        with options.log_of(data, bootstrap) as connection:
            finished = options.run(has_ended(connection, day))
            events = options.run(days_events(connection, day))
            sales = [record.summary] if (record := options.run(read_sales(connection, day))) else []
    else:
        raise BadParameter("say which day with --date, or name an archive")
    if not events:
        print(f"The log has no trades on {day}.")
    _list(write_reports(events, day, out, locale.value) | write_sales(sales, day, out, locale.value))
    if not finished:
        print(f"{day} has not ended, so these are its figures so far.")


def _report_legs(
    data: Path, bootstrap: str | None, member: str | None, day: date, settling: bool, out: Path, locale: Locale
) -> None:
    from rueda.records.clearing.files import member_tables, write_tables
    from rueda.records.clearing.reading import member_legs, settling_legs

    with options.log_of(data, bootstrap, member) as connection:
        own = member_legs(connection, member, day) if member and not settling else None
        legs = options.run(own or settling_legs(connection, member, day))
    prefix = "-".join(str(word) for word in (day, member, settling and "settling") if word)
    _list(write_tables(member_tables(legs, locale.value, day if settling else None), prefix, out, locale.value))


def _list(written: dict[Path, int]) -> None:
    for path, rows in written.items():
        print(f"Wrote {path}: {rows:,} rows.")
