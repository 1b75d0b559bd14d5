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
# This matches any prefix of what `_START` does.
_UNFINISHED_START = re.compile(rb"(8(=(F(I(X[^\x01]{0,8}(\x01(9(=[0-9]{0,20})?)?)?)?)?)?)?)?")
_TRAILER_BYTES = len(b"10=000\x01")
# Each length field, and the field of raw data that it measures. A delimiter inside raw data ends nothing.
_RAW_DATA = {90: 91, 93: 89, 95: 96, 212: 213, 348: 349, 350: 351, 354: 355, 1401: 1402, 1403: 1404}
_FIELD = re.compile(r"([1-9][0-9]{0,8})=([^\x01]+)\x01")
_PLAIN = re.compile(f"(?:{_FIELD.pattern})+")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_TIMESTAMP = re.compile(r"([0-9]{8})-([0-9]{2}:[0-9]{2}):([0-9]{2})(\.[0-9]{1,12})?")


class Flaw(IntEnum):
    """The values of SessionRejectReason."""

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
    """Some bytes were not a message. They have been skipped, and the stream can go on."""


class Oversized(Exception):
    """A message is too long to be read, so the stream cannot go on."""


class Invalid(Exception):
    """A message is flawed in a way that gets a session-level Reject."""

    def __init__(self, flaw: Flaw, tag: int | None, text: str) -> None:
        super().__init__(text)
        self.flaw = flaw
        self.tag = tag


class Refused(Exception):
    """A well-formed message is refused. `code` is the reason that its answer gives, such as a SessionStatus."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


class Message:
    """A message that was received. Reading a field checks it, and raises `Invalid`; unread fields are not checked.

    `flaw` is the first thing that was wrong with the encoding of its fields, for the session to reject in its turn.
    """

    def __init__(self, fields: list[tuple[int, str]], version: str = VERSION, flaw: Invalid | None = None) -> None:
        self.fields = fields
        self.version = version
        self.flaw = flaw
        self._values: dict[int, list[str]] = {}
        for tag, value in fields:
            self._values.setdefault(tag, []).append(value)

    @property
    def type(self) -> str:
        """Return MsgType, which the parser has found to be the first field."""
        return self.fields[0][1]

    def all(self, tag: Tag) -> list[str]:
        """Return every value of a field, unchecked."""
        return self._values.get(tag, [])

    def has(self, tag: Tag) -> bool:
        return tag in self._values

    def first(self, tag: Tag, default: str) -> str:
        """Return a field's first value, unchecked, for answering a message that may be wrong in any way."""
        return self._values.get(tag, [default])[0]

    def get(self, tag: Tag) -> str | None:
        """Return a field that may appear once, or None if it is absent."""
        values = self._values.get(tag, ())
        if len(values) > 1:
            raise Invalid(Flaw.REPEATED, tag, f"{label(tag)} appears more than once")
        return values[0] if values else None

    def text(self, tag: Tag) -> str:
        """Return a field that must appear once."""
        value = self.get(tag)
        if value is None:
            raise Invalid(Flaw.MISSING, tag, f"{label(tag)} is missing")
        return value

    def flag(self, tag: Tag, default: bool = False) -> bool:
        """Return a field that is Y or N, or `default` if it is absent."""
        return self.choice(tag, {"Y": True, "N": False}) if tag in self._values else default

    def choice(self, tag: Tag, choices: Mapping[str, Choice], default: str | None = None) -> Choice:
        """Return what `choices` has for a field's value. Without a `default` the field must be there."""
        value = self.text(tag) if default is None else (self.get(tag) or default)
        if value not in choices:
            raise Invalid(Flaw.OUT_OF_RANGE, tag, f"{label(tag)} must be one of {', '.join(choices)}")
        return choices[value]

    def count(self, tag: Tag) -> int:
        """Return a field that must be there, and be a whole number with no sign."""
        value = self.text(tag)
        if not (value.isascii() and value.isdigit() and len(value) <= 12):
            raise _misspelt(tag, value, "a whole number")
        return int(value)

    def number(self, tag: Tag) -> Decimal | None:
        """Return a field as a decimal number, or None if it is absent."""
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
        days = []
        for value in self.all(tag):
            try:
                days.append(date.fromisoformat(value))
            except ValueError:
                raise _misspelt(tag, value, "a date like 20260415") from None
        return days

    def instant(self, tag: Tag) -> datetime:
        """Return a field that must be there, and be a time in UTC. A leap second is taken for the one before it."""
        value = self.text(tag)
        try:
            if parts := _TIMESTAMP.fullmatch(value):
                day, minute, second, fraction = parts.groups("")
                return datetime.fromisoformat(f"{day}T{minute}:{second.replace('60', '59')}{fraction}Z")
        except ValueError:
            pass
        raise _misspelt(tag, value, "a time in UTC like 20260415-14:00:00.000")

    def group(self, counter: Tag, *members: Tag) -> list["Message"]:
        """Return the entries of a repeating group, each as a message that has only the fields in `members`.

        Whichever of `members` comes first after the counter is taken to start every entry.
        """
        if not self.has(counter):
            return []
        start = next(place for place, (tag, _) in enumerate(self.fields) if tag == counter)
        fields = [(tag, value) for tag, value in self.fields[start:] if tag in members]
        entries: list[list[tuple[int, str]]] = []
        for tag, value in fields:
            if tag == fields[0][0]:
                entries.append([])
            entries[-1].append((tag, value))
        if len(entries) != self.count(counter):
            raise Invalid(Flaw.GROUP_COUNT, counter, f"{label(counter)} is not the number of entries, {len(entries)}")
        return [Message(entry) for entry in entries]


