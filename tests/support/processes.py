"""Services as separate processes, for tests that kill and freeze them."""

import json
import signal
from contextlib import suppress
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from rueda.operate.hosting.processes import free_port, spawn, stop
from tests.support.live import MORNING, RUEDA, wait_for

_open = build_opener(ProxyHandler({})).open


def fetch(url):
    try:
        return _open(url, timeout=2).read().decode()
    except HTTPError as error:
        return error.read().decode()


class Served:
    def __init__(self, name, venue_file, bootstrap, folder, test_clock=True):
        self.name = name
        self.folder = folder
        self.log = folder / f"{name}.log"
        self._port = free_port()
        self._command = [*RUEDA, "serve", name, "--venue", venue_file, "--bootstrap", bootstrap, "--data", folder]
        self._command += ["--status", str(self._port), *(["--clock", MORNING.isoformat()] if test_clock else [])]
        self.process = None

    def start(self, *options):
        self.process = spawn([*self._command, *options], log=self.log)
        return self

    def partitions(self):
        with suppress(OSError):
            return json.loads(fetch(f"http://127.0.0.1:{self._port}/health"))
        return []

    def states(self):
        return {each["state"] for each in self.partitions()}

    def become(self, state, seconds=90):
        wait_for(lambda: self.states() == {state}, seconds)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def stop(self):
        if self.process is not None:
            stop(self.process)

    def corrupt_snapshots(self):
        """Gives how many files it spoiled."""
        files = [path for path in self.folder.glob(f"snapshots/{self.name}-*/*") if path.stat().st_size > 64]
        for path in files:
            content = path.read_bytes()
            path.write_bytes(content[:32] + bytes(byte ^ 0x55 for byte in content[32:]))
        return len(files)


def are_serving(processes):
    """Whether each partition is active in one of them."""
    seen = [(each["partition"], each["state"]) for process in processes for each in process.partitions()]
    return bool(seen) and all((partition, "active") in seen for partition, _ in seen)
