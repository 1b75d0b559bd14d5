"""Creating a venue's topics, users and ACLs on any cluster. It is safe to repeat."""

import asyncio
import time
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from confluent_kafka import KafkaException
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ConfigResource,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialDeletion,
    UserScramCredentialUpsertion,
)

from rueda.hosting.data import AUDITOR, DataFolder
from rueda.hosting.topology import Grant, member_grants, venue_grants, venue_topics
from rueda_access.users import traders
from rueda_base.errors import InputError
from rueda_bus.connection import BusError, Connection, Unreachable
from rueda_bus.topics_admin import Topic, ensure_topics
from rueda_market.venue import Venue
from rueda_schemas import topics

_SECONDS = 30
_STRENGTH = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
# librdkafka calls the cluster a broker.
_KAFKAS_OWN = ((ResourceType.BROKER, "kafka-cluster"), (ResourceType.TOPIC, "__transaction_state"))


def provision(
    connection: Connection, venue: Venue, data: DataFolder, reset_passwords: bool = False, acls_only: bool = False
) -> list[str]:
    """Gives a line on each thing that it changed. Users and ACLs are made only if `connection` has a credential."""
    admitted = data.secrets().admitted
    grants = venue_grants(venue, admitted)
    created = asyncio.run(_ensure_venue_topics(connection, venue, admitted))
    changes = [f"topic {name}" for name in created]
    if connection.user and not (reset_passwords or acls_only):
        _require_own_passwords(connection, grants, data)
    passwords = data.issue_passwords([*grants, *traders(venue, admitted)]).passwords
    if connection.user:
        # Whoever has left the venue file keeps a password, and loses every right.
        former = {user: list[Grant]() for user in passwords if user != connection.user}
        changes += _grant(connection, former | grants, {} if acls_only else passwords)
        changes += _close_cluster(connection)
        changes += ["every user's password"] if reset_passwords else []
    return changes


def admit_member(connection: Connection, name: str, data: DataFolder) -> None:
    """Gives a password and rights to a member that a supervisor has admitted."""
    passwords = data.issue_passwords([], admitted=[name]).passwords
    if connection.user:
        _grant(connection, {name: member_grants(name)}, passwords)


def revoke_member(connection: Connection, name: str, data: DataFolder, acls_only: bool = False) -> None:
    """Undoes `admit_member`. The password is forgotten, so a member that returns gets a new one."""
    if name not in data.secrets().admitted:
        raise InputError(f"{data.secrets_file} has no admitted member {name!r}; if the venue file names it, edit that")
    if connection.user:
        _grant(connection, {name: []}, {} if acls_only else data.secrets().passwords)
    if connection.user and not acls_only:
        admin, deletion = admin_client(connection), UserScramCredentialDeletion(name, ScramMechanism.SCRAM_SHA_512)
        with as_admin(connection):
            _finish(admin.alter_user_scram_credentials([deletion], request_timeout=_SECONDS))
    data.forget(name)


def set_password(connection: Connection, user: str, password: str) -> None:
    change = UserScramCredentialUpsertion(user, _STRENGTH, password.encode())
    admin = admin_client(connection)
    with as_admin(connection):
        _finish(admin.alter_user_scram_credentials([change], request_timeout=_SECONDS))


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


async def _ensure_venue_topics(connection: Connection, venue: Venue, admitted: list[str]) -> list[str]:
    """A sender that has left keeps its reports, which need a partition for each matcher like anyone's."""
    async with connection.open(connection.consumer()) as consumer:
        reports = [name for name in await consumer.topics() if name.startswith("reports.")]
    kept = [Topic(name, topics.FIRST_MATCHER_PARTITION + venue.partitions) for name in reports]
    return await ensure_topics(connection, [*kept, *venue_topics(venue, admitted)])


