"""FIX's tag=value encoding: cutting a byte stream into messages, reading their fields, and writing them."""

import re
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime
from decimal import Decimal
from enum import IntEnum
from typing import TypeVar

from rueda_access.errors import quoted
from rueda_access.fix.tags import Tag
from rueda_access.numbers import read_number

Choice = TypeVar("Choice")
# A field whose value is None is left out.
Fields = list[tuple[int, object]]

VERSION = "FIXT.1.1"
MAX_BODY_BYTES = 65_536

_CHARSET = "latin-1"
_START = re.compile(rb"8=(FIX[^\x01]{0,8})\x019=([0-9]{1,20})\x01")
_UNFINISHED_START = re.compile(rb"(8(=(F(I(X[^\x01]{0,8}(\x01(9(=[0-9]{0,20})?)?)?)?)?)?)?)?")
_TRAILER_BYTES = len(b"10=000\x01")
# A length field, and the field of raw data that it measures, in which the delimiter means nothing.
_RAW_DATA = {90: 91, 93: 89, 95: 96, 212: 213, 348: 349, 350: 351, 354: 355, 1401: 1402, 1403: 1404}
_FIELD = re.compile(r"([1-9][0-9]{0,8})=([^\x01]+)\x01")
_PLAIN = re.compile(f"(?:{_FIELD.pattern})+")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_TIMESTAMP = re.compile(r"([0-9]{8})-([0-9]{2}:[0-9]{2}):([0-9]{2})(\.[0-9]{1,12})?")


class Flaw(IntEnum):
    """SessionRejectReason."""

    INVALID_TAG = 0
    MISSING = 1
    EMPTY = 4
    OUT_OF_RANGE = 5
    BAD_FORMAT = 6
    COMP_ID = 9
    SENDING_TIME = 10
    MSG_TYPE = 11
    REPEATED = 13
    GROUP_COUNT = 16
    APPLICATION_VERSION = 18


class Garbled(Exception):
    """Bytes that are not a message. They have been skipped, and the stream can go on."""


class Oversized(Exception):
    """The stream cannot go on."""


class Invalid(Exception):
    """A message that gets a session-level Reject."""

    def __init__(self, flaw: Flaw, tag: int | None, text: str) -> None:
        super().__init__(text)
        self.flaw = flaw
        self.tag = tag


class Message:
    """Asking for a field checks it, and raises `Invalid`. Fields that nobody asks for are ignored."""

    def __init__(self, fields: list[tuple[int, str]], version: str = VERSION, flaw: Invalid | None = None) -> None:
        self.fields = fields
        self.version = version
        self.flaw = flaw
        self._values: dict[int, list[str]] = {}
        for tag, value in fields:
            self._values.setdefault(tag, []).append(value)

    @property
    def type(self) -> str:
        return self.fields[0][1]

    def all(self, tag: Tag) -> list[str]:
        return self._values.get(tag, [])

    def has(self, tag: Tag) -> bool:
        return tag in self._values

    def get(self, tag: Tag) -> str | None:
        values = self._values.get(tag, ())
        if len(values) > 1:
            raise Invalid(Flaw.REPEATED, tag, f"{label(tag)} appears more than once")
        return values[0] if values else None

    def text(self, tag: Tag) -> str:
        value = self.get(tag)
        if value is None:
            raise Invalid(Flaw.MISSING, tag, f"{label(tag)} is missing")
        return value

    def flag(self, tag: Tag) -> bool:
        return self.choice(tag, {"Y": True, "N": False}, "N")

    def choice(self, tag: Tag, choices: Mapping[str, Choice], default: str | None = None) -> Choice:
        value = self.text(tag) if default is None else self.get(tag) or default
        if value not in choices:
            raise Invalid(Flaw.OUT_OF_RANGE, tag, f"{label(tag)} must be one of {', '.join(choices)}")
        return choices[value]

    def count(self, tag: Tag) -> int:
        value = self.text(tag)
        if not (value.isascii() and value.isdigit() and len(value) <= 12):
            raise _misspelt(tag, value, "a whole number")
        return int(value)

    def number(self, tag: Tag) -> Decimal | None:
        value = self.get(tag)
        number = None if value is None else read_number(value)
        if value is not None and number is None:
            raise _misspelt(tag, value, "a number like 1234.50")
        return number

    def day(self, tag: Tag) -> date | None:
        """Return a field as a date, or None if it is absent."""
        return None if self.get(tag) is None else self.days(tag)[0]

    def days(self, tag: Tag) -> list[date]:
        """Return every value of a field that may be repeated, as dates."""
        return [_day(tag, value) for value in self.all(tag)]

    def instant(self, tag: Tag) -> datetime:
        parts = _TIMESTAMP.fullmatch(value := self.text(tag))
        try:
            # A leap second is taken for the one before it.
            second = parts and parts[3].replace("60", "59") + (parts[4] or "")
            return datetime.fromisoformat(f"{parts[1]}T{parts[2]}:{second}Z" if parts else "")
        except ValueError:
            raise _misspelt(tag, value, "a time in UTC like 20260415-14:00:00.000") from None

    def group(self, counter: Tag, *members: Tag) -> list["Message"]:
        """The entries of a repeating group, with the fields asked for. Whichever of them comes first starts each."""
        if not self.all(counter):
            return []
        start = next(place for place, (tag, _) in enumerate(self.fields) if tag == counter)
        entries: list[list[tuple[int, str]]] = []
        for field in self.fields[start:]:
            if field[0] in members:
                if not entries or field[0] == entries[0][0][0]:
                    entries.append([])
                entries[-1].append(field)
        if len(entries) != self.count(counter):
            raise Invalid(Flaw.GROUP_COUNT, counter, f"{label(counter)} is not the number of entries, {len(entries)}")
        return [Message(entry) for entry in entries]


