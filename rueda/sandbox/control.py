"""A sandbox's calls over HTTP, for tests in other languages: `POST /sell` with the arguments as a JSON object."""

import hmac
import inspect
import re
import secrets
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import Any

from msgspec import json

from rueda.sandbox.sandbox import Sandbox
from rueda_base.decoding import UNREADABLE, why_unreadable
from rueda_base.errors import InputError

CALLS = (
    *("buy", "sell", "supervise", "send", "now", "advance", "book", "phase", "trades"),
    *("fund", "play", "move_price", "disconnect", "delay", "reject_next", "reset"),
)
MAX_BODY_BYTES = 65_536


class ControlServer(HTTPServer):
    """An HTTP server on loopback that takes one call at a time, from whoever has its `token`."""

    def __init__(self, sandbox: Sandbox) -> None:
        super().__init__(("127.0.0.1", 0), _Call)
        self.sandbox = sandbox
        self.token = secrets.token_hex(16)
        self.url = f"http://127.0.0.1:{self.server_port}/"


class _Call(BaseHTTPRequestHandler):
    """One request, whose path names a method of the sandbox and whose body gives the arguments."""

    server: ControlServer
    timeout = 10

    def do_POST(self) -> None:
        size = self.headers.get("Content-Length", "0")
        if not re.fullmatch(r"[0-9]{1,8}", size) or int(size) > MAX_BODY_BYTES:
            return self._answer(413, error=f"the body is limited to {MAX_BODY_BYTES} bytes")
        body = self.rfile.read(int(size))
        authorization = self.headers.get("Authorization", "")
        if not hmac.compare_digest(authorization.encode(), f"Bearer {self.server.token}".encode()):
            return self._answer(401, error="send `Authorization: Bearer` and the token that `rueda sandbox` printed")
        name = self.path.strip("/")
        if name not in CALLS:
            return self._answer(404, error=f"there is no such call; use one of {', '.join(CALLS)}")
        call = getattr(self.server.sandbox, name)
        try:
            arguments = json.decode(body or b"{}", type=dict[str, Any])
            if name == "advance" and "seconds" in arguments:
                arguments["to"] = timedelta(seconds=arguments.pop("seconds"))
            return self._answer(200, result=call(**arguments))
        except (AssertionError, InputError) as error:
            return self._answer(400, error=str(error))
        except UNREADABLE as error:
            return self._answer(400, error=f"the call cannot be read: {why_unreadable(error)}")
        except (TypeError, ValueError, AttributeError) as error:
            return self._answer(400, error=f"{error}; it takes {', '.join(inspect.signature(call).parameters)}")

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, since standard error is for the venue's own words."""

    def _answer(self, status: int, **content: Any) -> None:
        body = json.encode(content)
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