def _require_own_passwords(connection: Connection, users: Iterable[str], data: DataFolder) -> None:
    """Setting the passwords of another folder would lock out every member and service."""
    admin, known = admin_client(connection), data.secrets().passwords
    with as_admin(connection):
        described: Any = admin.describe_user_scram_credentials(request_timeout=_SECONDS)
        present = described.result().keys() & set(users)
    foreign = sorted(present - known.keys())
    if not foreign and AUDITOR in present and not asyncio.run(_signs_in(connection.as_user(AUDITOR, known[AUDITOR]))):
        foreign = [AUDITOR]
    if foreign:
        raise InputError(
            f"the cluster already has the user {foreign[0]}, and {data.secrets_file} does not hold its password; name "
            "the venue's folder with --data, or replace every password with `rueda provision --reset-passwords`"
        )


async def _signs_in(connection: Connection) -> bool:
    with suppress(Unreachable):
        async with connection.open(connection.consumer()):
            return True
    return False


@contextmanager
def as_admin(connection: Connection) -> Iterator[None]:
    try:
        yield
    except KafkaException as error:
        raise BusError(
            f"cannot administer Kafka as {connection.user}: {error.args[0].str()}; "
            "the cluster needs SCRAM-SHA-512 and an authorizer, and this user must administer it"
        ) from error


def _grant(connection: Connection, grants: Mapping[str, list[Grant]], passwords: Mapping[str, str]) -> list[str]:
    admin = admin_client(connection)
    wanted = bindings(grants)
    principals = {f"User:{user}" for user in grants}

    def allowed() -> set[AclBinding]:
        acls = all_acls(admin)
        return {acl for acl in acls if acl.principal in principals and acl.permission_type == AclPermissionType.ALLOW}

    with as_admin(connection):
        if passwords:
            users = [UserScramCredentialUpsertion(user, _STRENGTH, passwords[user].encode()) for user in grants]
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
    return [f"rights of {principal[5:]}" for principal in sorted({acl.principal for acl in wanted ^ present})]


def unguarded(acls: Iterable[AclBinding]) -> list[tuple[ResourceType, str]]:
    """Those of Kafka's own resources that have no ACL, and so are anyone's under `allow.everyone.if.no.acl.found`."""
    guarded = {(acl.restype, acl.name) for acl in acls}
    return [each for each in _KAFKAS_OWN if each not in guarded]


def configs(admin: AdminClient, kind: ResourceType, names: list[str]) -> dict[str, dict[str, str]]:
    asked = admin.describe_configs([ConfigResource(kind, name) for name in names], request_timeout=_SECONDS)
    return {each.name: {key: entry.value for key, entry in answer.result().items()} for each, answer in asked.items()}


def broker_config(admin: AdminClient) -> dict[str, str]:
    [config] = configs(admin, ResourceType.BROKER, [str(min(admin.list_topics(timeout=_SECONDS).brokers))]).values()
    return config


def _close_cluster(connection: Connection) -> list[str]:
    """One ACL on a resource shuts out everyone else, the brokers too unless they are super users."""
    admin = admin_client(connection)
    with as_admin(connection):
        open_to_all = unguarded(all_acls(admin))
        if not open_to_all or "super.users" not in broker_config(admin):
            return []
        right: Any = (
            ResourcePatternType.LITERAL,
            f"User:{connection.user}",
            "*",
            AclOperation.ALL,
            AclPermissionType.ALLOW,
        )
        _finish(admin.create_acls([AclBinding(*each, *right) for each in open_to_all], request_timeout=_SECONDS))
    return [f"the cluster's own ACL, which leaves it to {connection.user} and the super users"]


def _filter_for(acl: AclBinding) -> AclBindingFilter:
    return AclBindingFilter(
        acl.restype, acl.name, acl.resource_pattern_type, acl.principal, acl.host, acl.operation, acl.permission_type
    )


def _finish(requests: Mapping[Any, Future[Any]]) -> None:
    for request in requests.values():
        request.result()
