"""`rueda up` starts a venue again after its services die, and keeps its data from one run to the next."""

import json
import signal
import subprocess
from contextlib import contextmanager

import psutil
import pytest

from tests.support.live import RUEDA, json_lines, rueda, wait_for
from tests.support.processes import fetch

pytestmark = pytest.mark.kafka


@contextmanager
def up(folder, *options, stop=signal.SIGINT):
    address = folder / "rueda-data" / "connect.json"
    with subprocess.Popen(
        [*RUEDA, "up", "venue.toml", "--clock", "2026-04-15T11:00:00", *options], cwd=folder
    ) as process:
        try:
            wait_for(lambda: address.exists() or process.poll() is not None, 120)
            assert address.stat().st_mode & 0o777 == 0o600
            yield psutil.Process(process.pid), json.loads(address.read_text())
            children = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(stop)
            assert process.wait(60) == 0
        finally:
            process.kill()
    assert not address.exists()
    assert not any(child.is_running() for child in children)


def test_a_venue_outlives_its_services_and_keeps_its_data(tmp_path):
    def run(*arguments, code=0):
        return rueda(*arguments, code=code, cwd=tmp_path)

    run("init")
    assert "no venue is running" in run("book", "GGAL", code=2).stderr
    with up(tmp_path) as (process, address):
        assert "already running" in run("up", "venue.toml", code=2).stderr
        run("order", "sell", "GGAL", 10, 1000, "--member", "M1")
        next(child for child in process.children() if "matcher" in child.cmdline()).kill()
        assert "4 at 1,000" in run("order", "buy", "GGAL", 4, 1000, "--member", "M2").stdout
        run("order", "buy", "GGAL", 4, 2000, "--member", "M2", code=1)
        wait_for(
            lambda: 'reason="price_band",service="matcher"} 1.0' in fetch(address["services"]["matcher"] + "/metrics")
        )
    assert "1 trades" in run("replay", "--date", "2026-04-15").stdout

    venue_file = tmp_path / "venue.toml"
    wider = venue_file.read_text().replace("partitions = 2", "partitions = 3")
    venue_file.write_text(wider.replace('"M3"', '"M4"').replace('"B1"', '"B2"'))
    with up(tmp_path, "--secure", "--robots", "--no-doors", "--no-console", stop=signal.SIGTERM):
        wait_for(lambda: json_lines(run("book", "YPFD", "--json").stdout)[0]["bids"])
        run("supervise", "--user", "S1", "advance-clock", "2026-04-16T11:00:00")
        assert '"fill"' in run("tail", "reports.M1", "--no-follow", "--json").stdout
        wait_for(lambda: json_lines(run("book", "GGAL", "--json").stdout)[0]["at"].startswith("2026-04-16"))
        run("supervise", "--user", "S1", "add-issue", "NEW", "class=leader", "previous_close=10", "partition=2")
        run("order", "buy", "NEW", 1, 10, "--member", "M2")
        assert "so far" not in run("report", "--date", "2026-04-15").stdout
        assert "match the log" in run("replay", "--date", "2026-04-15").stdout
        assert "no such right" in run("order", "buy", "NEW", 1, 10, "--member", "M3", code=2).stderr
