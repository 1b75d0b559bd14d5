"""Who can reach the client listener, and how: its address, password and certificate."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path

from rueda.operate.kafka.errors import BrokerUnavailable
from rueda_base.hosts import is_loopback

ADMIN_USER = "admin"


@dataclass(frozen=True)
class Access:
    """Where the client listener binds, and what guards it. Beyond loopback it needs a password and TLS."""

    host: str
    admin_password: str | None = field(repr=False)
    tls: tuple[Path, Path] | None

    def __post_init__(self) -> None:
        if self.admin_password == "":
            raise BrokerUnavailable("The admin password is empty. Give a real one, or none for an open broker.")
        if not is_loopback(self.host) and not (self.secure and self.tls):
            raise BrokerUnavailable(
                f"Listening on {self.host!r} lets other machines connect, which needs both an admin password and a "
                "TLS certificate. Give both, or listen on 127.0.0.1."
            )

    @property
    def secure(self) -> bool:
        return self.admin_password is not None

    @property
    def protocol(self) -> str:
        """Name Kafka's security protocol for the listener."""
        if self.secure:
            return "SASL_SSL" if self.tls else "SASL_PLAINTEXT"
        return "SSL" if self.tls else "PLAINTEXT"


def address(host: str, port: int) -> str:
    """Join a host and a port, with an IPv6 address in brackets."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def keystore(certificate: Path, key: Path) -> bytes:
    """Join a key and its chain in the one PEM file that Kafka wants. Check them first, so that a fault is clear."""
    try:
        key_pem, certificate_pem = key.read_bytes(), certificate.read_bytes()
    except OSError as error:
        raise BrokerUnavailable(
            f"Cannot read the TLS file {error.filename}: {error.strerror}. Check its path and permissions."
        ) from error
    if b"-----BEGIN PRIVATE KEY-----" not in key_pem:
        raise BrokerUnavailable(
            f"{key} is not an unencrypted PKCS#8 key in PEM, which is what Kafka reads. "
            f"Convert it with: openssl pkcs8 -topk8 -nocrypt -in {key.name} -out converted.pem"
        )
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key)
    except ssl.SSLError as error:
        raise BrokerUnavailable(
            f"{certificate} is not a certificate for the key {key}: {error}. "
            "Give a PEM chain that begins with the server's own certificate, and that certificate's key."
        ) from error
    return key_pem if certificate_pem == key_pem else key_pem + b"\n" + certificate_pem
