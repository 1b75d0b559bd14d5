"""A day in one file, which replays with no broker.

An archive is a ZIP file with these members:

    manifest.json                   the date, the parts, and how many records each stream has
    checkpoints/SERVICE-N.json      the state of one partition of a service as the day began
    topics/TOPIC/N.jsonl            one partition's records of the day, one on each line, as they were published
    gateway/state.json, cursor.json the gateway's last state of the day, which only a restore needs

The ZIP's comment, which is the end of the file, is the seal: the format's number, and a SHA-256 of every byte before
the seal. It shows damage, and not forgery, since anyone can seal a file again. So the reader also distrusts a file
whose seal is good: it limits what a member may unpack to, and reports as damage the errors that nonsense can cause.
"""

from __future__ import annotations

import hashlib
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import IO, Any, Self

from msgspec import MsgspecError, Struct, json

from rueda_base.errors import InputError
from rueda_base.formats import Format
from rueda_schemas import decode_event, topics
from rueda_schemas.log import DayStart

FORMAT = Format()
_SEAL = re.compile(rb"rueda-archive (\d{4}) sha256 ([0-9a-f]{64})")
_SEAL_BYTES = 90
_CHUNK_BYTES = 2**18
MAX_LINE_BYTES = 2**21
MAX_CHECKPOINT_BYTES = 2**32
# The ratio of a member's size to its packed size. An ordinary day's is under 30, and one beyond this is looked into.
_USUAL_RATIO = 100
# A checkpoint is read whole. One of many instruments that are all alike stays under this.
_CHECKPOINT_RATIO = 400
# A member up to this size can do no harm, however well it packs.
_SMALL_BYTES = 2**24
# What an archive that was altered and sealed again can raise, in the reader or in a machine that it is given to.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    NotImplementedError,
    MsgspecError,
    UnicodeError,
    LookupError,
    ArithmeticError,
    RecursionError,
)
_GATEWAY_STATE = "gateway/state.json"
_GATEWAY_CURSOR = "gateway/cursor.json"


class Part(Struct):
    """One partition of one service, as the manifest describes it. Streams are named `topic:partition`.

    `inputs` counts the records that it read. On a running day, the outputs of those beyond `certain` may be missing.
    """

    service: str
    partition: int
    inputs: dict[str, int]
    certain: dict[str, int]
    outputs: list[str]

    @property
    def checkpoint(self) -> str:
        """Return the name of its checkpoint in the ZIP file."""
        return f"checkpoints/{self.service}-{self.partition}.json"


class Manifest(Struct):
    """An archive's table of contents.

    `streams` counts each stream's records. Those that are no part's output are the gateway's, and cannot be recomputed.
    `unrelayed` is the first `seq` of each stream that the gateway had not yet carried to the other services.
    """

    format: int
    date: date
    finished: bool
    parts: list[Part]
    streams: dict[str, int]
    unrelayed: dict[str, int] = {}

    def count_outputs(self) -> int:
        """Count the events that the parts published, which are those that a replay compares."""
        return sum(self.streams[name] for part in self.parts for name in part.outputs)


def _member(stream: str) -> str:
    """Return the name of a stream in the ZIP file."""
    return f"topics/{stream.replace(':', '/')}.jsonl"


