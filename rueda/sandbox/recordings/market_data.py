"""A file of saved `Md` messages, read one at a time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, NamedTuple, TextIO

from rueda.sandbox.recordings import saved_text
from rueda.sandbox.recordings.saved_text import MAX_MESSAGE_CHARACTERS, fields_of, number_in, units_of
from rueda_base.errors import InputError
from rueda_schemas.base import MAX_QUANTITY
from rueda_tables import TableOptions
from rueda_tables.text import UserFile

# A file that opens with so many bad lines is no recording.
_MAX_BAD_LINES_BEFORE_FIRST = 250_000
_MAX_BYTES = 2**40
_BAD_LINES_NAMED = 20
_UNLISTED_NAMED = 1000

# A price in millionths, and a size.
Level = tuple[int, int]


class Snapshot(NamedTuple):
    """One `Md` message. An entry that was not subscribed to is None.

    `name` is Primary's name for the book, and `book` its symbol and term, if it is one of BYMA's. `seconds` is the
    message's Unix time. `last_at` is the time of the last trade in whatever form it was saved, since it is only
    compared.
    """

    name: str
    book: tuple[str, int] | None
    seconds: float | None
    bids: list[Level] | None
    offers: list[Level] | None
    last: Level | None
    last_at: object
    volume: int | None


@dataclass
class Played:
    """What became of a recording. `problems` names the first bad lines."""

    messages: int = 0
    bad_lines: int = 0
    problems: list[str] = field(default_factory=list)
    # Messages for instruments that the venue does not list, by name.
    unlisted: Counter[str] = field(default_factory=Counter)
    # The venue's reasons for rejecting orders that were to follow the recording.
    rejected: Counter[str] = field(default_factory=Counter)

    def __str__(self) -> str:
        lines = [f"Played {self.messages:,} messages."]
        if self.bad_lines:
            lines += [f"Passed over {self.bad_lines:,} bad lines:", *(f"  {each}" for each in self.problems)]
        if self.unlisted:
            names = ", ".join(ascii(name[:60]) for name, _ in self.unlisted.most_common(5))
            lines.append(f"Passed over {self.unlisted.total():,} messages of books that are not listed: {names}.")
        if self.rejected:
            reasons = ", ".join(f"{count:,} as {reason}" for reason, count in self.rejected.most_common())
            lines.append(f"The venue rejected some of its orders: {reasons}.")
        return "\n".join(lines)

    def note_unlisted(self, name: str) -> None:
        """Count a message of a book that is not listed. Beyond so many names, they are counted together."""
        self.unlisted[name if len(self.unlisted) < _UNLISTED_NAMED or name in self.unlisted else "others"] += 1


def read_snapshots(path: str | PathLike[str], played: Played) -> Iterator[Snapshot]:
    """Yield a file's snapshots, and count its bad lines in `played`. Messages of other types are passed over."""
    file = UserFile(path, _MAX_BYTES)
    try:
        encoding = file.find_encoding(TableOptions())
    except InputError:
        # A recorder that was killed leaves zeros or half a letter, which spoil one line and not the file.
        encoding = "utf-8-sig"
    found = False
    extent = ""
    with file.open_text(encoding, errors="replace") as stream:
        for number, text in _messages(stream):
            try:
                snapshot = _snapshot(text)
            except ValueError as error:
                played.bad_lines += 1
                if len(played.problems) < _BAD_LINES_NAMED:
                    played.problems.append(f"{file.name}, line {number}: {error}")
                if not found and played.bad_lines >= _MAX_BAD_LINES_BEFORE_FIRST:
                    extent = f" in its first {number:,} lines"
                    break
            else:
                if snapshot:
                    found = True
                    yield snapshot
    if not found:
        why = f"; {played.problems[0]}" if played.problems else ""
        advice = "save one on each line, as JSON or as Python prints it"
        raise InputError(f"{file.name} has no `Md` message{extent}; {advice}{why}")


def _messages(stream: TextIO) -> Iterator[tuple[int, str]]:
    """Yield each message with its first line's number. One that was printed with indents runs over several lines."""
    lines: list[str] = []
    first = size = open_braces = 0
    for number, line in enumerate(_lines(stream), 1):
        is_open = open_braces > 0 and size <= MAX_MESSAGE_CHARACTERS
        if not (is_open and line[0] in " \t}"):
            if not line.strip():
                continue
            if lines:
                yield first, "".join(lines)
            lines, first = [], number
            size = open_braces = 0
        lines.append(line)
        size += len(line)
        open_braces += line.count("{") - line.count("}")
    if lines:
        yield first, "".join(lines)


def _lines(stream: TextIO) -> Iterator[str]:
    """Yield each line, cut to one character over the limit of a message."""
    while line := stream.readline(MAX_MESSAGE_CHARACTERS + 1):
        rest = line
        while len(rest) > MAX_MESSAGE_CHARACTERS and not rest.endswith("\n"):
            rest = stream.readline(MAX_MESSAGE_CHARACTERS + 1)
        yield line


def _snapshot(text: str) -> Snapshot | None:
    """Read one saved message. Return None if it is not of type `Md`, and raise ValueError if it is spoilt."""
    if len(text) > MAX_MESSAGE_CHARACTERS:
        raise ValueError(f"it is over the limit of {MAX_MESSAGE_CHARACTERS:,} characters")
    if "{" not in text:
        raise ValueError("it holds no message")
    fields = fields_of(saved_text.parse(text[text.index("{") : text.rfind("}") + 1]))
    if str(fields.get("type", "md")).strip().lower() != "md":
        return None
    name = saved_text.name_in(fields)
    if not name or not isinstance(fields.get("marketdata"), dict):
        raise ValueError("it lacks instrumentId or marketData")
    data = fields_of(fields["marketdata"])
    last = fields_of(data.get("la"))
    return Snapshot(
        name=name,
        book=saved_text.book_called(name),
        seconds=_seconds(fields.get("timestamp")),
        bids=_levels(data["bi"]) if "bi" in data else None,
        offers=_levels(data["of"]) if "of" in data else None,
        last=(units_of(last["price"]), _size(last.get("size") or 0)) if last.get("price") else None,
        last_at=last.get("date"),
        volume=None if data.get("nv") is None else _size(data["nv"]),
    )


def _seconds(saved: Any) -> float | None:
    """Read a timestamp as seconds. Primary counts milliseconds, and a recorder's own stamps are often in seconds."""
    stamp = number_in(saved)
    if stamp is None or not 0 < stamp < 10**14:
        return None
    # As milliseconds, such a figure would be a moment of early 1970.
    is_in_seconds = 10**9 <= stamp < 10**10
    return stamp if is_in_seconds else stamp / 1000


def _levels(entries: Any) -> list[Level]:
    """Read one side of a book, which was saved as a list of levels, as one level, or as nothing."""
    if not isinstance(entries, list):
        entries = [entries] if entries else []
    return [(units_of(level.get("price")), _size(level.get("size"))) for level in map(fields_of, entries)]


def _size(saved: Any) -> int:
    size = number_in(saved)
    if size is None or not 0 <= size <= MAX_QUANTITY:
        raise ValueError(f"{str(saved)[:20]!r} is not a size")
    return int(size)
