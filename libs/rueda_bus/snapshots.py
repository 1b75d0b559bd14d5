"""A machine's latest state in RocksDB. It is a cache: whatever goes wrong with it, the log still has everything.

All the work is done in a forked child. It sees the state frozen while the parent goes on matching, and a damaged
database can crash only the child.
"""

import logging
import os
import shutil
import signal
import time
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from msgspec import DecodeError, Struct, json, msgpack

from rueda_base.formats import Format
from rueda_bus.checkpoints import Offsets

log = logging.getLogger(__name__)

FORMAT = Format()
_PIECE_BYTES = 4 * 2**20
_DEADLINE_SECONDS = 300


class Snapshot(Struct):
    """A machine's state after `inputs` were applied, in the history that `log_id` names."""

    log_id: str
    inputs: Offsets
    state: bytes


class _Manifest(Struct):
    """The record that says how many pieces a snapshot has, and gives the checksum of the whole."""

    format: int
    pieces: int
    crc32: int


class SnapshotStore:
    """The home of one snapshot. With no directory, or on a system that cannot fork, it keeps nothing."""

    def __init__(self, directory: Path | None) -> None:
        self._directory = directory if hasattr(os, "fork") else None
        # The process id of the child that is saving, if one is.
        self._saving: int | None = None

    def save(self, take: Callable[[], Snapshot]) -> bool:
        """Start to save, in a child process, what `take` gives there. Return False if a save is still under way."""
        directory = self._directory
        if self._is_saving():
            return False
        if directory is not None:
            self._saving = _in_child(lambda: _write(directory, msgpack.encode(take())))
        return True

    def wait(self, seconds: float = _DEADLINE_SECONDS) -> None:
        """Wait for the save under way. One that takes longer is killed, which leaves the snapshot before it."""
        deadline = time.monotonic() + seconds
        while self._saving is not None and self._is_saving():
            if time.monotonic() >= deadline:
                os.kill(self._saving, signal.SIGKILL)
                os.waitpid(self._saving, 0)
                self._saving = None
            else:
                time.sleep(0.01)

    def load(self) -> Snapshot | None:
        """Return the stored snapshot, or None if there is none or it cannot be read."""
        directory = self._directory
        if directory is None or not directory.exists():
            return None
        reader, writer = os.pipe()

        def pass_on() -> None:
            with os.fdopen(writer, "wb") as pipe:
                pipe.write(_read(directory))

        child = _in_child(pass_on, keep=writer)
        os.close(writer)
        with os.fdopen(reader, "rb") as pipe:
            data = pipe.read()
        if child is None:
            return None
        os.waitpid(child, 0)
        try:
            return msgpack.decode(data, type=Snapshot)
        except DecodeError:
            log.warning("ignoring a snapshot that cannot be read", extra={"directory": str(directory)})
            return None

    def _is_saving(self) -> bool:
        """Return whether the child is still at work. If it has ended, reap it, and log a failure."""
        if self._saving is not None:
            ended, status = os.waitpid(self._saving, os.WNOHANG)
            if not ended:
                return True
            self._saving = None
            if status:
                log.warning("a snapshot could not be saved", extra={"directory": str(self._directory)})
        return False


def _in_child(work: Callable[[], None], keep: int = 2) -> int | None:
    """Run `work` in a forked child, and return its process id, or None if no process could be forked.

    The child closes every file but the standard three and the descriptor `keep`.
    """
    with warnings.catch_warnings():
        # The child only serialises and writes, and takes no lock that another thread could hold.
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            child = os.fork()
        except OSError as error:
            log.warning("skipping a snapshot, since no process could be forked", extra={"error": str(error)})
            return None
    if child:
        return child
    status = 1
    try:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(_DEADLINE_SECONDS)
        # The parent's sockets must close when the parent does.
        os.closerange(3, keep)
        os.closerange(keep + 1, 65_536)
        os.nice(19)
        work()
        status = 0
    finally:
        os._exit(status)


def _open(directory: Path, read_only: bool = False) -> Any:
    from rocksdict import AccessType, Options, Rdict

    # Without raw mode rocksdict unpickles what it reads.
    options = Options(raw_mode=True)
    options.set_keep_log_file_num(2)
    return Rdict(str(directory), options, access_type=AccessType.read_only() if read_only else AccessType.read_write())


def _write(directory: Path, data: bytes) -> None:
    """Replace the stored snapshot in one atomic batch. A database that does not open is made anew."""
    from rocksdict import WriteBatch

    directory.mkdir(parents=True, exist_ok=True, mode=0o700)
    try:
        database = _open(directory)
    except Exception as error:
        if "LOCK" in str(error):  # in use by another process, not damaged
            raise
        shutil.rmtree(directory)
        directory.mkdir(mode=0o700)
        database = _open(directory)
    starts = range(0, len(data), _PIECE_BYTES)
    batch = WriteBatch(raw_mode=True)
    # "!" follows the space in ASCII, so this range holds every earlier piece.
    batch.delete_range(b"piece ", b"piece!")
    for number, start in enumerate(starts):
        batch.put(b"piece %d" % number, data[start : start + _PIECE_BYTES])
    batch.put(b"manifest", json.encode(_Manifest(FORMAT.number, len(starts), zlib.crc32(data))))
    database.write(batch)
    database.compact_range(None, None)
    database.close()


def _read(directory: Path) -> bytes:
    """Return the stored snapshot's bytes, or none if they fail their checksum."""
    database = _open(directory, read_only=True)
    manifest = FORMAT.read("a snapshot", database[b"manifest"], _Manifest)
    data = b"".join(database[b"piece %d" % number] for number in range(manifest.pieces))
    return data if zlib.crc32(data) == manifest.crc32 else b""