class ArchiveWriter:
    """Writes an archive under another name, so that nothing appears at `path` until `finish`.

    The file holds every member's orders, so only its owner can read it.
    """

    def __init__(self, path: Path, level: int = 6) -> None:
        self._path = path
        self._draft = path.with_name(f".{path.name}.{os.getpid()}")
        self._file = os.fdopen(os.open(self._draft, os.O_RDWR | os.O_CREAT | os.O_TRUNC, 0o600), "w+b")
        self._zip = zipfile.ZipFile(self._file, "w", zipfile.ZIP_DEFLATED, compresslevel=level)
        self.streams: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._zip.close()
        self._file.close()
        self._draft.unlink(missing_ok=True)

    def add_checkpoint(self, part: Part, state: bytes) -> None:
        with self._zip.open(part.checkpoint, "w", force_zip64=True) as file:
            file.write(state)

    def add_gateway(self, state: bytes, cursor: bytes) -> None:
        """Add the gateway's last state of the day, and its cursor then."""
        self._zip.writestr(zipfile.ZipInfo(_GATEWAY_STATE), state, zipfile.ZIP_DEFLATED)
        self._zip.writestr(zipfile.ZipInfo(_GATEWAY_CURSOR), cursor, zipfile.ZIP_DEFLATED)

    @contextmanager
    def stream(self, name: str) -> Iterator[Any]:
        """Begin a stream, and yield the function that appends records to it."""
        self.streams[name] = 0
        with self._zip.open(_member(name), "w", force_zip64=True) as file:

            def append(values: list[bytes]) -> None:
                self.streams[name] += len(values)
                file.write(b"\n".join([*values, b""]))

            yield append

    def finish(self, day: date, finished: bool, parts: list[Part], unrelayed: dict[str, int] | None = None) -> None:
        """Add the manifest, seal the file, and give it its name."""
        manifest = Manifest(FORMAT.number, day, finished, parts, self.streams, unrelayed or {})
        with self._zip.open("manifest.json", "w") as file:
            file.write(json.format(json.encode(manifest)))
        # The seal is written over a blank comment, since the bytes that it covers include the comment's length.
        self._zip.comment = b" " * _SEAL_BYTES
        self._zip.close()
        checksum = _checksum(self._file, self._file.seek(0, os.SEEK_END) - _SEAL_BYTES)
        self._file.write(b"rueda-archive %04d sha256 %b" % (FORMAT.number, checksum))
        self._file.flush()
        os.fsync(self._file.fileno())
        self._draft.replace(self._path)


