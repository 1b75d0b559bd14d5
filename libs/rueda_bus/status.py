"""What a service shows of itself: health, Prometheus metrics and logs as JSON lines."""

import logging
import sys
import threading
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from time import monotonic
from typing import Any, Literal

from msgspec import json
from prometheus_client import CONTENT_TYPE_LATEST, Counter, Gauge, Histogram, generate_latest

from rueda_bus.connection import describe, quiet_library_logs

log = logging.getLogger(__name__)

State = Literal["starting", "recovering", "active", "standby"]

# An active runner commits every second, so one that has not for this long is stuck.
_STUCK_SECONDS = 15
_REPEAT_LOG_SECONDS = 10
_LABELS = ("service", "partition")
_LAG = Gauge("rueda_lag_records", "Input records that are committed but not yet applied", _LABELS)
_ACTIVE = Gauge("rueda_active", "1 while this process runs the partition", _LABELS)
_EVENTS = Counter("rueda_outputs", "Records committed", _LABELS)
_RECOVERIES = Counter("rueda_recoveries", "Times that the state was rebuilt from the log", _LABELS)
_ERRORS = Counter("rueda_errors", "Errors after which the service tried again", _LABELS)
_HEALTHY = Gauge("rueda_healthy", "1 while the partition is working or standing by", _LABELS)
_REJECTIONS = Counter("rueda_rejections", "Commands rejected", (*_LABELS, "reason"))
_BUCKETS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5)
_COMMIT = Histogram("rueda_commit_seconds", "Time to write a step to Kafka", _LABELS, buckets=_BUCKETS)


class Status:
    """The state and the metrics of one partition of one service."""

    def __init__(self, service: str, partition: int) -> None:
        self.service, self.partition = service, partition
        self.labels: dict[str, Any] = {"service": service, "partition": partition}
        self.state: State = "starting"
        self.lag = 0
        # Counts the moments that leave much garbage to collect: changes of state, and checkpoints.
        self.turnovers = 0
        # Why it is not working, from an error until it works again.
        self.problem: str | None = None
        self._last_commit = monotonic()
        self._quiet_until = 0.0
        # Naming the labels creates the counter, so that the first error is a rise from zero.
        _ERRORS.labels(**self.labels)
        _HEALTHY.labels(**self.labels).set_function(lambda: self.is_healthy)

    @property
    def is_healthy(self) -> bool:
        """Return whether it is standing by, or is active and has committed lately."""
        return self.state == "standby" or (self.state == "active" and monotonic() - self._last_commit < _STUCK_SECONDS)

    def report(self) -> dict[str, Any]:
        """Return this partition's entry in the answer to `/health`."""
        report = self.labels | {"state": self.state, "lag": self.lag}
        if self.problem or (self.state == "active" and not self.is_healthy):
            report["problem"] = self.problem or f"nothing was committed for {_STUCK_SECONDS} s"
        return report

    def failed(self, error: BaseException) -> None:
        """Count an error after which the service will try again. The same error is logged only now and then."""
        _ERRORS.labels(**self.labels).inc()
        problem = describe(error)
        if problem != self.problem or monotonic() > self._quiet_until:
            self._quiet_until = monotonic() + _REPEAT_LOG_SECONDS
            log.warning("starting again after an error", extra=self.labels | {"error": problem})
        self.problem = problem

    def enter(self, state: State) -> None:
        """Move to `state`, and log it if it is a change. A problem is remembered only while recovering."""
        if state != self.state:
            self.state = state
            self.turnovers += 1
            self.problem = self.problem if state == "recovering" else None
            _ACTIVE.labels(**self.labels).set(1 if state == "active" else 0)
            _RECOVERIES.labels(**self.labels).inc(1 if state == "recovering" else 0)
            log.info(state, extra=self.labels)

    def working(self, lag: int = 0) -> None:
        """Note that the service is active. A program that commits nothing calls this every few seconds."""
        self._last_commit = monotonic()
        self.lag = lag
        self.problem = None
        self.enter("active")
        _LAG.labels(**self.labels).set(lag)

    def committed(self, records: int, lag: int, seconds: float) -> None:
        """Note that a step of so many `records` was written, and took `seconds`."""
        self.working(lag)
        _COMMIT.labels(**self.labels).observe(seconds)
        _EVENTS.labels(**self.labels).inc(records)

    def rejected(self, by_reason: Mapping[str | None, int]) -> None:
        """Count rejected commands by their reason."""
        for reason, count in by_reason.items():
            _REJECTIONS.labels(self.service, self.partition, reason).inc(count)


def serve_status(statuses: Sequence[Status], host: str, port: int) -> ThreadingHTTPServer:
    """Serve `/metrics` and `/health` from a thread, and return the server.

    `/health` answers 200 when every partition is working or standing by, and 503 otherwise.
    """

    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def do_GET(self) -> None:
            code, kind, body = 404, "text/plain", b"try /health or /metrics\n"
            if self.path == "/metrics":
                code, kind, body = 200, CONTENT_TYPE_LATEST, generate_latest()
            elif self.path == "/health":
                code = 200 if statuses and all(status.is_healthy for status in statuses) else 503
                kind = "application/json"
                body = json.encode([status.report() for status in statuses])
            self.send_response(code)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            pass

    server = ThreadingHTTPServer((host, port), Handler)
    threading.Thread(target=server.serve_forever, name="status", daemon=True).start()
    return server


class _JsonLines(logging.Formatter):
    """A formatter that writes a log record, with its `extra` fields, as one line of JSON."""

    _STANDARD = frozenset(vars(logging.makeLogRecord({}))) | {"message", "taskName"}

    def format(self, record: logging.LogRecord) -> str:
        line = {"at": datetime.fromtimestamp(record.created, UTC), "level": record.levelname.lower()}
        line |= {"message": record.getMessage()} | {k: v for k, v in vars(record).items() if k not in self._STANDARD}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.encode(line, enc_hook=str).decode()


def log_as_json() -> None:
    """Send this process's logs to standard error, as JSON lines."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines())
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
    quiet_library_logs()
