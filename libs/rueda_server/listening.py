"""Where a program takes connections from people, and with what certificate."""

import errno
import ipaddress
import socket
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from rueda_base.errors import InputError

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
        """A listening socket, for `asyncio`'s `create_server` or aiohttp's `SockSite`."""
        self.check()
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


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
