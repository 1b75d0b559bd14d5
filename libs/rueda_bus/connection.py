"""Kafka clients with the settings that exactly-once needs. None of the library's defaults is right."""

import asyncio
import logging
import os
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import aiokafka.consumer.fetcher
import aiokafka.producer.sender
from aiokafka import AIOKafkaConsumer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaConnectionError, KafkaError
from aiokafka.helpers import create_ssl_context

from rueda_bus.batches import Batches
from rueda_bus.producer import MAX_BATCH_BYTES, Producer

REQUEST_TIMEOUT_MS = 5000
_RETRY_MS = 2
# A seek or a resume takes effect only when the fetch under way has returned.
BRISK_FETCH_MS = 100
# For a consumer that never seeks, pauses or asks anything. Each empty fetch costs it and the broker some CPU.
IDLE_FETCH_MS = 2000

Started = TypeVar("Started")


class BusError(Exception):
    """Kafka cannot be used as asked, and trying again will not help. The message names the fix."""


class Unreachable(BusError):
    """Nothing answered, or the credentials were refused: Kafka's clients cannot tell which."""


# Errors after which it is worth trying again.
PASSING = (KafkaError, OSError, TimeoutError, Unreachable)


@dataclass(frozen=True)
class Connection:
    """Where a cluster is, and who connects to it. `ca_file` turns on TLS, as does `tls` with the system's CAs."""

    bootstrap: str
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    tls: bool = False

    @classmethod
    def from_environment(cls, bootstrap: str) -> "Connection":
        """Credentials come from the environment, since a command line is visible to every local user."""
        get = os.environ.get
        user, password, ca_file = (get(f"RUEDA_KAFKA_{key}") or None for key in ("USER", "PASSWORD", "CA_FILE"))
        return cls(bootstrap, user if password else None, password, ca_file, get("RUEDA_KAFKA_TLS") == "1")

    def environment(self) -> dict[str, str]:
        values = {"USER": self.user, "PASSWORD": self.password, "CA_FILE": self.ca_file, "TLS": "1" * self.tls}
        return {f"RUEDA_KAFKA_{key}": value or "" for key, value in values.items()}

    def as_user(self, user: str | None, password: str | None) -> "Connection":
        return replace(self, user=user, password=password)

    @property
    def protocol(self) -> str:
        transport = "SSL" if self.tls or self.ca_file else "PLAINTEXT"
        return f"SASL_{transport}" if self.user else transport

    def settings(self) -> dict[str, Any]:
        """Keyword arguments for any aiokafka client."""
        settings: dict[str, Any] = {"bootstrap_servers": self.bootstrap, "security_protocol": self.protocol}
        if self.tls or self.ca_file:
            settings["ssl_context"] = create_ssl_context(cafile=self.ca_file)
        if self.user:
            settings |= {
                "sasl_mechanism": "SCRAM-SHA-512",
                "sasl_plain_username": self.user,
                "sasl_plain_password": self.password,
            }
        return settings

    def consumer(self, **options: Any) -> AIOKafkaConsumer:
        aiokafka.consumer.fetcher.MemoryRecords = Batches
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
        # Back-to-back transactions wait on these two back-offs, which together default to over 100 ms.
        aiokafka.producer.sender.BACKOFF_OVERRIDE = 0.001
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
        try:
            await client.start()
        except BaseException as error:
            await stop(client)
            if isinstance(error, KafkaConnectionError):
                await self._check_certificate()
                who = f"the password of {self.user}" if self.user else "whether it needs credentials"
                raise Unreachable(f"cannot reach Kafka at {self.bootstrap}; check that it runs, and {who}") from error
            raise

    async def _check_certificate(self) -> None:
        """The library reports a failed handshake as it does a wrong password, so this tries one by itself."""
        if context := self.settings().get("ssl_context"):
            host, _, port = self.bootstrap.split(",")[0].rpartition(":")
            with suppress(OSError, ValueError):
                try:
                    opening = asyncio.open_connection(host.strip("[]"), int(port), ssl=context)
                    (await asyncio.wait_for(opening, 2))[1].close()
                except ssl.SSLCertVerificationError as error:
                    raise Unreachable(
                        f"the certificate of Kafka at {self.bootstrap} is refused: {error.verify_message}; name its "
                        "CA with RUEDA_KAFKA_CA_FILE. Since Python 3.13 a CA needs the extension keyUsage=keyCertSign"
                    ) from error

    @asynccontextmanager
    async def open(self, client: Started) -> AsyncIterator[Started]:
        await self.start(client)
        try:
            yield client
        finally:
            await stop(client)


async def stop(client: Any) -> None:
    """The library's own `stop` has no deadline, and hangs on a frozen broker."""
    closing = asyncio.ensure_future(client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop())
    closing.add_done_callback(lambda done: done.cancelled() or done.exception())
    await asyncio.wait([closing], timeout=0.5)
    if not closing.done() or closing.cancelled() or closing.exception():
        closing.cancel()
        _sever(client)
        # In a task of its own, since it waits on futures that were cancelled just now, and would pass that on.
        last_try = asyncio.ensure_future(_inner(client).close())
        last_try.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.wait([last_try], timeout=0.5)
        last_try.cancel()


def describe(error: BaseException) -> str:
    """An error with its causes, since the library's own words are often only "unexpected error"."""
    words, cause = str(error), describe(error.__cause__) if error.__cause__ else ""
    return (words if cause in words else f"{words}: {cause}") if words else type(error).__name__


def quiet_library_logs() -> None:
    """aiokafka logs each retry as an error. What fails for good is raised, and we report that."""
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)


def _inner(client: Any) -> Any:
    return getattr(client, "client", None) or client._client


def _sever(client: Any) -> None:
    # An abandoned producer would go on retrying, and its attempt to initialise could fence its successor.
    sender = getattr(client, "_sender", None)
    if sender is not None:
        if sender.sender_task is not None:
            sender.sender_task.cancel()
        sender.client = None
