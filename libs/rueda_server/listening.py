"""Where a program takes connections from people, and with what certificate."""

import errno
import socket
import ssl
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from rueda_base.errors import InputError
from rueda_base.hosts import is_loopback

# `rest` carries the WebSocket too.
DEFAULT_PORTS = {"fix": 9880, "rest": 8080, "console": 8000}


@dataclass(frozen=True)
class Listening:
    """`ports` is by the names in `DEFAULT_PORTS`. `tls` is a PEM certificate chain and its key."""

    host: str = "127.0.0.1"
    ports: Mapping[str, int] = field(default_factory=dict)
    tls: tuple[Path, Path] | None = None

    def check(self) -> None:
        if not self.tls and not is_loopback(self.host):
            raise InputError(
                f"listening on {self.host!r} lets other machines connect, and their passwords need TLS; "
                "give --tls-cert and --tls-key, or listen on 127.0.0.1"
            )

    def bind(self, name: str) -> socket.socket:
        """A listening socket, for a `Gate` to serve."""
        self.check()
        _allow_many_files()
        port = self.ports.get(name, DEFAULT_PORTS[name])
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            return socket.create_server((self.host, port), family=family, backlog=1024)
        except OSError as error:
            fix = f"choose another with --listen {name}=PORT" if error.errno == errno.EADDRINUSE else "check --host"
            raise InputError(f"cannot listen on port {port} of {self.host}: {error.strerror}; {fix}") from None

    def ssl_context(self) -> ssl.SSLContext | None:
        if self.tls is None:
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(*self.tls)
        except OSError as error:
            certificate, key = self.tls
            raise InputError(f"cannot use {certificate} and {key} as a PEM certificate and its key: {error}") from None
        return context


def _allow_many_files() -> None:
    """The usual limit of 1024, or 256 on macOS, is fewer than the connections that a port takes."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 10_240 if hard < 0 else min(hard, 131_072)), hard))
