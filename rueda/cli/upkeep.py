"""Commands that back up, restore and prune a venue."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from rueda.cli import options
from rueda.cli.options import DEFAULT_DATA, Bootstrap, Data
from rueda_base.errors import InputError

app = Typer()

_PANEL = "Run a venue"


@contextmanager
def _saying_on(failure: type[BaseException], text: str) -> Iterator[None]:
    try:
        yield
    except failure:
        print(text, file=sys.stderr)
        raise


@app.command(rich_help_panel=_PANEL)
def backup(
    folder: Annotated[Path, Argument(help="Where to keep it. Use the same one each time, and only new days are read.")],
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
) -> None:
    """Copy a venue, running or stopped: each day so far as an archive, and its passwords and keys.

    It reads back and replays what it has written, and exits with 0 only if that can be restored.
    """
    from rueda.client.data import DataFolder
    from rueda.operate.upkeep.backup import back_up

    unfinished = "The backup did not finish, and may lack the latest days. Run it again."
    with _saying_on(KeyboardInterrupt, unfinished), options.log_of(data, bootstrap) as connection:
        options.run(back_up(connection, DataFolder(data), folder, print))
    print(f"The backup in {folder} holds secrets. Keep the venue file, and the tables that it names, with it.")


@app.command(rich_help_panel=_PANEL)
def restore(
    venue_file: options.VenueFile,
    sources: Annotated[
        list[Path], Argument(metavar="BACKUP|ARCHIVE...", help="A backup, or archives of days in a row.")
    ],
    since: Annotated[
        date | None, Option(parser=options.logged_day, metavar="DATE", help="Leave out the days before it.")
    ] = None,
    brokers: Annotated[int, Option(help="The nodes of the new local Kafka, as for `rueda up`.")] = 1,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
) -> None:
    """Make a new log from a backup or from archives. Then start the venue on it with `rueda up`."""
    from rueda.client.data import DataFolder
    from rueda.operate.hosting.local_venue import new_log
    from rueda.operate.hosting.provision import provision_to_run
    from rueda.operate.upkeep import restore
    from rueda.operate.upkeep.backup import copy_secrets
    from rueda.records.replay.verify import difference_in
    from rueda_bus.topics_admin import ensure_topics, sender_topics
    from rueda_market.venue import load_venue

    venue, folder = load_venue(venue_file, has_run=True), DataFolder(data)
    with ExitStack() as stack:
        plan = restore.plan(restore.open_archives(sources, stack), since or date.min, venue, print)
        archives = plan.archives
        # Under Docker a new volume has Kafka's folders already, with nothing in them.
        if not bootstrap and any(path.is_file() for path in folder.kafka.rglob("*")):
            raise InputError(f"{folder.path} holds a venue already; restore into a new --data")
        folder.create()
        for source in [] if folder.secrets_file.exists() else filter(Path.is_dir, sources):
            copy_secrets(source, folder.path)
        connection = stack.enter_context(new_log(folder, bootstrap, brokers))
        options.run(restore.require_empty(connection))
        undo = "Empty the cluster" if bootstrap else f"Delete {folder.path}"
        stack.enter_context(_saying_on(BaseException, f"The restore did not finish. {undo}, and run it again."))
        restore.end_sign_ins(folder)
        folder.issue_passwords(
            [], admitted=[name for name in restore.members_of(archives) if name not in venue.members]
        )
        senders = restore.senders_of([*plan.left_out, *archives])
        wanted = [each for name in senders for each in sender_topics(name, True, venue.partitions)[:1]]
        options.run(ensure_topics(connection, wanted))
        provision_to_run(connection, venue, folder, reset_passwords=True, say=print)
        kept_until = options.run(restore.restore(connection, plan, print))
        differences = [difference for archive in archives if (difference := difference_in(archive))]
    print(f"Restored up to {kept_until:%Y-%m-%d %H:%M:%S}. When the venue starts, it tells members and clearing so.")
    if not (folder.path / "tenders.key").exists():
        print(f"Copy the venue's tenders.key to {folder.path} first, or tenders that are under way cannot be opened.")
    for difference in differences:
        print(f"{difference}. The new log has the replayed events, so reconcile that day.", file=sys.stderr)
    if differences:
        raise Exit(1)


@app.command(rich_help_panel=_PANEL)
def prune(
    before: Annotated[date, Option(parser=options.logged_day, metavar="DATE", help="The first day to keep.")],
    archives: Annotated[
        Path | None, Option(metavar="DIR", help="Where the days' archives are, or go; by default `archives` in --data.")
    ] = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
) -> None:
    """Delete earlier days from the log. Each is first archived and replayed, and none is deleted if one fails."""
    from rueda.client.data import ADMIN, DataFolder
    from rueda.operate.upkeep.prune import prune

    with options.log_of(data, bootstrap, ADMIN) as connection:
        count = options.run(prune(connection, before, archives or DataFolder(data).archives, print))
    print(f"Pruned {count} day{'s' * (count != 1)}.")
