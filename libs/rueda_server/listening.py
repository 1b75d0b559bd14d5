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
    """The address and ports to listen on. `ports` overrides `DEFAULT_PORTS`; `tls` is a PEM chain and its key."""

    host: str = "127.0.0.1"
    ports: Mapping[str, int] = field(default_factory=dict)
    tls: tuple[Path, Path] | None = None

    def check(self) -> None:
        """Refuse to take passwords from other machines without TLS."""
        if not self.tls and not is_loopback(self.host):
            raise InputError(
                f"listening on {self.host!r} lets other machines connect, and their passwords need TLS; "
                "give --tls-cert and --tls-key, or listen on 127.0.0.1"
            )

    def bind(self, name: str) -> socket.socket:
        """Open the listening socket of one of the ports in `DEFAULT_PORTS`, for a `Gate` to serve."""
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
        """Load the certificate and its key, or return None if there is no TLS."""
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
    """Raise the limit on open files, if allowed. The usual 1024, or 256 on macOS, is too few for a port."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        # A negative hard limit means that there is none.
        wanted = 10_240 if hard < 0 else min(hard, 131_072)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
