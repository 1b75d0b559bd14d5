"""Options and arguments that several commands share, and the parsers of what is typed for them."""

import re
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, BadParameter, Option

from rueda_bus.event_loop import run as run

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]
Locale = Literal["es", "en"]
Rulebook = Literal["byma", "bvm"]

DEFAULT_DATA = Path("rueda-data")
DEFAULT_KEYS = Path("rueda-keys")
_FILES = "Reading tables"


def instant(text: str) -> datetime:
    """Parse a date and time, with or without an offset."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise BadParameter(f"{text!r} is not a time like 2026-04-15T11:00:00") from None
    if not 1970 < moment.year < 2200:
        raise BadParameter(f"check the year of {text}")
    return moment


def day(text: str) -> date:
    """Parse a date like 2026-04-15."""
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise BadParameter(f"{text!r} is not a date like 2026-04-15") from None


def logged_day(text: str) -> date:
    """Parse a date to look for on the log. Its year is bounded, since readers count days forward and back from it."""
    found = day(text)
    if not 1970 < found.year < 9000:
        raise BadParameter(f"check the year of {text}")
    return found


def is_doubtful(text: str) -> bool:
    """Tell whether the mark in a number, such as 1,000 or 1.000, could be of thousands or of decimals."""
    return re.fullmatch(r"[1-9]\d{0,2}(,\d{3}|\.000)", text) is not None


def typed_price(text: str) -> str:
    """Turn a decimal comma into a point, and refuse a number that could be either of two prices."""
    if is_doubtful(text):
        raise BadParameter(f"{text} could be thousands or decimals; write it without a thousands mark")
    return text.replace(",", ".") if re.fullmatch(r"\d+,\d+", text) else text


def symbol_of(trade_id: str) -> str:
    """Return the symbol in a trade's id. It lies between the date and the last two parts, and may hold a `-`."""
    parts = trade_id.split("-")
    if len(parts) < 4:
        raise BadParameter(f"{trade_id!r} is not a trade id like 20260415-GGAL-1-7")
    return "-".join(parts[1:-2])


Member = Annotated[str, Option("--member", "-m", envvar="RUEDA_MEMBER", help="The member that sends it.")]
Account = Annotated[str, Option(help="The customer's account (comitente).")]
Symbol = Annotated[str, Argument(help="Such as GGAL.")]
Quantity = Annotated[int, Argument(help="Shares or nominal value.")]
Term = Annotated[
    int | None, Option(help="Business days to settlement, or a caución's calendar days; by default the standard term.")
]
OwnId = Annotated[str | None, Option("--id", help="Your own id for it; by default a random one.")]
Why = Annotated[str | None, Option("--reason", help="Why; it goes on record.")]
Reason = Annotated[str, Option("--reason", help="Why; it goes on record.")]
Day = Annotated[date | None, Option("--date", parser=logged_day, metavar="DATE", help="Such as 2026-04-15.")]
OutFolder = Annotated[Path, Option("--out", "-o", metavar="DIR", help="The folder to write to.")]
FileLocale = Annotated[Locale, Option(help="es: semicolons and decimal commas. en: commas and points.")]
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
RatesSheet = Annotated[str | None, Option(help="The sheet of the rates' workbook.", rich_help_panel=_FILES)]
