"""Commands that back up, restore and prune a venue."""

import sys
from datetime import date
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from rueda.cli import options
from rueda.cli.groups import App, Target

app = App()

_PANEL = "Run a venue"


@app.command(rich_help_panel=_PANEL)
def backup(
    target: Target,
    folder: Annotated[Path, Argument(help="Where to keep it. Use the same one each time, and only new days are read.")],
) -> None:
    """Copy a venue, running or stopped: each day so far as an archive, and its passwords and keys.

    It reads back and replays what it has written, and exits with 0 only if that can be restored.
    """
    from rueda.client.data import DataFolder
    from rueda.operate.upkeep.backup import back_up

    try:
        with target.log() as connection:
            options.run(back_up(connection, DataFolder(target.data), folder, print))
    except KeyboardInterrupt:
        _warn("The backup did not finish, and may lack the latest days. Run it again.")
        raise
    print(f"The backup in {folder} holds secrets. Keep the venue file, and the tables that it names, with it.")


@app.command(rich_help_panel=_PANEL)
def restore(
    target: Target,
    venue_file: options.VenueFile,
    sources: Annotated[
        list[Path], Argument(metavar="BACKUP|ARCHIVE...", help="A backup, or archives of days in a row.")
    ],
    since: Annotated[
        date | None, Option(parser=options.logged_day, metavar="DATE", help="Leave out the days before it.")
    ] = None,
    brokers: Annotated[int, Option(help="The nodes of the new local Kafka, as for `rueda up`.")] = 1,
) -> None:
    """Make a new log from a backup or from archives. Then start the venue on it with `rueda up`."""
    from rueda.client.data import DataFolder
    from rueda.operate.upkeep.rebuild import rebuild
    from rueda_market.venue import load_venue

    venue = load_venue(venue_file, has_run=True)
    folder = DataFolder(target.data)
    kept_until, differences = rebuild(venue, sources, since, folder, target.bootstrap, brokers, say=print, warn=_warn)
    print(f"Restored up to {kept_until:%Y-%m-%d %H:%M:%S}. When the venue starts, it tells members and clearing so.")
    if not (folder.path / "tenders.key").exists():
        print(f"Copy the venue's tenders.key to {folder.path} first, or tenders that are under way cannot be opened.")
    for difference in differences:
        _warn(f"{difference}. The new log has the replayed events, so reconcile that day.")
    if differences:
        raise Exit(1)


@app.command(rich_help_panel=_PANEL)
def prune(
    target: Target,
    before: Annotated[date, Option(parser=options.logged_day, metavar="DATE", help="The first day to keep.")],
    archives: Annotated[
        Path | None, Option(metavar="DIR", help="Where the days' archives are, or go; by default `archives` in --data.")
    ] = None,
) -> None:
    """Delete earlier days from the log. Each is first archived and replayed, and none is deleted if one fails."""
    from rueda.client.data import ADMIN, DataFolder
    from rueda.operate.upkeep.prune import prune

    with target.log(ADMIN) as connection:
        count = options.run(prune(connection, before, archives or DataFolder(target.data).archives, print))
    print(f"Pruned {count} {'day' if count == 1 else 'days'}.")


def _warn(text: str) -> None:
    print(text, file=sys.stderr)
