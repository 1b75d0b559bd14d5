"""Kafka's jars: fetched once into the user's cache, and checked against `kafka.lock` before every start."""

import hashlib
import os
import queue
import re
import shutil
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import filelock
import platformdirs
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

from rueda.operate.kafka.errors import BrokerUnavailable

PARALLEL_DOWNLOADS = 6
SILENCE_SECONDS = 10
_OTHER_SOURCES = "set RUEDA_MAVEN_MIRROR to a Maven mirror's URL, or RUEDA_KAFKA_HOME to a Kafka 4 already on disk"

Checkpoint = Callable[[], None]
"""Called often during a wait. It raises to abandon the wait."""


@dataclass(frozen=True)
class Jar:
    """One line of `kafka.lock`: a jar's digest, its size and its Maven coordinates."""

    sha256: str
    size: int
    group: str
    name: str
    version: str

    @property
    def filename(self) -> str:
        return f"{self.name}-{self.version}.jar"

    def is_intact(self, path: Path) -> bool:
        """Tell whether the file exists and has the pinned digest."""
        try:
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest() == self.sha256
        except FileNotFoundError:
            return False


def pinned_jars() -> list[Jar]:
    """Read the jars that `kafka.lock` names."""
    lines = resources.files("rueda.operate.kafka").joinpath("kafka.lock").read_text(encoding="utf-8").splitlines()
    rows = (line.split() for line in lines if not line.startswith("#"))
    return [Jar(sha256, int(size), *coordinates.split(":")) for sha256, size, coordinates in rows]


def cache_folder() -> Path:
    """Return `RUEDA_CACHE`, or else Rueda's folder in the user's cache."""
    chosen = os.environ.get("RUEDA_CACHE") or platformdirs.user_cache_dir("rueda", appauthor=False)
    return Path(chosen).expanduser().absolute()


def classpath(checkpoint: Checkpoint = lambda: None) -> list[Path]:
    """Return the jars to run Kafka from: those in `RUEDA_KAFKA_HOME`, or else the pinned ones, fetched if need be."""
    if home := os.environ.get("RUEDA_KAFKA_HOME"):
        return _installed(Path(home).expanduser().absolute())
    folder = cache_folder() / "jars"
    try:
        return fetch(pinned_jars(), folder, checkpoint)
    except OSError as error:
        raise BrokerUnavailable(
            f"Cannot keep Kafka in {folder}: {error}. Set RUEDA_CACHE to a writable folder with 200 MB free."
        ) from error


def _installed(home: Path) -> list[Path]:
    for folder in (home / "libs", home):
        if any(folder.glob("kafka_2.13-4.*.jar")):
            return sorted(folder.glob("*.jar"))
    raise BrokerUnavailable(
        f"RUEDA_KAFKA_HOME is {home}, but neither it nor its libs folder holds kafka_2.13-4.*.jar. "
        "Point it at an unpacked Apache Kafka 4, or unset it to have one fetched."
    )


def fetch(jars: Sequence[Jar], folder: Path, checkpoint: Checkpoint = lambda: None) -> list[Path]:
    """Make `folder` hold an intact copy of each jar, and return their paths."""

    def missing() -> list[Jar]:
        return [jar for jar in jars if not jar.is_intact(folder / jar.filename)]

    if missing():  # a complete cache needs no lock, so it may be read-only
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder, checkpoint):
            if wanted := missing():
                _Download(wanted, folder).run(checkpoint)
    return [folder / jar.filename for jar in jars]


def _locked(folder: Path, checkpoint: Checkpoint) -> AbstractContextManager[object]:
    """Take the cache's lock, for a `with` block. If another process has it, say so and wait."""
    lock = filelock.FileLock(folder / "download.lock", timeout=0.2)
    with suppress(filelock.Timeout):
        return lock.acquire()
    Console(stderr=True).print("Waiting for another process that is fetching Apache Kafka")
    while True:
        checkpoint()
        with suppress(filelock.Timeout):
            return lock.acquire()


