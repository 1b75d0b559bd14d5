"""Kafka clients with the settings that exactly-once needs. None of the library's defaults is right."""

import asyncio
import logging
import os
import ssl
from collections.abc import AsyncIterator, Awaitable, Iterable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from aiokafka import AIOKafkaClient, AIOKafkaConsumer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaConnectionError, KafkaError

from rueda_base.errors import InputError
from rueda_base.hosts import is_loopback
from rueda_bus import aiokafka_internals as internals
from rueda_bus.batches import Batches
from rueda_bus.producer import MAX_BATCH_BYTES, Producer

REQUEST_TIMEOUT_MS = 5000
_RETRY_MS = 2
# How long Kafka may hold an empty fetch. A seek or a resume takes effect only when the fetch under way has returned.
BRISK_FETCH_MS = 100
# The same for a consumer that never seeks, pauses or asks anything. Each empty fetch costs it and the broker some CPU.
IDLE_FETCH_MS = 2000

DEFAULT_MECHANISM = "SCRAM-SHA-512"
PLAIN = "PLAIN"
MECHANISMS = (DEFAULT_MECHANISM, "SCRAM-SHA-256", PLAIN)
# Each of these fields is also a variable of the environment: `ca_file` is RUEDA_KAFKA_CA_FILE, and so on.
_TEXT_FIELDS = ("user", "password", "mechanism", "ca_file", "cert_file", "key_file", "key_password")

Started = TypeVar("Started")


class BusError(Exception):
    """Kafka cannot be used as asked, and trying again will not help. The message names the fix."""


class Unreachable(BusError):
    """Nothing answered, or the credentials were refused. Kafka's clients cannot tell which."""


# Errors after which it is worth trying again.
PASSING = (KafkaError, OSError, TimeoutError, Unreachable)


