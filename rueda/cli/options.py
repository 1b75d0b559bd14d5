"""Options that several commands share."""

from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import date, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Argument, BadParameter, Option

if TYPE_CHECKING:
    from rueda.client import Client
    from rueda_bus.connection import Connection
    from rueda_tables import TableOptions

Result = TypeVar("Result")

DEFAULT_DATA = Path("rueda-data")
_FILES = "Reading tables"


class Rulebook(StrEnum):
    byma = "byma"
    bvm = "bvm"


class DecimalMark(StrEnum):
    point = "point"
    comma = "comma"


class DateOrder(StrEnum):
    dmy = "dmy"
    mdy = "mdy"


def instant(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise BadParameter(f"{text!r} is not a time like 2026-04-15T11:00:00") from None
    if not 1970 < moment.year < 2200:
        raise BadParameter(f"check the year of {text}")
    return moment


def day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise BadParameter(f"{text!r} is not a date like 2026-04-15") from None


def logged_day(text: str) -> date:
    found = day(text)
    if not 1970 < found.year < 9000:
        raise BadParameter(f"check the year of {text}")
    return found


VenueFile = Annotated[Path, Argument(metavar="VENUE.toml", help="The venue file; `rueda init` writes one.")]
Data = Annotated[Path, Option("--data", envvar="RUEDA_DATA", metavar="DIR", help="The venue's data folder.")]
Bootstrap = Annotated[
    str | None,
    Option(
        envvar="RUEDA_BOOTSTRAP",
        metavar="HOST:PORT",
        help="A Kafka cluster of your own. Its login comes from RUEDA_KAFKA_USER, _PASSWORD and _MECHANISM, or from "
        "RUEDA_KAFKA_CERT_FILE, _KEY_FILE and _KEY_PASSWORD. RUEDA_KAFKA_CA_FILE or RUEDA_KAFKA_TLS=1 turns on TLS.",
    ),
]
Clock = Annotated[
    datetime | None, Option(parser=instant, metavar="TIME", help="Start venue time here, as 2026-04-15T11:00:00.")
]
Speed = Annotated[float, Option(min=1, max=3600, help="Run venue time this many times as fast as real time.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON lines, for a program.")]
Decimals = Annotated[DecimalMark | None, Option("--decimal", help="The decimal mark.", rich_help_panel=_FILES)]
Dates = Annotated[DateOrder | None, Option("--date-order", help="How to read 03/04/2026.", rich_help_panel=_FILES)]
Encoding = Annotated[str | None, Option(help="The text encoding, such as cp850.", rich_help_panel=_FILES)]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook.", rich_help_panel=_FILES)]


def table_options(
    decimal: DecimalMark | None, date_order: DateOrder | None, encoding: str | None, sheet: str | None
) -> "TableOptions":
    from rueda_tables import TableOptions

    return TableOptions(decimal.value if decimal else None, date_order.value if date_order else None, encoding, sheet)


def connect(data: Path, bootstrap: str | None, user: str | None = None) -> "Connection":
    """With a data folder and no `user`, it connects as the auditor, who reads everything and writes nothing."""
    from rueda.client.data import AUDITOR, DataFolder
    from rueda_bus.connection import Connection

    return Connection.from_environment(bootstrap) if bootstrap else DataFolder(data).connection(user or AUDITOR)


@contextmanager
def log_of(data: Path, bootstrap: str | None, user: str | None = None) -> Iterator["Connection"]:
    """The venue's log. If the venue is stopped, its Kafka alone is started for as long as it is read."""
    from rueda.client.data import AUDITOR, DataFolder
    from rueda.operate.hosting.local_venue import broker_alone

    folder = DataFolder(data)
    if bootstrap or folder.is_running() or not folder.kafka.exists():
        yield connect(data, bootstrap, user)
    else:
        with broker_alone(folder, user or AUDITOR) as connection:
            yield connection


def client_for(data: Path, bootstrap: str | None, name: str) -> "Client":
    from rueda.client import Client

    found = connect(data, bootstrap, name)
    # A SCRAM user has its member's name, whatever RUEDA_KAFKA_USER says.
    own = found.as_user(name, found.password) if found.uses_scram else found
    return Client(name=name, **asdict(own))


def run(work: Coroutine[Any, Any, Result]) -> Result:
    import asyncio

    from rueda_bus.connection import quiet_library_logs

    quiet_library_logs()
    try:
        from uvloop import new_event_loop
    except ImportError:
        return asyncio.run(work)
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        return runner.run(work)
