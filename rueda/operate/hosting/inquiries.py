"""Two questions to a cluster that librdkafka cannot be asked, since a managed cluster may well refuse them.

librdkafka takes a refusal to show the ACLs for an empty list, and aborts the process at a refusal to show the users.
"""

from typing import Any

from aiokafka.errors import IncompatibleBrokerVersion, for_code
from confluent_kafka.admin import ScramMechanism

from rueda_bus import aiokafka_internals as internals
from rueda_bus.connection import BusError, Connection


class Refused(BusError):
    """The cluster would not answer. The message is Kafka's name for the error, such as `SecurityDisabled`."""


async def require_acls_shown(connection: Connection) -> None:
    """Raise `Refused` unless the cluster shows its ACLs to this login."""
    await _ask(connection, internals.acls_request())


async def scram_users(connection: Connection) -> dict[str, list[ScramMechanism]]:
    """Return each user, with the mechanisms for which it has a password."""
    answer = await _ask(connection, internals.scram_users_request())
    return {user: [ScramMechanism(mechanism) for mechanism, *_ in held] for user, _, _, held, _ in answer.users}


async def _ask(connection: Connection, request: Any) -> Any:
    """Send a request to any broker, and return its answer unless that is a refusal."""
    async with connection.open(connection.consumer()) as consumer:
        client = internals.client_of(consumer)
        try:
            answer = await client.send(client.get_random_node(), request)
        except IncompatibleBrokerVersion:
            raise Refused("UnsupportedVersion") from None
    if answer.error_code:
        raise Refused(for_code(answer.error_code).__name__)
    return answer