class Parser:
    """A buffer that is fed a connection's bytes as they come, and from which whole messages are taken."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def take(self) -> Message | None:
        """Return the next message, or None until all of it has come. Raise `Garbled` or `Oversized` for bad bytes."""
        buffer = self._buffer
        start = _START.match(buffer)
        if start is None:
            if _UNFINISHED_START.fullmatch(buffer):
                return None
            raise self._skip("it does not begin with BeginString and BodyLength")
        version = start[1].decode(_CHARSET)
        end = start.end() + int(start[2])
        if end - start.end() > MAX_BODY_BYTES:
            raise Oversized(f"BodyLength is over the limit of {MAX_BODY_BYTES} bytes")
        if len(buffer) < end + _TRAILER_BYTES:
            return None
        # The body must end in a delimiter, and be followed by the CheckSum of everything up to there.
        if buffer[end - 1 : end + _TRAILER_BYTES] != b"\x0110=%03d\x01" % (sum(buffer[:end]) % 256):
            raise self._skip("its BodyLength or CheckSum is wrong")
        body = buffer[start.end() : end].decode(_CHARSET)
        del buffer[: end + _TRAILER_BYTES]
        fields, flaw = _split(body)
        if not body.startswith("35=") or body.startswith("35=\x01"):
            raise Garbled("MsgType is not its third field")
        return Message(fields, version, flaw)

    def _skip(self, why: str) -> Garbled:
        """Drop bytes up to where the next message may begin, and return the error to raise."""
        buffer = self._buffer
        following = buffer.find(b"8=FIX", 1)
        if following < 0:
            # The next message's first bytes may have come already.
            kept = max(size for size in range(min(5, len(buffer))) if buffer.endswith(b"8=FIX"[:size]))
            following = len(buffer) - kept
        del buffer[:following]
        return Garbled(why)


def _split(body: str) -> tuple[list[tuple[int, str]], Invalid | None]:
    """Return a body's fields, and the first flaw among them, if there is one."""
    # Nearly every message is well formed and has no raw data, and then a regular expression is much faster.
    if _PLAIN.fullmatch(body):
        fields = [(int(name), value) for name, value in _FIELD.findall(body)]
        if _RAW_DATA.keys().isdisjoint([tag for tag, _ in fields]):
            return fields, None
    fields = []
    flaw = None
    place = 0
    while place < len(body):
        end = body.index("\x01", place)
        name, _, value = body[place:end].partition("=")
        tag = _whole(name, most_digits=9)
        if size := _raw_length(fields, tag):
            begin = place + len(name) + 1
            if body.startswith("\x01", begin + size):
                end = begin + size
                value = body[begin:end]
            else:
                flaw = flaw or Invalid(Flaw.BAD_FORMAT, tag, f"tag {name} is not as long as was said")
        if not tag:
            flaw = flaw or Invalid(Flaw.INVALID_TAG, None, f"{quoted(name)} is not a tag")
        elif not value and not size:
            flaw = flaw or Invalid(Flaw.EMPTY, tag, f"tag {name} has no value")
        else:
            fields.append((tag, value))
        place = end + 1
    return fields, flaw


def _raw_length(fields: list[tuple[int, str]], tag: int) -> int:
    """Return the length that the last of `fields` announced for the raw data in `tag`, or 0 if it announced none."""
    before, length = fields[-1] if fields else (0, "")
    return _whole(length, most_digits=6) if _RAW_DATA.get(before) == tag else 0


def _whole(text: str, most_digits: int) -> int:
    """Return the number that some digits spell, or 0 for any other text."""
    return int(text) if text.isascii() and text.isdigit() and len(text) <= most_digits else 0


def encode(fields: Iterable[tuple[int, object]]) -> bytes:
    """Encode fields, leaving out any that is None or empty.

    A control character becomes a space, so that no text can end its field.
    """
    # This runs for every field that is sent, so it is one comprehension, and printable text skips `spelt`.
    texts = [
        "%d=%s\x01" % (tag, text)  # noqa: UP031 (twice as fast for a `Tag`)
        for tag, value in fields
        if value is not None and (text := value if type(value) is str and value.isprintable() else spelt(value))
    ]
    return "".join(texts).encode(_CHARSET, errors="replace")


def frame(body: bytes) -> bytes:
    """Put BeginString and BodyLength before an encoded message, and CheckSum after it."""
    start = b"8=%s\x019=%d\x01%s" % (VERSION.encode(), len(body), body)
    return b"%s10=%03d\x01" % (start, sum(start) % 256)


def label(tag: Tag) -> str:
    """Name a field for an error, as in "ClOrdID (11)"."""
    return f"{tag.name} ({tag.value})"


def spelt(value: object) -> str:
    """Return a value as FIX writes it. An instant is in UTC, as in 20260415-14:00:00.000, and a day is 20260415."""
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


def _misspelt(tag: Tag, value: str, form: str) -> Invalid:
    return Invalid(Flaw.BAD_FORMAT, tag, f"{label(tag)} {quoted(value)} is not {form}")
