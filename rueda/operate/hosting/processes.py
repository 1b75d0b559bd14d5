"""Child processes that stop when told to and do not outlive their parent, and ports for them to listen on."""

import contextlib
import errno
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from pathlib import Path

# Runs in the child and then becomes the real program, under the same pid. A `preexec_fn` would be shorter, but it
# can deadlock in a parent that has threads.
_DIE_WITH_PARENT = """\
import ctypes, os, signal, sys
PR_SET_PDEATHSIG = 1
ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
if os.getppid() != int(sys.argv[1]):
    sys.exit("the parent died before its child started")
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
os.execv(sys.argv[2], sys.argv[2:])
"""

# Outgoing connections take their ports from 32768 up on Linux, and from 49152 up on macOS and Windows.
_LISTENING_PORTS = range(20000, 32768)

MAX_LOG_BYTES = 10 * 2**20
_LOG_CHECK_SECONDS = 1


def spawn(
    args: Sequence[str | Path], *, log: Path, env: Mapping[str, str] | None = None, cwd: Path | None = None
) -> subprocess.Popen[bytes]:
    """Start a child that a terminal's Ctrl-C does not reach, with its output appended to `log`.

    `env`, if given, is the child's whole environment. On Linux the child is killed when this process ends, however
    it ends. A log that outgrows `MAX_LOG_BYTES` is moved to a file with `.1` after its name.
    """
    program = shutil.which(args[0], path=os.pathsep.join(os.get_exec_path(env)))
    if program is None:
        raise FileNotFoundError(errno.ENOENT, "No such program, or it is not executable", str(args[0]))
    command = [Path(program).absolute(), *args[1:]]
    log.parent.mkdir(parents=True, exist_ok=True)

    def launch(*prefix: str) -> subprocess.Popen[bytes]:
        with log.open("ab") as output:
            return subprocess.Popen(
                [*prefix, *command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=env,
                cwd=cwd,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )

    if sys.platform == "linux":
        prefix = (sys.executable, "-I", "-S", "-c", _DIE_WITH_PARENT, str(os.getpid()))
        process = _from_lasting_thread(lambda: launch(*prefix))
    else:
        process = launch()
    threading.Thread(target=_keep_log_small, args=(process, log), name="log-keeper", daemon=True).start()
    return process


def _keep_log_small(process: subprocess.Popen[bytes], log: Path) -> None:
    """Roll the child's log over whenever it outgrows the limit, until the child has ended."""
    while process.returncode is None:
        with contextlib.suppress(OSError):
            if log.stat().st_size > MAX_LOG_BYTES:
                _roll_over(log)
        time.sleep(_LOG_CHECK_SECONDS)


def _roll_over(log: Path) -> None:
    """Copy the log aside and empty it, since the child holds it open. A line written between the two is lost."""
    with log.open("r+b") as current:
        try:
            with log.with_name(f"{log.name}.1").open("wb") as older:
                shutil.copyfileobj(current, older)
        finally:
            # On a full disk the copy fails, and the room is needed all the more.
            current.truncate(0)


def _from_lasting_thread(launch: Callable[[], subprocess.Popen[bytes]]) -> subprocess.Popen[bytes]:
    """Launch a child from a thread that lasts as long as it does. Linux kills it when its starting *thread* ends."""
    started: Future[subprocess.Popen[bytes]] = Future()

    def launch_and_outlive() -> None:
        if not started.set_running_or_notify_cancel():
            return
        try:
            process = launch()
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(process)
        with contextlib.suppress(ChildProcessError):
            os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)  # WNOWAIT leaves the exit status to Popen

    try:
        threading.Thread(target=launch_and_outlive, name="child-keeper", daemon=True).start()
        return started.result()
    except BaseException:
        # Interrupted: the caller will never learn of this child, so nobody else can stop it.
        if not started.cancel() and started.exception() is None:
            stop(started.result(), seconds=0)
        raise


def stop(process: subprocess.Popen[bytes], seconds: float = 10) -> None:
    """Ask a child to end, and kill it after `seconds`, or at once if the wait is interrupted."""
    stop_all([process], seconds)


def stop_all(processes: Sequence[subprocess.Popen[bytes]], seconds: float = 10) -> None:
    """Ask several children to end, side by side, and kill those that are left after `seconds`."""
    deadline = time.monotonic() + seconds
    try:
        for process in processes:
            process.terminate()
            if sys.platform != "win32":
                process.send_signal(signal.SIGCONT)  # a frozen process cannot act on TERM
        for process in processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(max(0, deadline - time.monotonic()))
    finally:
        for process in processes:
            process.kill()
        for process in processes:
            process.wait()


def stop_on_signals() -> None:
    """Make SIGTERM and SIGHUP act as Ctrl-C does, and keep a second signal from cutting the clean-up short."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in numbers:
        # Under `nohup` a hang-up is ignored already, and stays so.
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, interrupt)


def choose_port(asked: int | None, last: int | None, host: str) -> int:
    """Return the port that was asked for, or raise `OSError` if it is taken. With none asked, prefer the last one."""
    if not asked:
        return free_port(last, host=host)
    # On POSIX this sets SO_REUSEADDR, as servers do, so the last run's closing connections do not count.
    socket.create_server((host, asked), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    return asked


def free_port(preferred: int | None = None, *, host: str = "127.0.0.1") -> int:
    """Return `preferred` if it is free, or else a port that no outgoing connection takes while its server restarts."""
    candidates = random.SystemRandom().sample(_LISTENING_PORTS, 200)
    for port in [preferred, *candidates] if preferred else candidates:
        try:
            _reserve(port, host, is_own=port == preferred)
        except OSError as error:
            if error.errno not in (errno.EADDRINUSE, errno.EACCES):
                raise
        else:
            return port
    first, last = _LISTENING_PORTS[0], _LISTENING_PORTS[-1]
    raise OSError(errno.EADDRINUSE, f"No port from {first} to {last} is free on {host}; stop what is holding them")


def _reserve(port: int, host: str, is_own: bool) -> None:
    """Keep a port for a minute by leaving a closed connection on it, since it looks free until its server starts.

    That stops the plain bind of another venue that is choosing ports, and not a server's, which sets SO_REUSEADDR.
    A port that `is_own` was this venue's last time, so the closing connections of that run must not count against it.
    """
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, is_own and sys.platform != "win32")
        listener.bind((host, port))
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.listen()
        with socket.create_connection((local_host(host), port), timeout=5):
            listener.accept()[0].close()


def local_host(host: str) -> str:
    """Return the address at which this machine reaches a server that listens on `host`."""
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)


def advertised_host(host: str) -> str:
    """Return what clients are told of a server that listens on `host`. "Every address" has to become a name."""
    return socket.gethostname() if host in ("0.0.0.0", "::") else host
