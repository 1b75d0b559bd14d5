"""The life of a local Kafka cluster: start, revive, stop."""

import secrets
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Self

import filelock

from rueda.operate.hosting.processes import advertised_host, stop_all
from rueda.operate.kafka.access import Access, address, keystore
from rueda.operate.kafka.cluster import Cluster, plan_cluster, save_cluster
from rueda.operate.kafka.errors import BrokerUnavailable
from rueda.operate.kafka.jars import classpath
from rueda.operate.kafka.java import Java
from rueda.operate.kafka.node import Node
from rueda.operate.kafka.probe import Probe
from rueda.operate.kafka.settings import node_settings

START_SECONDS = 300  # generous, because after a crash Kafka first checks its unflushed segments
STOP_SECONDS = 20


class LocalBroker:
    """Apache Kafka as child processes, with its data in `directory`.

    `admin_password` turns on SCRAM-SHA-512 and ACLs that deny by default, with `admin` as the super user. `tls` is a
    PEM certificate chain and its key. `port` is the first node's, and must be free; without it the last start's ports
    are kept where they still are. Any thread may call any method, and `stop` abandons a `start` that is under way.
    """

    def __init__(
        self,
        directory: Path,
        *,
        nodes: int = 1,
        admin_password: str | None = None,
        tls: tuple[Path, Path] | None = None,
        host: str = "127.0.0.1",
        port: int | None = None,
    ) -> None:
        if nodes not in (1, 3):
            raise BrokerUnavailable(
                f"A local broker cannot have {nodes} nodes. Use 1, or 3 to survive the loss of one."
            )
        if port is not None and not 1 <= port <= 65535:
            raise BrokerUnavailable(f"{port} is not a port. Give one from 1 to 65535, or none to have one chosen.")
        self.directory = directory.absolute()
        self._node_count = nodes
        self._access = Access(host, admin_password, tls)
        self._port = port
        self._cluster: Cluster | None = None
        self._nodes: list[Node] = []
        self._held_while_running = ExitStack()
        self._changing = threading.RLock()
        self._stop_requested = threading.Event()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def bootstrap(self) -> str:
        """Return `HOST:PORT` of each node, joined by commas."""
        if self._cluster is None:
            raise BrokerUnavailable("The broker has no address until it has started. Call start() first.")
        return ",".join(address(advertised_host(self._access.host), ports.client) for ports in self._cluster.ports)

    def pid(self, node: int = 0) -> int:
        """Return the id of a node's process."""
        process = self._nodes[node].process if self._nodes else None
        if process is None:
            raise BrokerUnavailable("The broker is not running. Call start() first.")
        return process.pid

    def start(self) -> None:
        """Return once every node answers clients. If it fails or is interrupted, no process is left."""
        with self._changing:
            if self._nodes:
                return
            try:
                self._start()
            except BaseException as error:
                self._shut_down(seconds=0)  # no client has written yet, and a half-started Kafka is slow to obey TERM
                if isinstance(error, OSError):
                    raise BrokerUnavailable(
                        f"Cannot run Kafka in {self.directory}: {error}. Use a writable folder on a disk with room."
                    ) from error
                raise

    def stop(self) -> None:
        """Stop every node, and make a `start` that is under way in another thread give up."""
        self._stop_requested.set()
        with self._changing:
            self._stop_requested.clear()
            self._shut_down(STOP_SECONDS)

    def revive(self, say: Callable[[str], None] = lambda text: None) -> list[int]:
        """Launch again each node that has died, without waiting for it to serve, and return their numbers."""
        with self._changing:
            return [number for number, node in enumerate(self._nodes) if node.revive(say)]

    def _start(self) -> None:
        access = self._access
        pem = keystore(*access.tls) if access.tls else None
        java = Java(classpath(self._abandon_if_stopped), ipv6=":" in access.host)
        self._claim_directory()
        self._held_while_running.callback(java.close)
        cluster = plan_cluster(
            self.directory, nodes=self._node_count, secure=access.secure, host=access.host, port=self._port
        )
        save_cluster(self.directory, cluster)
        node_password = secrets.token_hex(32)
        self._nodes = [Node(self.directory / f"node-{number}", java) for number in range(self._node_count)]
        for number, node in enumerate(self._nodes):
            node.configure(node_settings(cluster, number, access, node_password), pem)
        self._format(cluster)
        for node in self._nodes:
            node.begin_serving()
        with closing(Probe(cluster, access, node_password)) as probe:
            self._await_service(probe)
        self._cluster = cluster
        java.archive_classes_loaded_in(self._nodes[0].folder)

    def _claim_directory(self) -> None:
        self.directory.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.directory / "broker.lock", timeout=0, thread_local=False)
        try:
            self._held_while_running.enter_context(lock)
        except filelock.Timeout:
            raise BrokerUnavailable(
                f"Another broker is running in {self.directory}. Stop it, or use another directory."
            ) from None

    def _format(self, cluster: Cluster) -> None:
        """Format the storage of each node that has none, side by side."""
        blank = [node for node in self._nodes if not node.is_formatted]
        for node in blank:
            node.begin_formatting(cluster.id)
        deadline = time.monotonic() + START_SECONDS
        for node in blank:
            while node.is_running and time.monotonic() < deadline:
                self._pause()
            if node.is_running or not node.is_formatted:
                raise BrokerUnavailable(node.explain("could not format its storage"))

    def _await_service(self, probe: Probe) -> None:
        """Wait until each node listens, the admin has its password, and each node answers a client."""
        deadline = time.monotonic() + START_SECONDS

        def wait_until(condition: Callable[[], bool], subject: Node) -> None:
            while not condition():
                for node in self._nodes:
                    if not node.is_running:
                        raise BrokerUnavailable(node.explain("ended while starting"))
                if time.monotonic() > deadline:
                    problem = f"was not ready after {START_SECONDS} seconds ({probe.last_problem})"
                    raise BrokerUnavailable(subject.explain(problem))
                self._pause()

        for number, node in enumerate(self._nodes):
            wait_until(partial(probe.is_listening, number), node)
        if self._access.admin_password is not None:
            wait_until(partial(probe.set_admin_password, self._access.admin_password), self._nodes[0])
        for number, node in enumerate(self._nodes):
            wait_until(partial(probe.serves_clients, number), node)

    def _pause(self) -> None:
        time.sleep(0.02)
        self._abandon_if_stopped()

    def _abandon_if_stopped(self) -> None:
        if self._stop_requested.is_set():
            raise BrokerUnavailable("The broker was stopped while it was starting.")

    def _shut_down(self, seconds: float) -> None:
        """Stop the nodes, and only then release the directory. The broker counts as stopped from the first step."""
        nodes, self._nodes = self._nodes, []
        with self._held_while_running:
            stop_all([node.process for node in nodes if node.process is not None], seconds)