class Archive:
    """An archive that is open for reading. In its `with` block, an error that damage can cause is reported as such."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"there is no file {path}; `rueda export` writes a day's archive")
        with path.open("rb") as file:
            body = max(0, file.seek(0, os.SEEK_END) - _SEAL_BYTES)
            file.seek(body)
            seal = _SEAL.fullmatch(file.read())
            if seal is None:
                raise InputError(f"{path} is not a Rueda archive, or it was cut short; export or copy it again")
            FORMAT.require(path, int(seal[1]))
            if _checksum(file, body) != seal[2]:
                raise InputError(f"{path} has been altered: its checksum does not match; export or copy it again")
        try:
            self._zip = zipfile.ZipFile(path)
            for member in self._zip.infolist():
                if not self._is_plausible(member):
                    name = member.filename[:80]
                    raise InputError(f"{path}: {name!r} unpacks to over the limit; Rueda did not write it")
            self.manifest = manifest = FORMAT.read(str(path), self._zip.read("manifest.json"), Manifest)
            needed = {_member(name) for part in manifest.parts for name in (*part.inputs, *part.outputs)}
            needed |= {*map(_member, manifest.streams), *(part.checkpoint for part in manifest.parts)}
            if lacking := needed - set(self._zip.namelist()):
                raise InputError(f"{path} is damaged: it lacks {min(lacking)[:80]!r}; export or copy it again")
        except _DAMAGE as error:
            raise InputError(f"{path} is damaged: {error}") from None
        self._path = path

    def _is_plausible(self, member: zipfile.ZipInfo) -> bool:
        """Tell whether Rueda could have written a member of this size, or it was made to fill the memory."""
        if member.file_size <= _SMALL_BYTES:
            return True
        ratio = member.file_size / max(member.compress_size, 1)
        if member.filename.startswith(("checkpoints/", "gateway/")):
            return ratio <= _CHECKPOINT_RATIO and member.file_size <= MAX_CHECKPOINT_BYTES
        if not member.filename.startswith("topics/"):
            return False
        # One command that is sent in a loop packs as well as anything, but each copy has its own offset or `seq`.
        return ratio <= _USUAL_RATIO or self._begins_with_records(member)

    def _begins_with_records(self, member: zipfile.ZipInfo) -> bool:
        """Tell whether most of a member's first lines are records that differ from one another."""
        with self._zip.open(member) as file:
            *lines, _ = file.read(MAX_LINE_BYTES).split(b"\n")
        different = {line for line in lines if line.startswith(b'{"type":')}
        return len(different) > len(lines) / 2

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._zip.close()
        if isinstance(error, _DAMAGE):
            raise InputError(f"{self._path} is damaged ({error!r:.200}); export or copy it again") from error

    def checkpoint(self, part: Part) -> bytes:
        """Return the state with which a part began the day."""
        return self._zip.read(part.checkpoint)

    def gateway(self) -> tuple[bytes, bytes] | None:
        """Return the gateway's last state of the day and its cursor then, or None from an archive that lacks them."""
        if _GATEWAY_STATE not in self._zip.namelist():
            return None
        return self._zip.read(_GATEWAY_STATE), self._zip.read(_GATEWAY_CURSOR)

    def fingerprints(self) -> dict[str, tuple[int, int]]:
        """Return the size and the CRC of each stream that has records, by which two copies of a day are compared."""
        members = (self._zip.getinfo(_member(name)) for name, count in self.manifest.streams.items() if count)
        return {member.filename: (member.file_size, member.CRC) for member in members}

    def open(self, stream: str) -> IO[bytes]:
        """Open a stream's text, which has one record on each line."""
        return self._zip.open(_member(stream))

    def chunks(self, stream: str) -> Iterator[bytes]:
        """Yield a stream's text, in pieces of whole lines."""
        with self.open(stream) as file:
            while chunk := file.read(_CHUNK_BYTES):
                rest = b"" if chunk.endswith(b"\n") else file.readline(MAX_LINE_BYTES)
                if len(rest) == MAX_LINE_BYTES:
                    raise InputError(f"{self._path}: {stream} has a line over the limit of {MAX_LINE_BYTES:,} bytes")
                yield chunk + rest

    def opening(self) -> DayStart | None:
        """Return the day's first record, which names its rules and its release."""
        found = self.events(self.streams_of(topics.ORDERS)[:1], b'"type":"day_start"')
        return next((entry for _, entry in found if isinstance(entry, DayStart)), None)

    def gateways_reports(self) -> list[Any]:
        """Return what the gateway itself told the senders, such as the rejections of what never reached a service."""
        streams = [name for name in self.streams_of("reports.") if name.endswith(f":{topics.GATEWAY_PARTITION}")]
        return [event for _, event in self.events(streams)]

    def streams_of(self, *names: str) -> list[str]:
        """List the streams of some topics. A name that ends in `.` stands for every topic that begins with it."""
        starts = tuple(topic if topic.endswith(".") else f"{topic}:" for topic in names)
        return [stream for stream in self.manifest.streams if stream.startswith(starts)]

    def events(self, streams: Iterable[str], containing: bytes = b"") -> Iterator[tuple[str, Any]]:
        """Yield each record's topic and event, one stream after another.

        Only the records that hold the bytes `containing` are decoded, which is much faster than decoding all.
        """
        for stream in streams:
            topic = stream.rpartition(":")[0]
            for chunk in self.chunks(stream):
                if containing in chunk:
                    decoded = (decode_event(topic, line) for line in chunk.splitlines() if containing in line)
                    yield from ((topic, event) for event in decoded if event is not None)

    def events_of(self, *names: str, containing: bytes = b"") -> Iterator[Any]:
        """Yield the events of some topics, as `events` does but without the topic of each."""
        return (event for _, event in self.events(self.streams_of(*names), containing))


def _checksum(file: IO[bytes], size: int) -> bytes:
    """Hash the first `size` bytes, and leave the file positioned there."""
    digest = hashlib.sha256()
    file.seek(0)
    while size and (block := file.read(min(size, 2**20))):
        digest.update(block)
        size -= len(block)
    return digest.hexdigest().encode()
