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
    """One partition of one service."""

    def __init__(self, service: str, partition: int) -> None:
        self.service, self.partition = service, partition
        self.labels: dict[str, Any] = {"service": service, "partition": partition}
        self.state: State = "starting"
        self.lag = 0
        # Counts the moments that leave much garbage: recoveries and new days.
        self.turnovers = 0
        # Why it is not working, from an error until it works again.
        self.problem: str | None = None
        self._last_commit = monotonic()
        self._quiet_until = 0.0
        _ERRORS.labels(**self.labels)
        _HEALTHY.labels(**self.labels).set_function(lambda: self.is_healthy)

    @property
    def is_healthy(self) -> bool:
        return self.state == "standby" or (self.state == "active" and monotonic() - self._last_commit < _STUCK_SECONDS)

    def report(self) -> dict[str, Any]:
        silence = f"nothing was committed for {_STUCK_SECONDS} s" if self.state == "active" else None
        problem = self.problem or (None if self.is_healthy else silence)
        return self.labels | {"state": self.state, "lag": self.lag} | ({"problem": problem} if problem else {})

    def failed(self, error: BaseException) -> None:
        """It will try again. The same error is logged only now and then."""
        _ERRORS.labels(**self.labels).inc()
        problem = describe(error)
        if problem != self.problem or monotonic() > self._quiet_until:
            self._quiet_until = monotonic() + _REPEAT_LOG_SECONDS
            log.warning("starting again after an error", extra=self.labels | {"error": problem})
        self.problem = problem

    def enter(self, state: State) -> None:
        if state != self.state:
            self.state = state
            self.turnovers += 1
            self.problem = self.problem if state == "recovering" else None
            _ACTIVE.labels(**self.labels).set(state == "active")
            _RECOVERIES.labels(**self.labels).inc(state == "recovering")
            log.info(state, extra=self.labels)

    def working(self, lag: int = 0) -> None:
        """A program that commits nothing calls this every few seconds to stay healthy."""
        self._last_commit, self.lag, self.problem = monotonic(), lag, None
        self.enter("active")
        _LAG.labels(**self.labels).set(lag)

    def committed(self, records: int, lag: int, seconds: float) -> None:
        self.working(lag)
        _COMMIT.labels(**self.labels).observe(seconds)
        _EVENTS.labels(**self.labels).inc(records)

    def rejected(self, by_reason: Mapping[str | None, int]) -> None:
        for reason, count in by_reason.items():
            _REJECTIONS.labels(self.service, self.partition, reason).inc(count)


def serve_status(statuses: Sequence[Status], host: str, port: int) -> ThreadingHTTPServer:
    """`/health` answers 200 when every partition is active or standing by, and 503 otherwise."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def do_GET(self) -> None:
            code, kind, body = 404, "text/plain", b"try /health or /metrics\n"
            if self.path == "/metrics":
                code, kind, body = 200, CONTENT_TYPE_LATEST, generate_latest()
            elif self.path == "/health":
                code = 200 if statuses and all(status.is_healthy for status in statuses) else 503
                kind = "application/json"
                body = json.encode([each.report() for each in statuses])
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
    _STANDARD = frozenset(vars(logging.makeLogRecord({}))) | {"message", "taskName"}

    def format(self, record: logging.LogRecord) -> str:
        line = {"at": datetime.fromtimestamp(record.created, UTC), "level": record.levelname.lower()}
        line |= {"message": record.getMessage()} | {k: v for k, v in vars(record).items() if k not in self._STANDARD}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.encode(line, enc_hook=str).decode()


def log_as_json() -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines())
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
    quiet_library_logs()
