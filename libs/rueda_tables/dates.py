"""Dates and times as people write them, in Spanish or English."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone

from rueda_tables.model import fold

_MONTH_NAMES = (
    "enero january",
    "febrero february",
    "marzo march",
    "abril april",
    "mayo may",
    "junio june",
    "julio july",
    "agosto august",
    "septiembre setiembre september sept",
    "octubre october",
    "noviembre november",
    "diciembre december",
)
_WEEKDAY_NAMES = (
    "lunes martes miercoles jueves viernes sabado domingo monday tuesday wednesday thursday friday saturday sunday"
)
_MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for spelling in (name, name[:3])
}
_WEEKDAYS = {spelling for name in _WEEKDAY_NAMES.split() for spelling in (name, name[:3])}
_FILLERS = {"de", "del", "of", "st", "nd", "rd", "th", "o", "a", "las", "at"}
_FIRST_SHORT_YEAR = 1970
_YEARS = range(1900, 2200)  # anything else is a typo
_MAX_LENGTH = 80

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?|\d{8}(?:T\d{4}.*)?")
_WORD = re.compile(r"[0-9]+|[^\W\d_]+")
_WITH_TIME = re.compile(
    r"(?P<date>.+?)[ T,_-]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|hs?\.?)?"
    r" ?(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?",
    re.IGNORECASE,
)


def date_readings(text: str) -> dict[str, datetime]:
    """Return what a text means in "dmy" and in "mdy" order, for each that makes sense of it.

    A date with no time means midnight.
    """
    if len(text) > _MAX_LENGTH:
        return {}
    if _ISO.fullmatch(text):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return {"dmy": moment, "mdy": moment} if moment.year in _YEARS else {}
    clock = time()
    if parts := _WITH_TIME.fullmatch(text):
        try:
            clock = _time(parts)
        except ValueError:
            return {}
        text = parts["date"]
    readings = {}
    for order, (year, month, day) in _fields(text).items():
        with suppress(ValueError, OverflowError):
            readings[order] = datetime.combine(date(_year(year), int(month), int(day)), clock)
    return readings


def _fields(text: str) -> dict[str, tuple[str, str, str]]:
    """Return a date's year, month and day under each order.

    They differ only if it is all numbers, with the year last.
    """
    words = [word for word in map(fold, _WORD.findall(text)) if word not in _FILLERS]
    if len(words) == 4 and words[0] in _WEEKDAYS:
        del words[0]
    if len(words) != 3 or ":" in text:
        return {}
    first, second, third = words
    if first in _MONTHS:
        fields = third, str(_MONTHS[first]), second
    elif len(first) == 4:
        fields = first, str(_MONTHS.get(second, second)), third
    elif second in _MONTHS:
        fields = third, str(_MONTHS[second]), first
    else:
        return {"dmy": (third, second, first), "mdy": (third, first, second)}
    return {"dmy": fields, "mdy": fields}


def _year(digits: str) -> int:
    """Return the year that some digits mean. Two digits mean one of the hundred years from 1970."""
    year = int(digits)
    if len(digits) == 2:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    if year not in _YEARS:
        raise ValueError(digits)
    return year


def _time(parts: re.Match[str]) -> time:
    """Return the time of day in a match of `_WITH_TIME`, with its zone if it has one."""
    hour = int(parts["hour"])
    if parts["half"]:
        if hour > 12:
            raise ValueError(hour)
        hour = hour % 12 + (12 if parts["half"] in "pP" else 0)
    zone = UTC if parts["utc"] else None
    if parts["sign"]:
        offset = timedelta(hours=int(parts["hours"]), minutes=int(parts["minutes"] or 0))
        zone = timezone(-offset if parts["sign"] == "-" else offset)
    microsecond = int((parts["fraction"] or "").ljust(6, "0")[:6])
    return time(hour, int(parts["minute"]), int(parts["second"] or 0), microsecond, zone)
