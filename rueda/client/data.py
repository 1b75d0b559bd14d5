"""A venue's data folder: how to reach the venue while it runs, and the secrets that outlast it."""

import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout
from msgspec import DecodeError, Struct, json
from msgspec.structs import replace

from rueda_base.decoding import decode_json
from rueda_base.errors import InputError
from rueda_base.private_files import write_private
from rueda_bus.connection import DEFAULT_MECHANISM, PLAIN, Connection, read_variable
from rueda_server.logins import hash_password, read_logins, updated_logins

ADMIN = "admin"
CLEARING = "clearing"
# The venue's own users have a dot, which no member's or officer's name can.
AUDITOR = "rueda.auditor"

Shape = TypeVar("Shape")


def service_user(name: str) -> str:
    """Return the Kafka user that a service logs in as."""
    return f"rueda.{name}"


class Address(Struct, kw_only=True, omit_defaults=True):
    """The content of `connect.json`, which says how to reach a running venue. It lists only the doors that are open."""

    format: int
    bootstrap: str
    # Whether Kafka asks for a password.
    secure: bool
    tls: bool = False
    ca_file: str | None = None
    mechanism: str = DEFAULT_MECHANISM
    cert_file: str | None = None
    key_file: str | None = None
    fix: str | None = None
    rest: str | None = None
    websocket: str | None = None
    console: str | None = None
    passwords: dict[str, str]
    officers: dict[str, list[str]]
    # Each service's health and metrics endpoint.
    services: dict[str, str]


class Secrets(Struct, kw_only=True):
    """The content of `secrets.json`: the password of each user, the venue's own among them."""

    format: int = 1
    passwords: dict[str, str] = {}
    # Members that the venue file does not name: robots, and those that a supervisor admitted.
    admitted: list[str] = []
    # Whether the local broker in this folder asks for passwords.
    secure: bool = False

    def of_people(self) -> dict[str, str]:
        """Return the passwords without those of the services, the auditor and the administrator."""
        return {name: password for name, password in self.passwords.items() if "." not in name and name != ADMIN}


class DataFolder:
    """The folder that `--data` names. Nothing is made or read until it is asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.address_file = self.path / "connect.json"
        self.secrets_file = self.path / "secrets.json"
        self.logins_file = self.path / "logins.json"
        # While it exists, `rueda up` is asked to restart its Kafka.
        self.restart_request = self.path / "restart-kafka"
        self.kafka = self.path / "kafka"
        self.archives = self.path / "archives"
        self.logs = self.path / "logs"
        self.snapshots = self.path / "snapshots"

    def create(self) -> None:
        """Make the folder if it is not there, for its owner alone."""
        self.path.mkdir(parents=True, exist_ok=True, mode=0o700)

    def lock(self) -> FileLock:
        """Return the lock of whoever runs the venue or its broker. Entering it raises `Timeout` if another holds it."""
        return FileLock(self.path / "venue.lock", timeout=0, thread_local=False)

    def is_running(self) -> bool:
        """Tell whether a venue runs here. `connect.json` alone does not, since one that was killed leaves it behind."""
        if not self.address_file.exists():
            return False
        try:
            with self.lock():
                return False
        except Timeout:
            return True

    def address(self) -> Address:
        """Read how to reach the venue, or raise if none is running."""
        if not self.is_running():
            advice = "start one with `rueda up VENUE.toml`, or point at one with --data or --bootstrap"
            raise InputError(f"no venue is running in {self.path}; {advice}")
        return _read(self.address_file, Address)

    def connection(self, user: str) -> Connection:
        """Return the way to the venue's Kafka as that user.

        The folder holds only the secrets that Rueda made. Any other comes from the environment.
        """
        address = self.address()
        connection = Connection(
            address.bootstrap,
            ca_file=address.ca_file,
            tls=address.tls,
            mechanism=address.mechanism,
            cert_file=address.cert_file,
            key_file=address.key_file,
            key_password=read_variable("key_password") if address.cert_file else None,
        )
        if not address.secure:
            return connection
        if address.mechanism == PLAIN:
            if not read_variable("password"):
                advice = "give one in RUEDA_KAFKA_USER and RUEDA_KAFKA_PASSWORD"
                raise InputError(f"the cluster at {address.bootstrap} keeps its own users; {advice}")
            return connection.as_user(read_variable("user") or user, read_variable("password"))
        password = self.secrets().passwords.get(user)
        if password is None:
            raise InputError(f"{self.secrets_file} has no credential for {user}; run `rueda provision`")
        return connection.as_user(user, password)

    def secrets(self) -> Secrets:
        """Read the folder's secrets. A folder that is new has none."""
        return _read(self.secrets_file, Secrets) if self.secrets_file.exists() else Secrets()

    def issue_passwords(self, users: Iterable[str], admitted: Iterable[str] = (), secure: bool = False) -> Secrets:
        """Generate a password for each user that has none, and change no other.

        `admitted` are users too, and are remembered as members that the venue file does not name.
        """
        self.create()
        with FileLock(self.path / "secrets.lock"):
            known = self.secrets()
            known.secure |= secure
            known.admitted = sorted({*known.admitted, *admitted})
            for user in [*users, *admitted]:
                known.passwords.setdefault(user, secrets.token_hex(16))
            _write(self.secrets_file, known)
            _write(self.logins_file, updated_logins(self.logins_file, known.of_people(), known.admitted))
        return known

    def forget(self, member: str) -> None:
        """Remove an admitted member and its password."""
        with FileLock(self.path / "secrets.lock"):
            known, logins = self.secrets(), read_logins(self.logins_file)
            logins.admitted = known.admitted = [name for name in known.admitted if name != member]
            known.passwords.pop(member, None)
            logins.hashes.pop(member, None)
            _write(self.logins_file, logins)
            _write(self.secrets_file, known)

    def choose_password(self, user: str, password: str) -> None:
        """Put a chosen password in place of the generated one, here and for the doors and the console."""
        with FileLock(self.path / "secrets.lock"):
            known, logins = self.secrets(), read_logins(self.logins_file)
            known.passwords[user] = password
            logins.hashes[user] = hash_password(password)
            _write(self.secrets_file, known)
            _write(self.logins_file, logins)
            if self.is_running():
                _write(self.address_file, replace(self.address(), passwords=known.of_people()))


def _read(path: Path, shape: type[Shape]) -> Shape:
    try:
        return decode_json(path.read_bytes(), shape)
    except DecodeError as error:
        raise InputError(f"{path} is damaged ({error}); restore it from a backup") from None


def _write(path: Path, content: Struct) -> None:
    write_private(path, json.format(json.encode(content)))
