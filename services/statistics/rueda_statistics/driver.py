"""Faust, set up so that it can be trusted with a transactional topic.

Faust builds its consumer three objects deep: the app makes a transport, which makes a consumer, which makes a thread.
Each is subclassed here only to reach the next.
"""

import asyncio
from typing import Any

import faust
from faust.transport.drivers import aiokafka as driver

from rueda_bus import aiokafka_internals as internals
from rueda_bus.connection import Connection


class _CommittedThread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: driver.Transport) -> Any:
        # Faust has no setting for this outside its exactly-once mode, and would count aborted trades.
        consumer = super()._create_worker_consumer(transport)
        internals.read_committed_only(consumer)
        return consumer


class _CommittedConsumer(driver.Consumer):
    def _new_consumer_thread(self) -> driver.AIOKafkaConsumerThread:
        return _CommittedThread(self, loop=self.loop, beacon=self.beacon)


class _CommittedTransport(driver.Transport):
    Consumer = _CommittedConsumer


class CommittedApp(faust.App):
    """A Faust app whose consumer reads only committed records."""

    def _new_transport(self) -> Any:
        return _CommittedTransport(self.conf.broker_consumer, self)

    def _create_directories(self) -> None:
        """Create nothing: the table lives in memory and on Kafka, so it needs no folder."""


def new_app(name: str, connection: Connection) -> faust.App:
    """Return an app that logs in as `connection` does, with raw keys and values and no web server."""
    context = connection.ssl_context()
    credentials: Any = faust.SSLCredentials(context) if context else None
    if connection.user:
        credentials = faust.SASLCredentials(
            username=connection.user, password=connection.password, ssl_context=context, mechanism=connection.mechanism
        )
    return CommittedApp(
        name,
        loop=asyncio.get_running_loop(),
        broker=[f"kafka://{address.strip()}" for address in connection.bootstrap.split(",")],
        broker_credentials=credentials,
        store="memory://",
        key_serializer="raw",
        value_serializer="raw",
        web_enabled=False,
        topic_disable_leader=True,
        topic_allow_declare=False,
        table_standby_replicas=0,
        # A successor waits this long for a process that was killed. It is the least that brokers allow by default.
        broker_session_timeout=6,
        broker_heartbeat_interval=1,
        broker_check_crcs=False,
        stream_recovery_delay=0,
    )