class _Download:
    """Fetches several jars at a time. The first failure ends it, so a missing network costs only one time-out."""

    def __init__(self, jars: Sequence[Jar], folder: Path) -> None:
        self._jars = jars
        self._folder = folder
        self._scratch = folder / "partial"
        self._mirror = os.environ.get("RUEDA_MAVEN_MIRROR", "").rstrip("/")
        # Messages name the source without any password that the mirror's URL holds.
        self._source = re.sub(r"[^/]*@", "", self._mirror) or "Maven Central"
        self._waiting: queue.SimpleQueue[Jar] = queue.SimpleQueue()
        self._outcomes: queue.SimpleQueue[Exception | None] = queue.SimpleQueue()
        self._abandoned = threading.Event()
        self._progress = Progress(
            "Fetching Apache Kafka (once)",
            BarColumn(),
            DownloadColumn(),
            TimeRemainingColumn(),
            console=Console(stderr=True),
            redirect_stdout=False,
        )
        self._bar = self._progress.add_task("", total=sum(jar.size for jar in jars))

    def run(self, checkpoint: Checkpoint) -> None:
        shutil.rmtree(self._scratch, ignore_errors=True)
        for jar in sorted(self._jars, key=lambda jar: -jar.size):
            self._waiting.put(jar)
        try:
            with self._progress:
                # Daemon threads and not a pool, which would hold up Ctrl-C until each stalled socket timed out.
                for _ in range(PARALLEL_DOWNLOADS):
                    threading.Thread(target=self._work, name="kafka-download", daemon=True).start()
                self._wait(checkpoint)
        finally:
            self._abandoned.set()
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _wait(self, checkpoint: Checkpoint) -> None:
        """Wait for every jar, and raise at the first failure or after a long silence.

        It keeps its own deadline, because a socket's time-out covers neither name look-up nor each further address.
        """
        remaining = len(self._jars)
        received = 0.0
        heard_at = time.monotonic()
        while remaining:
            checkpoint()
            try:
                failure = self._outcomes.get(timeout=0.1)
            except queue.Empty:
                if (completed := self._progress.tasks[0].completed) > received:
                    received = completed
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > SILENCE_SECONDS:
                    raise self._unavailable(f"nothing arrived for {SILENCE_SECONDS} seconds") from None
                continue
            if failure is not None:
                raise failure
            remaining -= 1
            heard_at = time.monotonic()

    def _work(self) -> None:
        """Fetch jars until none is left, and report each outcome: None, or the error."""
        while not self._abandoned.is_set():
            try:
                self._fetch(self._waiting.get_nowait())
            except queue.Empty:
                return
            except Exception as error:
                self._outcomes.put(error)
                return
            self._outcomes.put(None)

    def _fetch(self, jar: Jar) -> None:
        # Imported late: they take 0.3 s, and only the first start needs them.
        from jgo.maven import MavenContext, PythonResolver
        from requests import RequestException

        context = MavenContext(
            resolver=PythonResolver(progress_callback=lambda _name, _size: nullcontext(self._advance)),
            repo_cache=self._scratch,
            local_repos=[],
            remote_repos={"mirror": self._mirror} if self._mirror else None,
            timeout=SILENCE_SECONDS,
        )
        try:
            path: Path = context.project(jar.group, jar.name).at_version(jar.version).artifact().resolve()
        except RequestException as error:
            raise self._unavailable(str(_root_cause(error))) from None
        except RuntimeError:  # jgo's word for any answer but 200
            raise self._unavailable(f"it does not serve {jar.filename}") from None
        if not jar.is_intact(path):
            raise BrokerUnavailable(
                f"{jar.filename} from {self._source} does not have the pinned SHA-256, so it was discarded. "
                f"A proxy or mirror may have damaged or altered it. Try again, or {_OTHER_SOURCES}."
            )
        path.replace(self._folder / jar.filename)

    def _advance(self, byte_count: int) -> None:
        if self._abandoned.is_set():
            raise InterruptedError
        self._progress.advance(self._bar, byte_count)

    def _unavailable(self, cause: str) -> BrokerUnavailable:
        cause = cause.replace(self._mirror, self._source) if self._mirror else cause
        return BrokerUnavailable(
            f"Cannot fetch Apache Kafka from {self._source}: {cause}. "
            f"The first start needs the network. Check the connection, or {_OTHER_SOURCES}."
        )


def _root_cause(error: BaseException) -> BaseException:
    while (cause := error.__cause__ or error.__context__) is not None:
        error = cause
    return error
