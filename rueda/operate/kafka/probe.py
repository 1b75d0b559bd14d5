"""The requests made of a starting cluster. Each is one short try, so the caller stays open to Ctrl-C."""

import socket

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, ScramCredentialInfo, ScramMechanism, UserScramCredentialUpsertion

from rueda.operate.hosting.processes import local_host
from rueda.operate.kafka.access import ADMIN_USER, Access, address
from rueda.operate.kafka.cluster import LOOPBACK, Cluster
from rueda.operate.kafka.settings import NODE_USER, Settings

_TRY_SECONDS = 1.0
_SCRAM_ITERATIONS = 4096


class Probe:
    """The client of a starting cluster. A request returns whether it succeeded, and `last_problem` says why not."""

    def __init__(self, cluster: Cluster, access: Access, node_password: str) -> None:
        self._cluster = cluster
        self._access = access
        self._node_password = node_password
        self._clients: dict[str, AdminClient] = {}
        self.last_problem = "it is not listening"

    def close(self) -> None:
        """Drop the clients, which closes their connections."""
        self._clients.clear()

    def is_listening(self, node: int) -> bool:
        """Tell whether the node's internal port takes a connection."""
        try:
            socket.create_connection((LOOPBACK, self._cluster.ports[node].internal), _TRY_SECONDS).close()
        except OSError:
            return False
        return True

    def set_admin_password(self, password: str) -> bool:
        """Set the admin's password over the wire, so that it is on no command line, in no file, and can be changed."""
        login = _login("PLAIN", NODE_USER, self._node_password) | {"security.protocol": "SASL_PLAINTEXT"}
        client = self._client(address(LOOPBACK, self._cluster.ports[0].internal), login)
        scheme = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, _SCRAM_ITERATIONS)
        change = UserScramCredentialUpsertion(ADMIN_USER, scheme, password.encode())
        try:
            client.alter_user_scram_credentials([change], request_timeout=3 * _TRY_SECONDS)[ADMIN_USER].result()
        except KafkaException as error:
            self.last_problem = str(error)
            return False
        return True

    def serves_clients(self, node: int) -> bool:
        """Tell whether the node answers a client, as a member of this cluster, and knows of all the others."""
        settings: Settings = {"security.protocol": self._access.protocol}
        if self._access.admin_password is not None:
            settings |= _login("SCRAM-SHA-512", ADMIN_USER, self._access.admin_password)
        if self._access.tls:
            # The peer is our own child, whose certificate may be from a private authority and for its public name.
            settings["enable.ssl.certificate.verification"] = "false"
            settings["ssl.endpoint.identification.algorithm"] = "none"
        client = self._client(address(local_host(self._access.host), self._cluster.ports[node].client), settings)
        try:
            metadata = client.list_topics(timeout=_TRY_SECONDS)
        except KafkaException as error:
            self.last_problem = str(error)
            return False
        self.last_problem = f"it sees {len(metadata.brokers)} node(s) of the cluster {metadata.cluster_id}"
        return metadata.cluster_id == self._cluster.id and len(metadata.brokers) == len(self._cluster.ports)

    def _client(self, server: str, settings: Settings) -> AdminClient:
        if server not in self._clients:
            quiet_and_eager: Settings = {"log_level": 0, "reconnect.backoff.ms": 20, "reconnect.backoff.max.ms": 100}
            self._clients[server] = AdminClient({"bootstrap.servers": server, **quiet_and_eager, **settings})
        return self._clients[server]


def _login(mechanism: str, user: str, password: str) -> Settings:
    return {"sasl.mechanism": mechanism, "sasl.username": user, "sasl.password": password}
