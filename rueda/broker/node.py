"""One Kafka process and its folder."""

import re
import subprocess
from collections.abc import Sequence
from pathlib import Path

from rueda.broker.java import Java
from rueda.broker.settings import DATA_FOLDER, KEYSTORE_FILE, LOG_FILE, LOGGING, Settings, as_properties
from rueda_bus.private_files import write_private

_QUOTED_LINES = 8
_TROUBLE = re.compile(r" (ERROR|FATAL) |^(Caused by: )?[\w.$]+(Exception|Error)\b")


class Node:
    def __init__(self, folder: Path, java: Java) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.folder = folder
        self._java = java
        self._settings_file = folder / "server.properties"
        self._log = folder / LOG_FILE
        self._console = folder / "console.log"  # what Java itself says, before or outside Kafka's logging
        self._log_size_at_launch = 0

    @property
    def is_formatted(self) -> bool:
        return (self.folder / DATA_FOLDER / "meta.properties").exists()

    @property
    def is_running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def configure(self, settings: Settings, keystore: bytes | None) -> None:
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

    def explain(self, what_happened: str) -> str:
        """A message that quotes what the latest launch complained of."""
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
        self._console.unlink(missing_ok=True)
        self._log_size_at_launch = self._log.stat().st_size if self._log.exists() else 0
        self.process = self._java.run(arguments, folder=self.folder, log=self._console)


def _lines(path: Path, offset: int = 0) -> list[str]:
    content = path.read_bytes() if path.exists() else b""
    has_rolled_over = len(content) < offset
    return content[0 if has_rolled_over else offset :].decode(errors="replace").splitlines()