@dataclass(frozen=True)
class Connection:
    """Where a cluster is, and who connects to it.

    A login is a `user` with a `password`, a client certificate, or both. `ca_file` and `cert_file` turn on TLS, as
    does `tls` with the system's CAs. Without `key_file`, the certificate's own file holds its key.
    """

    bootstrap: str
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    tls: bool = False
    mechanism: str = DEFAULT_MECHANISM
    cert_file: str | None = None
    key_file: str | None = None
    key_password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.mechanism not in MECHANISMS:
            raise InputError(
                f"Rueda cannot log in to Kafka with {self.mechanism!r}; "
                f"set RUEDA_KAFKA_MECHANISM to one of {', '.join(MECHANISMS)}"
            )
        if (self.key_file or self.key_password) and not self.cert_file:
            raise InputError("a client's key for Kafka needs its certificate; name it with RUEDA_KAFKA_CERT_FILE")
        if self._shows_password:
            _require_loopback(host for host, _ in self._addresses())

    @classmethod
    def from_environment(cls, bootstrap: str) -> "Connection":
        """Build a connection from the RUEDA_KAFKA_ variables, since a command line is visible to every local user."""
        given = {name: value for name in _TEXT_FIELDS if (value := read_variable(name))}
        if "password" not in given:
            if "mechanism" in given:
                raise InputError("RUEDA_KAFKA_MECHANISM is set, so set RUEDA_KAFKA_USER and RUEDA_KAFKA_PASSWORD too")
            given.pop("user", None)
        tls = read_variable("tls") or "0"
        if tls.lower() not in ("0", "1", "false"):
            raise InputError(f"RUEDA_KAFKA_TLS is {tls!r}; set it to 1 for TLS, or to 0")
        connection = cls(bootstrap, tls=tls == "1", **given)
        try:
            connection.ssl_context()
        except Unreachable as error:
            # At start, trying again would not help.
            raise InputError(str(error)) from None
        return connection

    def environment(self) -> dict[str, str]:
        """Return the variables that give a child process this login.

        Every variable is there, even if empty, so that the child inherits none of its parent's.
        """
        values = {name: getattr(self, name) for name in _TEXT_FIELDS}
        values["mechanism"] = self.mechanism if self.password else None
        values["tls"] = "1" if self.tls else None
        return {_variable(name): value or "" for name, value in values.items()}

    def as_user(self, user: str | None, password: str | None) -> "Connection":
        return replace(self, user=user, password=password)

    @property
    def has_login(self) -> bool:
        return bool(self.user or self.cert_file)

    @property
    def uses_scram(self) -> bool:
        """Return whether it logs in with SCRAM, the only kind of login whose users can be made through Kafka."""
        return bool(self.user) and self.mechanism != PLAIN

    @property
    def is_encrypted(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @property
    def protocol(self) -> str:
        """Return Kafka's name for the security protocol, such as SASL_SSL."""
        transport = "SSL" if self.is_encrypted else "PLAINTEXT"
        return f"SASL_{transport}" if self.user else transport

    def ssl_context(self) -> ssl.SSLContext | None:
        """Return the context for TLS, or None if TLS is off.

        The files are read for each client, so a renewed certificate is used with no restart.
        """
        if not self.is_encrypted:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise Unreachable(
                f"cannot use {self.ca_file} as Kafka's CA ({error.strerror}); RUEDA_KAFKA_CA_FILE names a PEM file"
            ) from None
        if self.cert_file:
            try:
                # With no password at all, OpenSSL would ask for one on the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, self.key_password or "")
            except OSError as error:
                raise Unreachable(
                    f"cannot use the certificate {self.cert_file} with the key in {self.key_file or 'that file'} "
                    f"({error.strerror}); RUEDA_KAFKA_CERT_FILE and RUEDA_KAFKA_KEY_FILE name a matching pair in PEM, "
                    "and an encrypted key needs the right RUEDA_KAFKA_KEY_PASSWORD"
                ) from None
        return context

    def settings(self) -> dict[str, Any]:
        """Return the keyword arguments with which any aiokafka client reaches the cluster and logs in."""
        settings: dict[str, Any] = {"bootstrap_servers": self.bootstrap, "security_protocol": self.protocol}
        if self.is_encrypted:
            settings["ssl_context"] = self.ssl_context()
        if self.user:
            settings["sasl_mechanism"] = self.mechanism
            settings["sasl_plain_username"] = self.user
            settings["sasl_plain_password"] = self.password
        return settings

    def consumer(self, **options: Any) -> AIOKafkaConsumer:
        """Return a new consumer that reads only committed records, belongs to no group, and never skips an offset."""
        internals.replace_batch_reader(Batches)
        defaults = {
            "isolation_level": "read_committed",
            "enable_auto_commit": False,
            "auto_offset_reset": "none",
            "request_timeout_ms": REQUEST_TIMEOUT_MS,
            "fetch_max_wait_ms": BRISK_FETCH_MS,
            "retry_backoff_ms": 20,
            # How often its fetcher wakes for no reason.
            "consumer_timeout_ms": IDLE_FETCH_MS,
        }
        return AIOKafkaConsumer(**self.settings(), **defaults | options)

    def producer(self, transactional_id: str | None = None, **options: Any) -> Producer:
        """Return a new idempotent producer, which is transactional too if it is given an id."""
        # Back-to-back transactions wait on this back-off and on `retry_backoff_ms`, by default over 100 ms.
        internals.shorten_transaction_backoff()
        defaults = {
            "transactional_id": transactional_id,
            "enable_idempotence": True,
            "retry_backoff_ms": _RETRY_MS if transactional_id else 20,
            "request_timeout_ms": REQUEST_TIMEOUT_MS,
            "max_batch_size": MAX_BATCH_BYTES,
        }
        return Producer(**self.settings(), **defaults | options)

    def admin(self) -> AIOKafkaAdminClient:
        return AIOKafkaAdminClient(**self.settings(), request_timeout_ms=30_000)

    async def start(self, client: Any) -> None:
        """Start a client, or else stop it and raise. If Kafka was not reached, the error names the likely cause."""
        try:
            await self._check_brokers()
            await client.start()
        except BaseException as error:
            await stop(client)
            if isinstance(error, KafkaConnectionError):
                await self._check_certificate()
                raise Unreachable(
                    f"cannot reach Kafka at {self.bootstrap}; check that it runs, and {self._suspect_login()}"
                ) from error
            raise

    async def _check_brokers(self) -> None:
        """Refuse a cluster that would be sent a clear password beyond loopback.

        A broker on loopback can name others that are not, and a client would send them the password too.
        """
        if not self._shows_password:
            return
        client = AIOKafkaClient(**self.settings(), request_timeout_ms=REQUEST_TIMEOUT_MS)
        try:
            await client.bootstrap()
            _require_loopback(broker.host for broker in client.cluster.brokers())
        finally:
            await client.close()

    @property
    def _shows_password(self) -> bool:
        """Return whether the password would travel in the clear."""
        return bool(self.user) and self.mechanism == PLAIN and not self.is_encrypted

    def _addresses(self) -> list[tuple[str, str]]:
        """Return the host and port of each broker in `bootstrap`."""
        addresses = []
        for address in self.bootstrap.split(","):
            host, colon, port = address.strip().rpartition(":")
            # With no colon, `rpartition` leaves the whole host in `port`.
            addresses.append((host.strip("[]"), port) if colon else (port, "9092"))
        return addresses

    def _suspect_login(self) -> str:
        """Return the words that tell an operator what to check about the login."""
        suspects = []
        if self.user:
            suspects.append(f"the password of {self.user}, and that the cluster takes {self.mechanism}")
        if self.cert_file:
            suspects.append(f"that it trusts the certificate {self.cert_file}")
        return ", and ".join(suspects) or "whether it needs credentials"

    async def _check_certificate(self) -> None:
        """Try a TLS handshake alone, since the library reports a refused certificate as it does a wrong password."""
        if context := self.ssl_context():
            host, port = self._addresses()[0]
            with suppress(OSError, ValueError):
                try:
                    opening = asyncio.open_connection(host, int(port), ssl=context)
                    _, writer = await asyncio.wait_for(opening, 2)
                    writer.close()
                except ssl.SSLCertVerificationError as error:
                    raise Unreachable(
                        f"the certificate of Kafka at {self.bootstrap} is refused: {error.verify_message}; name its "
                        "CA with RUEDA_KAFKA_CA_FILE. Since Python 3.13 a CA needs the extension keyUsage=keyCertSign"
                    ) from error

    @asynccontextmanager
    async def open(self, client: Started) -> AsyncIterator[Started]:
        """Start a client for the length of a `with` block, and stop it afterwards."""
        await self.start(client)
        try:
            yield client
        finally:
            await stop(client)

    def open_consumer(self, uncommitted: bool = False, **options: Any) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
        """Open a new consumer for a `with` block. An `uncommitted` one sees past open transactions, to the true end."""
        isolation = "read_uncommitted" if uncommitted else "read_committed"
        return self.open(self.consumer(isolation_level=isolation, **options))


def read_variable(name: str) -> str | None:
    """Return the environment's value for one field of a `Connection`, or None if it is unset or empty."""
    return os.environ.get(_variable(name)) or None


def _variable(name: str) -> str:
    return f"RUEDA_KAFKA_{name.upper()}"


def _require_loopback(hosts: Iterable[str]) -> None:
    for host in hosts:
        if not is_loopback(host):
            raise InputError(
                f"PLAIN would send the password to {host} unencrypted; turn on TLS with RUEDA_KAFKA_TLS=1 or "
                "RUEDA_KAFKA_CA_FILE"
            )


async def stop(client: Any) -> None:
    """Stop any client within a second. The library's own `stop` has no deadline, and hangs on a frozen broker."""
    if not await _closes_in_time(client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop()):
        internals.abandon(client)
        await _closes_in_time(internals.client_of(client).close())


async def _closes_in_time(closing: Awaitable[None]) -> bool:
    """Give `closing` half a second, cancel it if it is not done by then, and return whether it succeeded."""
    # It has a task of its own, since it may wait on futures that were cancelled just now, and would pass that on.
    task = asyncio.ensure_future(closing)
    # Asking for the exception keeps asyncio from logging it.
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    await asyncio.wait([task], timeout=0.5)
    task.cancel()
    return task.done() and not task.cancelled() and task.exception() is None


def describe(error: BaseException) -> str:
    """Return an error's words with those of its causes, since the library's own are often only "unexpected error"."""
    if not (words := str(error)):
        return type(error).__name__
    cause = describe(error.__cause__) if error.__cause__ else ""
    return words if cause in words else f"{words}: {cause}"


def quiet_library_logs() -> None:
    """Silence aiokafka, which logs each retry as an error. What fails for good is raised, and reported then."""
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
