"""A backup is a folder with each day's archive and the venue's secrets."""

import asyncio
import shutil
from collections.abc import Callable
from contextlib import ExitStack
from datetime import date, timedelta
from pathlib import Path
from time import monotonic

from aiokafka import AIOKafkaConsumer

from rueda.client.data import DataFolder
from rueda.operate.upkeep import restore
from rueda.records.days import days_on_log
from rueda.records.replay.archive import Archive
from rueda.records.replay.export import export_day
from rueda.records.replay.verify import difference_in
from rueda.services import SERVICES
from rueda_base.errors import InputError, StateError
from rueda_base.private_files import write_private
from rueda_bus import checkpoints
from rueda_bus.connection import Connection
from rueda_bus.days import first_day
from rueda_bus.reading import partitions_of, seeking_consumer

SECRETS = ("secrets.json", "logins.json", "tenders.key")
# The services begin a day within moments of each other.
_NEW_DAY_SECONDS = 20


async def kept_days(connection: Connection) -> tuple[list[date], str]:
    """Return the days on the log, and the id that tells its history from any other."""
    async with connection.open(seeking_consumer(connection)) as consumer:
        await _await_same_day(consumer)
        span = await days_on_log(consumer)
        position = await checkpoints.last_position(consumer, "gateway", 0)
    if span is None or position is None:
        raise InputError("the venue has not run yet, so its log holds no day")
    first, last = span
    return [first + timedelta(days=n) for n in range((last - first).days + 1)], position.log_id


async def back_up(connection: Connection, data: DataFolder, folder: Path, say: Callable[[str], None]) -> None:
    """Copy the secrets and each day that the folder does not hold whole. Raise unless the backup can be restored."""
    if folder.is_file():
        raise InputError(f"{folder} is a file; name the folder that is to hold the backup")
    days, log_id = await kept_days(connection)
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    origin = folder / "origin.txt"
    if origin.exists() and origin.read_text() != log_id:
        raise InputError(f"{folder} is the backup of another venue, or of this one before a restore; use a new folder")
    origin.write_text(log_id)
    copy_secrets(data.path, folder)
    differences = []
    for day in days:
        if not is_whole(path := folder / f"{day}.rueda"):
            if difference := await _copy_day(connection, day, path):
                differences.append(difference)
            say(f"Wrote {path}, and read it back.")
    _fill_gaps(folder, data.archives, days[0], say)
    first, is_cut = await first_day(connection)
    _require_restorable(folder, first if is_cut else date.min, say)
    if differences:
        raise StateError(f"the backup is written, but {differences[0]}; see `rueda replay`")


def copy_secrets(source: Path, target: Path) -> None:
    """Copy whichever of a venue's passwords, logins and key one folder has to another."""
    for name in SECRETS:
        if (source / name).exists():
            write_private(target / name, (source / name).read_bytes())


def is_whole(path: Path) -> bool:
    """Tell whether a file is the archive of a finished day. One that is missing or damaged is not."""
    try:
        with Archive(path) as archive:
            return archive.manifest.finished
    except InputError:
        return False


async def _await_same_day(consumer: AIOKafkaConsumer) -> None:
    """Wait until every service is on the same day. No restore could start from a day that one has not begun."""
    deadline = monotonic() + _NEW_DAY_SECONDS
    while True:
        days = await _running_days(consumer)
        if len(set(days.values())) <= 1:
            return
        if monotonic() > deadline:
            slowest = min(days, key=days.__getitem__)
            raise StateError(
                f"{slowest} is still on {days[slowest]}, and others have begun {max(days.values())}; "
                "start the venue with all its services, and try again"
            )
        await asyncio.sleep(0.1)


async def _running_days(consumer: AIOKafkaConsumer) -> dict[str, date]:
    """Return the day that each partition of each service has last begun."""
    days = {}
    for service in SERVICES:
        for where in await partitions_of(consumer, checkpoints.positions_of(service)):
            position = await checkpoints.last_position(consumer, service, where.partition)
            if position is not None and position.checkpoint is not None:
                checkpoint = await checkpoints.read_checkpoint(consumer, service, where.partition, position.checkpoint)
                days[f"partition {where.partition} of {service}"] = checkpoint.date
    return days


async def _copy_day(connection: Connection, day: date, path: Path) -> str | None:
    """Export a day, and say where it does not replay, if anywhere. Its earlier copy stays until the new one is read."""
    draft = path.with_name(f".{path.name}.unread")
    try:
        await export_day(connection, day, draft)
        with Archive(draft) as archive:
            difference = difference_in(archive)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return difference


def _fill_gaps(folder: Path, pruned: Path, first_on_log: date, say: Callable[[str], None]) -> None:
    """Take from a prune's archives the days that were pruned since the last backup."""
    oldest = min(path.name for path in folder.glob("*.rueda"))
    day = first_on_log - timedelta(days=1)
    while (name := f"{day}.rueda") >= oldest:
        if is_whole(folder / name) or not is_whole(pruned / name):
            return
        shutil.copy(pruned / name, folder / name)
        say(f"Copied {pruned / name}, since that day is no longer on the log.")
        day -= timedelta(days=1)


def _require_restorable(folder: Path, pruned_before: date, say: Callable[[str], None]) -> None:
    """Raise unless a restore could end with the folder's last day, and say which days it holds.

    `pruned_before` is the first day of a log that has lost earlier ones.
    """
    with ExitStack() as stack:
        try:
            archives = restore.open_archives([folder], stack)
        except InputError as error:
            raise InputError(f"{error}. If its day was pruned and there is no other copy, move it away") from None
        _, cursor = restore.last_gateway(archives[-1])
        first = restore.days_in_a_row(archives)[0].manifest.date
        say(f"The backup runs from {first} to {cursor.now:%Y-%m-%d %H:%M:%S}.")
        if first != archives[0].manifest.date:
            say(f"The day before that is missing or not whole. Copy its archive here, or restore with --since {first}.")
        elif first == pruned_before:
            say("Earlier days are neither on the log nor here, so keep the folder that has their archives.")