class Parser:
    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def take(self) -> Message | None:
        """The next message, or None until all of it has come."""
        buffer = self._buffer
        start = _START.match(buffer)
        if start is None:
            if _UNFINISHED_START.fullmatch(buffer):
                return None
            raise self._skip("it does not begin with BeginString and BodyLength")
        version, end = start[1].decode(_CHARSET), start.end() + int(start[2])
        if end - start.end() > MAX_BODY_BYTES:
            raise Oversized(f"BodyLength is over the limit of {MAX_BODY_BYTES} bytes")
        if len(buffer) < end + _TRAILER_BYTES:
            return None
        if buffer[end - 1 : end + _TRAILER_BYTES] != b"\x0110=%03d\x01" % (sum(buffer[:end]) % 256):
            raise self._skip("its BodyLength or CheckSum is wrong")
        body = buffer[start.end() : end].decode(_CHARSET)
        del buffer[: end + _TRAILER_BYTES]
        fields, flaw = _split(body)
        if not body.startswith("35=") or body.startswith("35=\x01"):
            raise Garbled("MsgType is not its third field")
        return Message(fields, version, flaw)

    def _skip(self, why: str) -> Garbled:
        buffer = self._buffer
        following = buffer.find(b"8=FIX", 1)
        if following < 0:
            # The next message's first bytes may have come already.
            kept = max(size for size in range(min(5, len(buffer))) if buffer.endswith(b"8=FIX"[:size]))
            following = len(buffer) - kept
        del buffer[:following]
        return Garbled(why)


def _split(body: str) -> tuple[list[tuple[int, str]], Invalid | None]:
    if _PLAIN.fullmatch(body):
        fields = [(int(name), value) for name, value in _FIELD.findall(body)]
        if _RAW_DATA.keys().isdisjoint([tag for tag, _ in fields]):
            return fields, None
    fields, flaw, place = [], None, 0
    while place < len(body):
        end = body.index("\x01", place)
        name, _, value = body[place:end].partition("=")
        if not (name.isascii() and name.isdigit() and len(name) <= 9 and int(name)):
            flaw = flaw or Invalid(Flaw.INVALID_TAG, None, f"{quoted(name)} is not a tag")
        elif not value and not _measures(fields, int(name)):
            flaw = flaw or Invalid(Flaw.EMPTY, int(name), f"tag {name} has no value")
        else:
            if size := _measures(fields, int(name)):
                begin = place + len(name) + 1
                if body[begin + size : begin + size + 1] == "\x01":
                    value, end = body[begin : begin + size], begin + size
                else:
                    flaw = flaw or Invalid(Flaw.BAD_FORMAT, int(name), f"tag {name} is not as long as was said")
            fields.append((int(name), value))
        place = end + 1
    return fields, flaw


def _measures(fields: list[tuple[int, str]], tag: int) -> int:
    """The length that the field before gave to this one, or 0."""
    before, size = fields[-1] if fields else (0, "")
    return int(size) if _RAW_DATA.get(before) == tag and size.isascii() and size.isdigit() and len(size) < 7 else 0


def encode(fields: Iterable[tuple[int, object]]) -> bytes:
    """A control character becomes a space, so that no text can end its field."""
    texts = [
        "%d=%s\x01" % (tag, text)  # noqa: UP031 (twice as fast for a `Tag`)
        for tag, value in fields
        if value is not None and (text := value if type(value) is str and value.isprintable() else _spelt(value))
    ]
    return "".join(texts).encode(_CHARSET, errors="replace")


def frame(body: bytes) -> bytes:
    start = b"8=%s\x019=%d\x01%s" % (VERSION.encode(), len(body), body)
    return b"%s10=%03d\x01" % (start, sum(start) % 256)


def label(tag: Tag) -> str:
    return f"{tag.name} ({tag.value})"


def _spelt(value: object) -> str:
    if type(value) is int:
        return str(value)
    if isinstance(value, str):
        return _CONTROL.sub(" ", value)
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, bool):
        return "Y" if value else "N"
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat("T", "milliseconds")[:23].replace("-", "").replace("T", "-")
    return value.isoformat().replace("-", "") if isinstance(value, date) else str(value)


def _day(tag: Tag, value: str) -> date:
    try:
        return date.fromisoformat(value)
    except ValueError:
        raise _misspelt(tag, value, "a date like 20260415") from None


def _misspelt(tag: Tag, value: str, form: str) -> Invalid:
    return Invalid(Flaw.BAD_FORMAT, tag, f"{label(tag)} {quoted(value)} is not {form}")
