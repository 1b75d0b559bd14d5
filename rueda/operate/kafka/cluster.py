"""What a broker's directory remembers from one start to the next: its identity, its size and its ports."""

import secrets
from pathlib import Path

import msgspec

from rueda.operate.hosting.processes import choose_port, free_port
from rueda.operate.kafka.errors import BrokerUnavailable
from rueda_base.decoding import decode_json
from rueda_base.private_files import write_private

LOOPBACK = "127.0.0.1"


class Ports(msgspec.Struct, frozen=True):
    """The ports of one node's three listeners."""

    client: int
    internal: int
    controller: int


class Cluster(msgspec.Struct, frozen=True):
    """The contents of `cluster.json`."""

    id: str
    secure: bool
    ports: list[Ports]


def plan_cluster(directory: Path, *, nodes: int, secure: bool, host: str, port: int | None) -> Cluster:
    """Return the cluster that `directory` holds, or a new one, on ports that are free now.

    `port` is the one asked for the first node's clients. Any other is the last start's, if it is still free.
    """
    previous = _load(directory)
    if previous is not None and len(previous.ports) != nodes:
        raise BrokerUnavailable(
            f"{directory} holds a Kafka of {len(previous.ports)} node(s), which cannot run as {nodes}. "
            f"Start it with {len(previous.ports)}, or use a new directory."
        )
    if previous is not None and previous.secure and not secure:
        raise BrokerUnavailable(
            f"{directory} holds a Kafka that asks for passwords, and starting it without one would open its data to "
            "every user of this machine. Start it secured, or use a new directory."
        )
    try:
        ports = [
            Ports(
                client=choose_port(port if node == 0 else None, old.client, host),
                internal=free_port(old.internal),
                controller=free_port(old.controller),
            )
            for node, old in enumerate(previous.ports if previous else [Ports(0, 0, 0)] * nodes)
        ]
    except OSError as error:
        raise BrokerUnavailable(
            f"Kafka cannot listen on {host}: {error.strerror}. Give an address of this machine and a port that is "
            "free, or no port to have one chosen."
        ) from error
    # Kafka's ids are 16 bytes in URL-safe base64, with no padding.
    return Cluster(id=previous.id if previous else secrets.token_urlsafe(16), secure=secure, ports=ports)


def save_cluster(directory: Path, cluster: Cluster) -> None:
    write_private(directory / "cluster.json", msgspec.json.encode(cluster))


def _load(directory: Path) -> Cluster | None:
    path = directory / "cluster.json"
    try:
        return decode_json(path.read_bytes(), Cluster)
    except FileNotFoundError:
        return None
    except msgspec.DecodeError as error:
        raise BrokerUnavailable(
            f"{path} is damaged: {error}. Restore it from a backup, or use a new directory."
        ) from error
