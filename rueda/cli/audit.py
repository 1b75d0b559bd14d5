"""Commands that reconstruct a day from the log."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date, datetime, time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Exit, Option

from rueda.cli import options
from rueda.cli.groups import App, Desk, Target
from rueda.cli.json_lines import print_json
from rueda.cli.options import Day, FileLocale, OutFolder

if TYPE_CHECKING:
    from rueda.records.replay.archive import Archive

app = App()

_PANEL = "Reconstruct a day"
_WHICH_DAY = "say which day with --date, or name an archive"
ArchiveFile = Annotated[Path | None, Argument(metavar="[ARCHIVE]", help="A file from `rueda export`; needs no broker.")]


def _time_of_day(text: str) -> time | datetime:
    """Parse a time like 14:32:05, or a whole date and time."""
    try:
        return datetime.fromisoformat(text) if "T" in text[1:] else time.fromisoformat(text)
    except ValueError:
        raise BadParameter(f"{text!r} is not a time like 14:32:05") from None


def _export(target: Target, day: date, path: Path, level: int) -> None:
    """Export a day from the venue's log, with a progress bar."""
    from rueda.cli.terminal import counting
    from rueda.records.replay.export import export_day

    with target.log() as connection, counting("Reading the log") as progress:
        options.run(export_day(connection, day, path, level, progress))


@contextmanager
def _stored_day(target: Target, archive: Path | None, day: date | None) -> Iterator["Archive"]:
    """Open the archive that was named, or else export the day from the log to a temporary one."""
    from tempfile import TemporaryDirectory

    from rueda.records.replay.archive import Archive

    with ExitStack() as stack:
        if archive is None:
            if day is None:
                raise BadParameter(_WHICH_DAY)
            archive = Path(stack.enter_context(TemporaryDirectory(prefix="rueda-")), "day")
            _export(target, day, archive, level=1)
        stored = stack.enter_context(Archive(archive))
        if day not in (None, stored.manifest.date):
            raise BadParameter(f"{archive} holds {stored.manifest.date}, not {day}")
        yield stored


@app.command(rich_help_panel=_PANEL)
def replay(
    desk: Desk,
    archive: ArchiveFile = None,
    day: Day = None,
    at: Annotated[time | None, Option(parser=_time_of_day, metavar="TIME", help="Show --symbol's books then.")] = None,
    symbol: Annotated[str | None, Option(help="The symbol of --at or --order.")] = None,
    order: Annotated[str | None, Option(metavar="ID", help="Tell this order's life.")] = None,
    member: Annotated[str | None, Option(help="Whose order, if several have that id.")] = None,
) -> None:
    """Rebuild a day from its checkpoint and inputs, and compare every event. It exits with 1 at a difference."""
    from rueda.cli.terminal import out
    from rueda.cli.views import depth_view
    from rueda.records.replay.order_history import books_at, order_story

    if (at and (order or not symbol)) or (symbol and not (at or order)):
        raise BadParameter("use --at with --symbol, or --order")
    with _stored_day(desk, archive, day) as stored:
        # A replay makes no cycles, and a collection would walk every order.
        gc.disable()
        if at and symbol:
            for depth in books_at(stored, symbol, at):
                if desk.as_json:
                    print_json(depth)
                else:
                    out.print(depth_view(depth), "")
        elif order:
            for moment, text in order_story(stored, order, member, symbol):
                desk.say({"at": moment, "text": text}, f"{moment.time().isoformat('milliseconds')}  {text}")
        else:
            _prove(stored, desk.as_json)


def _prove(stored: "Archive", as_json: bool) -> None:
    """Replay a day and print its figures and its digest, or else its first difference."""
    from rueda.cli.summary import Summary
    from rueda.cli.terminal import counting, err, out, plain
    from rueda.records.replay.verify import Difference, verify

    manifest = stored.manifest
    total = manifest.count_outputs()
    summary = Summary()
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
        counts = {"events": total, "trades": summary.trades, "annulments": summary.annulments}
        print_json({"date": manifest.date, "finished": manifest.finished, **counts, **ran, "digest": digest})
        return
    # The gateway's own answers are on the log, but a replay does not make them again.
    summary.add_all(stored.gateways_reports())
    out.print(summary)
    print(f"{manifest.date}{'' if manifest.finished else ' so far'}: all {total:,} events match the log.")
    if opening:
        print(f"It ran on Rueda {opening.release}, under revision {opening.revision} of the rules.")
    print(f"digest {digest}")


@app.command(rich_help_panel=_PANEL)
def export(
    target: Target,
    day: Annotated[date, Option("--date", parser=options.logged_day, metavar="DATE", help="Such as 2026-04-15.")],
    out: Annotated[Path | None, Option("--out", "-o", help="The file to write; by default DATE.rueda.")] = None,
    force: Annotated[bool, Option("--force", help="Overwrite the file if it exists.")] = False,
) -> None:
    """Write a day to one compressed, checksummed archive that replays with no broker."""
    from rueda.records.replay.archive import Archive

    path = out or Path()
    if path.is_dir():
        path /= f"{day}.rueda"
    if path.exists() and not force:
        raise BadParameter(f"{path} exists; name another file, or overwrite it with --force")
    path.parent.mkdir(parents=True, exist_ok=True)
    _export(target, day, path, level=6)
    with Archive(path) as stored:
        print(f"Wrote {path}: {sum(stored.manifest.streams.values()):,} records, {path.stat().st_size:,} bytes.")
        if not stored.manifest.finished:
            print("The day is still running. The archive holds its secret seed, so show it to no member today.")


@app.command(rich_help_panel=_PANEL)
def report(
    target: Target,
    archive: ArchiveFile = None,
    day: Day = None,
    out: OutFolder = Path(),
    locale: FileLocale = "es",
    member: Annotated[str | None, Option(help="Only this member's boletos and obligations, from its reports.")] = None,
    settling: Annotated[bool, Option("--settling", help="What settles on --date, whenever it was traded.")] = False,
) -> None:
    """Write a day's trades, contract notes (boletos), net obligations, annulments and best-offer sales as CSV."""
    from rueda.records import day_files

    if member or settling:
        if archive is not None or day is None:
            raise BadParameter("--member and --settling read the log; give --date, and no archive")
        with target.log(member) as connection:
            list_files(options.run(day_files.write_legs(connection, member, day, settling, out, locale)))
        return
    if archive is not None:
        with _stored_day(target, archive, day) as stored:
            record = day_files.day_in_archive(stored)
    elif day is not None:
        with target.log() as connection:
            record = options.run(day_files.day_on_log(connection, day))
    else:
        raise BadParameter(_WHICH_DAY)
    if not record.events:
        print(f"The log has no trades on {record.day}.")
    list_files(record.write(out, locale))
    if not record.finished:
        print(f"{record.day} has not ended, so these are its figures so far.")


def list_files(written: dict[Path, int]) -> None:
    """Print the name of each file that was written, with its number of rows."""
    for path, rows in written.items():
        print(f"Wrote {path}: {rows:,} rows.")
