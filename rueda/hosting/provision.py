"""Creating a venue's topics, users and ACLs on any cluster. It is safe to repeat."""

import asyncio
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from typing import Any

from confluent_kafka import KafkaException
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from rueda.hosting.data import DataFolder
from rueda.hosting.topology import Grant, member_grants, venue_grants, venue_topics
from rueda_bus.connection import BusError, Connection
from rueda_bus.layout import ensure_topics
from rueda_gateway.doors.users import traders
from rueda_market.venue import Venue

_SECONDS = 30


def provision(connection: Connection, venue: Venue, data: DataFolder) -> list[str]:
    """Gives a line on each thing that it changed. Users and ACLs are made only if `connection` has a credential."""
    admitted = data.secrets().admitted
    created = asyncio.run(ensure_topics(connection, venue_topics(venue, admitted)))
    changes = [f"topic {name}" for name in created]
    grants = venue_grants(venue, admitted)
    passwords = data.issue_passwords([*grants, *traders(venue, admitted)]).passwords
    if connection.user:
        # Whoever has left the venue file keeps a password, and loses every right.
        former = {user: list[Grant]() for user in passwords if user != connection.user}
        changes += _grant(connection, former | grants, passwords)
    return changes


def admit_member(connection: Connection, name: str, data: DataFolder) -> None:
    """Gives a password and rights to a member that a supervisor has admitted."""
    passwords = data.issue_passwords([], admitted=[name]).passwords
    if connection.user:
        _grant(connection, {name: member_grants(name)}, passwords)


def admin_client(connection: Connection) -> AdminClient:
    """aiokafka cannot manage users or ACLs, so librdkafka does."""
    settings: dict[str, Any] = {"bootstrap.servers": connection.bootstrap, "security.protocol": connection.protocol}
    if connection.user:
        settings["sasl.mechanisms"] = "SCRAM-SHA-512"
        settings |= {"sasl.username": connection.user, "sasl.password": connection.password}
    if connection.ca_file:
        settings["ssl.ca.location"] = connection.ca_file
    return AdminClient(settings | {"log_level": 0})


def all_acls(admin: AdminClient) -> set[AclBinding]:
    anything: Any = None
    wanted = AclBindingFilter(
        ResourceType.ANY, anything, ResourcePatternType.ANY, anything, anything, AclOperation.ANY, AclPermissionType.ANY
    )
    return set(admin.describe_acls(wanted, request_timeout=_SECONDS).result())


def bindings(grants: Mapping[str, Iterable[Grant]]) -> set[AclBinding]:
    return {
        AclBinding(
            ResourceType[grant.resource],
            grant.name.rstrip("*"),
            ResourcePatternType.PREFIXED if grant.name.endswith("*") else ResourcePatternType.LITERAL,
            f"User:{user}",
            "*",
            AclOperation[grant.operation],
            AclPermissionType.ALLOW,
        )
        for user, own in grants.items()
        for grant in own
    }


def _grant(connection: Connection, grants: Mapping[str, list[Grant]], passwords: Mapping[str, str]) -> list[str]:
    admin = admin_client(connection)
    strength = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
    wanted = bindings(grants)
    principals = {f"User:{user}" for user in grants}

    def allowed() -> set[AclBinding]:
        acls = all_acls(admin)
        return {acl for acl in acls if acl.principal in principals and acl.permission_type == AclPermissionType.ALLOW}

    try:
        users = [UserScramCredentialUpsertion(user, strength, passwords[user].encode()) for user in grants]
        _finish(admin.alter_user_scram_credentials(list(users), request_timeout=_SECONDS))
        present = allowed()
        if wanted - present:
            _finish(admin.create_acls(list(wanted - present), request_timeout=_SECONDS))
        if present - wanted:
            _finish(admin.delete_acls([_filter_for(acl) for acl in present - wanted], request_timeout=_SECONDS))
        # Brokers learn of the change a moment after the controller has accepted it.
        deadline = time.monotonic() + _SECONDS
        while allowed() != wanted and time.monotonic() < deadline:
            time.sleep(0.05)
    except KafkaException as error:
        raise BusError(
            f"cannot set users and ACLs as {connection.user}: {error.args[0].str()}; "
            "the cluster needs SCRAM-SHA-512 and an authorizer, and this user must administer it"
        ) from error
    return [f"rights of {principal[5:]}" for principal in sorted({acl.principal for acl in wanted ^ present})]


def _filter_for(acl: AclBinding) -> AclBindingFilter:
    return AclBindingFilter(
        acl.restype, acl.name, acl.resource_pattern_type, acl.principal, acl.host, acl.operation, acl.permission_type
    )


def _finish(requests: Mapping[Any, Future[Any]]) -> None:
    for request in requests.values():
        request.result()
