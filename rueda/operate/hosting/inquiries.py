"""Two questions to a cluster that librdkafka cannot be asked, since a managed cluster may well refuse them.

librdkafka takes a refusal to show the ACLs for an empty list, and aborts the process at a refusal to show the users.
"""

from typing import Any

from aiokafka.errors import IncompatibleBrokerVersion, for_code
from aiokafka.protocol.admin import DescribeAclsRequest
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import CompactArray, CompactString, Int8, Int16, Int32, Schema, TaggedFields
from confluent_kafka.admin import ScramMechanism

from rueda_bus.connection import BusError, Connection

_TEXT = CompactString("utf-8")
_TAGS = ("tags", TaggedFields)


class Refused(BusError):
    """Its words are Kafka's name for the error, such as `SecurityDisabled`."""


async def require_acls_shown(connection: Connection) -> None:
    # Every field of the filter is "any", which Kafka writes as 1 or as null.
    await _ask(connection, DescribeAclsRequest(1, None, 1, None, None, 1, 1))


async def scram_users(connection: Connection) -> dict[str, list[ScramMechanism]]:
    """Each user, with the mechanisms for which it has a password."""
    answer = await _ask(connection, _DescribeUsers())
    return {user: [ScramMechanism(each[0]) for each in held] for user, _, _, held, _ in answer.users}


async def _ask(connection: Connection, request: Any) -> Any:
    async with connection.open(connection.consumer()) as consumer:
        client = consumer._client
        try:
            answer = await client.send(client.get_random_node(), request)
        except IncompatibleBrokerVersion:
            raise Refused("UnsupportedVersion") from None
    if answer.error_code:
        raise Refused(for_code(answer.error_code).__name__)
    return answer


class _UsersAnswer(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 50, 0
    _HELD = CompactArray(("mechanism", Int8), ("iterations", Int32), _TAGS)
    _USERS = CompactArray(("user", _TEXT), ("error_code", Int16), ("message", _TEXT), ("held", _HELD), _TAGS)
    SCHEMA = Schema(("throttle", Int32), ("error_code", Int16), ("message", _TEXT), ("users", _USERS), _TAGS)


class _Users(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 50, 0, True, _UsersAnswer
    SCHEMA = Schema(("users", CompactArray(("name", _TEXT), _TAGS)), _TAGS)


class _DescribeUsers(Request[_Users]):  # type: ignore[misc]
    """DescribeUserScramCredentials, which aiokafka lacks. With no names it asks for every user."""

    API_KEY = 50

    def build(self, request_struct_class: Any) -> Any:
        # Null means the same as an empty list, but Kafka leaves it unanswered when it refuses.
        return request_struct_class([], {})
