"""Child processes stop when told to and never outlive their parent, and each gets a port of its own."""

import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from rueda.operate.hosting.processes import MAX_LOG_BYTES, free_port, spawn, stop
from tests.support.live import wait_for

SLEEPER = [sys.executable, "-c", "import time; print('ready', flush=True); time.sleep(120)"]


def wait_for_output(process, log):
    while not log.read_bytes():
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.01)


def test_output_is_appended_and_the_exit_status_kept(tmp_path):
    log = tmp_path / "logs" / "child.log"
    program = "import os, sys; sys.exit(os.environ['WORD'])"
    for word in ("one", "two"):
        assert spawn([sys.executable, "-c", program], log=log, env={**os.environ, "WORD": word}).wait() == 1
    assert log.read_text().split() == ["one", "two"]


def test_a_running_childs_log_is_kept_small(tmp_path):
    log, older = tmp_path / "child.log", tmp_path / "child.log.1"
    older.write_text("from last week")
    program = f"""
import os, time
os.write(1, b"x" * {MAX_LOG_BYTES} + b"first")
while os.fstat(1).st_size:
    time.sleep(0.01)
os.write(1, b"second")
"""
    process = spawn([sys.executable, "-c", program], log=log)
    try:
        wait_for(lambda: process.poll() == 0)
    finally:
        stop(process)
    assert (older.read_bytes().lstrip(b"x"), log.read_bytes()) == (b"first", b"second")


def test_a_missing_program_raises(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        spawn([tmp_path / "absent"], log=tmp_path / "log")


def test_a_child_has_its_own_session_and_outlives_the_thread_that_asked_for_it(tmp_path):
    def spawn_and_see_it_run():
        child = spawn(SLEEPER, log=tmp_path / "log")
        wait_for_output(child, tmp_path / "log")
        return child

    with ThreadPoolExecutor() as pool:
        child = pool.submit(spawn_and_see_it_run).result()
    assert os.getsid(child.pid) == child.pid
    with pytest.raises(subprocess.TimeoutExpired):
        child.wait(0.2)
    stop(child)
    assert child.returncode == -signal.SIGTERM


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can signal a parent's death")
def test_a_child_dies_with_a_killed_parent(tmp_path):
    program = (
        "import pathlib, sys; from rueda.operate.hosting.processes import spawn;"
        f"child = spawn({SLEEPER!r}, log=pathlib.Path(sys.argv[1])); print(child.pid, flush=True); child.wait()"
    )
    with subprocess.Popen([sys.executable, "-c", program, tmp_path / "log"], stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        wait_for_output(parent, tmp_path / "log")
        parent.kill()
    # Not every container's init reaps orphans, so a zombie counts as dead.
    for _ in range(600):
        if not psutil.wait_procs([child], timeout=0.05)[1] or child.status() == psutil.STATUS_ZOMBIE:
            return
    child.kill()
    pytest.fail("the child outlived its parent")


def test_a_frozen_child_is_woken_to_end(tmp_path):
    program = "import signal, sys, time; signal.signal(15, lambda *_: sys.exit(7)); print(flush=True); time.sleep(120)"
    child = spawn([sys.executable, "-c", program], log=tmp_path / "log")
    wait_for_output(child, tmp_path / "log")
    child.send_signal(signal.SIGSTOP)
    os.waitpid(child.pid, os.WUNTRACED)
    stop(child)
    assert child.returncode == 7


def test_a_child_that_ignores_term_is_killed(tmp_path):
    program = "import signal, time; signal.signal(15, signal.SIG_IGN); print(flush=True); time.sleep(120)"
    child = spawn([sys.executable, "-c", program], log=tmp_path / "log")
    wait_for_output(child, tmp_path / "log")
    stop(child, seconds=0.05)
    assert child.returncode == -signal.SIGKILL


def test_ports_are_distinct_and_below_the_ephemeral_range():
    ports = {free_port() for _ in range(300)}
    assert len(ports) == 300
    assert max(ports) < 32768


def test_the_preferred_port_is_given_only_while_it_is_free():
    port = free_port()
    assert free_port(port) == port
    with socket.create_server(("127.0.0.1", port)):
        assert free_port(port) != port


def test_a_port_that_was_chosen_is_not_chosen_again_before_its_server_starts(monkeypatch):
    taken, other = free_port(), free_port()
    monkeypatch.setattr("random.SystemRandom.sample", lambda *_: [taken, other])
    with pytest.raises(OSError, match="No port"):
        free_port()
    socket.create_server(("127.0.0.1", taken)).close()
    assert free_port(taken) == taken
