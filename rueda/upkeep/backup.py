"""A backup is a folder with each day's archive and the venue's secrets."""

from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path

from rueda.hosting.data import DataFolder
from rueda.replay.archive import Archive
from rueda.replay.export import days_on_log, export_day
from rueda_base.errors import InputError
from rueda_bus import checkpoints
from rueda_bus.connection import Connection
from rueda_bus.reading import partitions_of, seeking_consumer
from rueda_server.private_files import write_private

SECRETS = ("secrets.json", "logins.json", "tenders.key")


async def kept_days(connection: Connection) -> tuple[list[date], str]:
    """The days on the log, and the name of its history."""
    async with connection.open(seeking_consumer(connection)) as consumer:
        await partitions_of(consumer, checkpoints.positions_of("matcher"))
        span, position = await days_on_log(consumer), await checkpoints.last_position(consumer, "gateway", 0)
    if span is None or position is None:
        raise InputError("the venue has not run yet, so its log holds no day")
    return [span[0] + timedelta(n) for n in range((span[1] - span[0]).days + 1)], position.log_id


async def back_up(connection: Connection, data: DataFolder, folder: Path, say: Callable[[str], None]) -> None:
    """Days that the folder already holds whole are not read again."""
    days, log_id = await kept_days(connection)
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    origin = folder / "origin.txt"
    if origin.exists() and origin.read_text() != log_id:
        raise InputError(f"{folder} is the backup of another venue, or of this one before a restore; use a new folder")
    origin.write_text(log_id)
    copy_secrets(data.path, folder)
    for day in days:
        if not is_whole(path := folder / f"{day}.rueda"):
            await export_day(connection, day, path)
            say(f"Wrote {path}")


def copy_secrets(source: Path, target: Path) -> None:
    for name in SECRETS:
        if (source / name).exists():
            write_private(target / name, (source / name).read_bytes())


def is_whole(path: Path) -> bool:
    if not path.exists():
        return False
    with Archive(path) as archive:
        return archive.manifest.finished
