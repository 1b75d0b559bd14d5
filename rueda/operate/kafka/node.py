"""One Kafka process and its folder."""

import re
import shutil
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from rueda.operate.kafka.java import Java
from rueda.operate.kafka.settings import DATA_FOLDER, KEYSTORE_FILE, LOG_FILE, LOGGING, Settings, as_properties
from rueda_base.private_files import write_private

_QUOTED_LINES = 8
_LEAST_ROOM = 32 * 2**20
_STEADY_SECONDS = 20
_LONGEST_PAUSE_SECONDS = 60
_TROUBLE = re.compile(r" (ERROR|FATAL) |^(Caused by: )?[\w.$]+(Exception|Error)\b")


class Node:
    """Launches one node of the cluster, launches it again when it dies, and quotes its logs when it fails."""

    def __init__(self, folder: Path, java: Java) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.folder = folder
        self._java = java
        self._settings_file = folder / "server.properties"
        self._log = folder / LOG_FILE
        self._console = folder / "console.log"  # what Java itself says, before or outside Kafka's logging
        self._log_size_at_launch = 0
        self._launched = 0.0
        self._failures = 0
        self._revive_at: float | None = None

    @property
    def is_formatted(self) -> bool:
        return (self.folder / DATA_FOLDER / "meta.properties").exists()

    @property
    def is_running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def configure(self, settings: Settings, keystore: bytes | None) -> None:
        """Write its settings and its key, for this user's eyes only."""
        self.folder.mkdir(mode=0o700, exist_ok=True)
        write_private(self._settings_file, as_properties(settings))
        write_private(self.folder / "log4j2.properties", as_properties(LOGGING))
        if keystore is None:
            (self.folder / KEYSTORE_FILE).unlink(missing_ok=True)
        else:
            write_private(self.folder / KEYSTORE_FILE, keystore)

    def begin_formatting(self, cluster_id: str) -> None:
        # One word, because an id may begin with a dash.
        self._launch(["kafka.tools.StorageTool", "format", f"--cluster-id={cluster_id}", "-c", self._settings_file])

    def begin_serving(self) -> None:
        self._launch(["kafka.Kafka", self._settings_file])

    def revive(self, say: Callable[[str], None]) -> bool:
        """Launch it again if it has died, and ever more slowly if it keeps failing. Return whether it was launched."""
        if self.process is None or self.is_running:
            return False
        now = time.monotonic()
        if self._revive_at is None:
            # 137 and 143 are Java's codes for a signal.
            has_failed = 0 < self.process.returncode < 128 and now - self._launched < _STEADY_SECONDS
            self._failures = self._failures + 1 if has_failed else 0
            pause = min(2**self._failures - 1, _LONGEST_PAUSE_SECONDS)
            self._revive_at = now + pause
            when = f"in {pause} s" if pause else "now"
            say(f"Kafka died: {self._cause(self.process.returncode)}. It starts again {when}.")
        if now < self._revive_at or self._is_out_of_room():
            return False
        self._revive_at = None
        self.begin_serving()
        return True

    def _is_out_of_room(self) -> bool:
        return shutil.disk_usage(self.folder).free < _LEAST_ROOM

    def _cause(self, code: int) -> str:
        """Say why it died: a full disk, its last complaint, or else its exit code."""
        if self._is_out_of_room():
            return f"the disk of {self.folder} is full, and must have room first"
        said = [line for line in _lines(self._log, self._log_size_at_launch) if _TROUBLE.search(line)]
        return f"{said[-1][:300]} (see {self._log})" if said and 0 < code < 128 else f"it ended with code {code}"

    def explain(self, what_happened: str) -> str:
        """Write a message that quotes what the latest launch complained of."""
        logged = _lines(self._log, self._log_size_at_launch)
        printed = [line for line in _lines(self._console) if line and not line.startswith("\t")]
        complaints = [line for line in logged if _TROUBLE.search(line)] + printed
        quoted = list(dict.fromkeys(complaints))[:_QUOTED_LINES] or logged[-_QUOTED_LINES:] or ["(nothing)"]
        quotation = "".join(f"  {line[:400]}\n" for line in quoted)
        return (
            f"Kafka {what_happened}. It said:\n{quotation}"
            f"Put that right and start again. The whole story is in {self._log} and {self._console.name} beside it."
        )

    def _launch(self, arguments: Sequence[str | Path]) -> None:
        self._launched = time.monotonic()
        self._console.unlink(missing_ok=True)
        self._log_size_at_launch = self._log.stat().st_size if self._log.exists() else 0
        self.process = self._java.run(arguments, folder=self.folder, log=self._console)


def _lines(path: Path, offset: int = 0) -> list[str]:
    """Read a log's lines from `offset` on, or all of them if it has been rolled over since."""
    content = path.read_bytes() if path.exists() else b""
    has_rolled_over = len(content) < offset
    return content[0 if has_rolled_over else offset :].decode(errors="replace").splitlines()
