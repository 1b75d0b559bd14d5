"""Creating a venue's topics, users and ACLs on any cluster. It is safe to repeat."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from confluent_kafka import KafkaException
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    ConfigSource,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialDeletion,
    UserScramCredentialUpsertion,
)

from rueda.client.data import AUDITOR, DataFolder
from rueda.operate.hosting.inquiries import Refused, require_acls_shown, scram_users
from rueda.operate.hosting.programs import Grant
from rueda.operate.hosting.topology import member_grants, venue_grants, venue_topics
from rueda_access.users import traders
from rueda_base.errors import InputError
from rueda_bus.connection import BusError, Connection, Unreachable
from rueda_bus.topics_admin import UNCLEAN_ELECTIONS, Topic, answer_topic, ensure_topics
from rueda_market.venue import Venue, check_names, load_venue

log = logging.getLogger(__name__)

_SECONDS = 30
_SCRAM = {"SCRAM-SHA-512": ScramMechanism.SCRAM_SHA_512, "SCRAM-SHA-256": ScramMechanism.SCRAM_SHA_256}
_SCRAM_ITERATIONS = 4096
_NO_USERS = "If the cluster keeps its users itself, make them there and run `rueda provision --acls-only`"
_NO_ACLS = "ACLs need an authorizer. If the cluster keeps them elsewhere, grant each user its rights there"
# librdkafka calls the cluster a broker.
_KAFKAS_OWN = ((ResourceType.BROKER, "kafka-cluster"), (ResourceType.TOPIC, "__transaction_state"))


class NotAdministered(BusError):
    """The cluster refused to let this login manage it."""


def load_with_admitted(venue_file: Path, data: DataFolder, admitted: Collection[str]) -> Venue:
    """Read a venue file, and record in the data folder the members that a supervisor has admitted besides."""
    venue = load_venue(venue_file, has_run=data.secrets_file.exists())
    check_names([*venue.members, *venue.officers, *admitted])
    data.issue_passwords([], admitted=admitted)
    return venue


def provision(
    connection: Connection, venue: Venue, data: DataFolder, reset_passwords: bool = False, acls_only: bool = False
) -> list[str]:
    """Bring a cluster in line with a venue, and return a line on each thing that was changed.

    ACLs are made only if the connection has a login, and users only if that login is by SCRAM.
    """
    admitted = data.secrets().admitted
    grants = venue_grants(venue, admitted)
    wanted = asyncio.run(_wanted_topics(connection, venue, admitted))
    created = asyncio.run(ensure_topics(connection, wanted))
    changes = [f"topic {name}" for name in created]
    changes += _forbid_unclean_elections(connection, {topic.name for topic in wanted} - set(created))
    makes_users = connection.uses_scram and not acls_only
    if makes_users and not reset_passwords:
        _require_own_passwords(connection, grants, data)
    passwords = data.issue_passwords([*grants, *traders(venue, admitted)]).passwords
    # Whoever has left the venue file keeps a password, and loses every right.
    former = {user: list[Grant]() for user in passwords if user != connection.user}
    if makes_users:
        set_passwords(connection, {user: passwords[user] for user in former | grants})
        if reset_passwords:
            changes.append("every user's password")
    if connection.has_login:
        changes += _grant(connection, former | grants)
    # Only the cluster knows the name that it gives to a certificate.
    if connection.user:
        changes += _close_cluster(connection)
    return changes


def provision_to_run(
    connection: Connection, venue: Venue, data: DataFolder, reset_passwords: bool, say: Callable[[str], None]
) -> None:
    """Provision a cluster, but go on without ACLs if it keeps its own users: the services then share one login."""
    try:
        provision(connection, venue, data, reset_passwords)
    except NotAdministered as error:
        if connection.uses_scram:
            raise
        say(f"No member was given its rights: {error}.")


def admit_member(connection: Connection, name: str, data: DataFolder) -> None:
    """Give a password and rights to a member that a supervisor has admitted."""
    passwords = data.issue_passwords([], admitted=[name]).passwords
    if connection.uses_scram:
        set_passwords(connection, {name: passwords[name]})
    if connection.has_login:
        _grant(connection, {name: member_grants(name)})


def revoke_member(connection: Connection, name: str, data: DataFolder, acls_only: bool = False) -> None:
    """Undo `admit_member`. The password is forgotten, so a member that returns gets a new one."""
    if name not in data.secrets().admitted:
        raise InputError(f"{data.secrets_file} has no admitted member {name!r}; if the venue file names it, edit that")
    if connection.has_login:
        _grant(connection, {name: []})
    if connection.uses_scram and not acls_only:
        admin = admin_client(connection)
        with as_admin(connection, _NO_USERS):
            for mechanism in asyncio.run(scram_users(connection)).get(name, ()):
                deletion = UserScramCredentialDeletion(name, mechanism)
                finish(admin.alter_user_scram_credentials([deletion], request_timeout=_SECONDS))
    data.forget(name)


def admin_client(connection: Connection) -> AdminClient:
    """Make an admin client of librdkafka, since aiokafka cannot manage users or ACLs."""
    settings = {
        "bootstrap.servers": connection.bootstrap,
        "security.protocol": connection.protocol,
        "ssl.ca.location": connection.ca_file,
        "ssl.certificate.location": connection.cert_file,
        "ssl.key.location": connection.key_file or connection.cert_file,
        "ssl.key.password": connection.key_password,
    }
    if connection.user:
        settings["sasl.mechanisms"] = connection.mechanism
        settings |= {"sasl.username": connection.user, "sasl.password": connection.password}
    given: dict[str, Any] = {key: value for key, value in settings.items() if value}
    # This explains a file that cannot be used, which librdkafka does not.
    connection.ssl_context()
    return AdminClient(given | {"log_level": 0})


def all_acls(admin: AdminClient) -> set[AclBinding]:
    """Read every ACL of the cluster."""
    anything: Any = None
    wanted = AclBindingFilter(
        ResourceType.ANY, anything, ResourcePatternType.ANY, anything, anything, AclOperation.ANY, AclPermissionType.ANY
    )
    return set(admin.describe_acls(wanted, request_timeout=_SECONDS).result())


def allowing_acls(admin: AdminClient) -> set[AclBinding]:
    """Read the cluster's ACLs but for those that deny, which a venue neither makes nor removes."""
    return {acl for acl in all_acls(admin) if acl.permission_type == AclPermissionType.ALLOW}


def bindings(grants: Mapping[str, Iterable[Grant]]) -> set[AclBinding]:
    """Turn each user's grants into Kafka's ACLs."""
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
        for user, rights in grants.items()
        for grant in rights
    }


async def _wanted_topics(connection: Connection, venue: Venue, admitted: list[str]) -> list[Topic]:
    """List the venue's topics, and the reports of senders that have left, which need each matcher's partition too."""
    async with connection.open(connection.consumer()) as consumer:
        reports = [name for name in await consumer.topics() if name.startswith("reports.")]
    return [*(answer_topic(name, venue.partitions) for name in reports), *venue_topics(venue, admitted)]


def _forbid_unclean_elections(connection: Connection, names: Collection[str]) -> list[str]:
    """Forbid unclean elections on existing topics. Earlier releases left that to the cluster's default."""
    if not names:
        return []
    admin = admin_client(connection)
    forbid = ConfigEntry(UNCLEAN_ELECTIONS, "false", incremental_operation=AlterConfigOpType.SET)
    lacking = [
        ConfigResource(ResourceType.TOPIC, name, incremental_configs=[forbid])
        for name, entries in _config_entries(admin, ResourceType.TOPIC, names).items()
        if UNCLEAN_ELECTIONS in entries and _needs_forbidding(entries[UNCLEAN_ELECTIONS])
    ]
    if not lacking:
        return []
    answers = admin.incremental_alter_configs(lacking, request_timeout=_SECONDS).values()
    refusals = [refusal for answer in answers if (refusal := answer.exception())]
    if refusals:
        reason = refusals[0].args[0].str()
        log.warning(f"Kafka refused {UNCLEAN_ELECTIONS}=false on {len(refusals)} topics ({reason}); run `rueda doctor`")
    changed = len(lacking) - len(refusals)
    return [f"{UNCLEAN_ELECTIONS}=false on {changed} of the topics"] if changed else []


def _needs_forbidding(entry: ConfigEntry) -> bool:
    """Tell whether the setting can be changed, and the topic does not itself have it as `false` yet."""
    is_topics_own = ConfigSource(entry.source) == ConfigSource.DYNAMIC_TOPIC_CONFIG
    return not entry.is_read_only and not (is_topics_own and entry.value == "false")


def set_passwords(connection: Connection, passwords: Mapping[str, str]) -> None:
    """Set each password for the connection's SCRAM mechanism, and for the other too if the user has one there.

    Kafka keeps a password for each mechanism, so an old one would otherwise go on working.
    """
    admin = admin_client(connection)
    chosen = _SCRAM[connection.mechanism]
    with as_admin(connection, _NO_USERS):
        held = asyncio.run(scram_users(connection))
        for mechanism in _SCRAM.values():
            strength = ScramCredentialInfo(mechanism, _SCRAM_ITERATIONS)
            users = [user for user in passwords if mechanism == chosen or mechanism in held.get(user, ())]
            if users:
                changes = [UserScramCredentialUpsertion(user, strength, passwords[user].encode()) for user in users]
                finish(admin.alter_user_scram_credentials(list(changes), request_timeout=_SECONDS))


def _require_own_passwords(connection: Connection, users: Iterable[str], data: DataFolder) -> None:
    """Refuse a cluster whose users came from another data folder. This folder's passwords would lock them out."""
    known = data.secrets().passwords
    with as_admin(connection, _NO_USERS):
        held = asyncio.run(scram_users(connection))
    foreign = sorted((held.keys() & set(users)) - known.keys())
    # Two folders may name the same users, so one of the passwords is tried.
    can_try_auditor = not foreign and _SCRAM[connection.mechanism] in held.get(AUDITOR, ())
    if can_try_auditor and not asyncio.run(signs_in(connection.as_user(AUDITOR, known[AUDITOR]))):
        foreign = [AUDITOR]
    if foreign:
        raise InputError(
            f"the cluster already has the user {foreign[0]}, and {data.secrets_file} does not hold its password; name "
            "the venue's folder with --data, or replace every password with `rueda provision --reset-passwords`"
        )


async def signs_in(connection: Connection) -> bool:
    """Tell whether the cluster lets this connection in."""
    with suppress(Unreachable):
        async with connection.open(connection.consumer()):
            return True
    return False


@contextmanager
def as_admin(connection: Connection, advice: str = "") -> Iterator[None]:
    """Turn a cluster's refusal within the block into `NotAdministered`, followed by the advice."""
    try:
        yield
    except (KafkaException, Refused) as error:
        cause = error.args[0].str() if isinstance(error, KafkaException) else error
        who = connection.user or connection.cert_file or "a user with no login"
        problem = f"cannot administer Kafka as {who}: {cause}; this takes an admin's login"
        raise NotAdministered(f"{problem}. {advice}" if advice else problem) from error


def _grant(connection: Connection, grants: Mapping[str, list[Grant]]) -> list[str]:
    """Make these users' rights exactly the ones given, and return a line for each user whose rights changed."""
    admin = admin_client(connection)
    wanted = bindings(grants)
    principals = {f"User:{user}" for user in grants}

    def allowed() -> set[AclBinding]:
        return {acl for acl in allowing_acls(admin) if acl.principal in principals}

    with as_admin(connection, _NO_ACLS):
        asyncio.run(require_acls_shown(connection))
        present = allowed()
        if wanted - present:
            finish(admin.create_acls(list(wanted - present), request_timeout=_SECONDS))
        if present - wanted:
            finish(admin.delete_acls([_filter_for(acl) for acl in present - wanted], request_timeout=_SECONDS))
        # Brokers learn of the change a moment after the controller has accepted it.
        deadline = time.monotonic() + _SECONDS
        while allowed() != wanted:
            if time.monotonic() > deadline:
                raise NotAdministered(f"Kafka accepted the ACLs, and does not show them as they were given. {_NO_ACLS}")
            time.sleep(0.05)
    return sorted({f"rights of {acl.principal.removeprefix('User:')}" for acl in wanted ^ present})


def unguarded(acls: Iterable[AclBinding]) -> list[tuple[ResourceType, str]]:
    """List Kafka's own resources that have no ACL, and so are anyone's under `allow.everyone.if.no.acl.found`."""
    guarded = {(acl.restype, acl.name) for acl in acls}
    return [resource for resource in _KAFKAS_OWN if resource not in guarded]


def _config_entries(admin: AdminClient, kind: ResourceType, names: Iterable[str]) -> dict[str, dict[str, ConfigEntry]]:
    """Read each resource's settings. One that a managed cluster refuses to describe has none."""
    asked = admin.describe_configs([ConfigResource(kind, name) for name in names], request_timeout=_SECONDS)
    return {resource.name: {} if answer.exception() else answer.result() for resource, answer in asked.items()}


def configs(admin: AdminClient, kind: ResourceType, names: list[str]) -> dict[str, dict[str, str]]:
    """Read each resource's settings, without those whose value the cluster hides."""
    return {
        name: {key: entry.value for key, entry in entries.items() if entry.value is not None}
        for name, entries in _config_entries(admin, kind, names).items()
    }


def _close_cluster(connection: Connection) -> list[str]:
    """Give Kafka's own resources an ACL for this admin, if they have none, which shuts out every other user.

    It would shut out the brokers too unless they are super users, so it is done only if the cluster has some.
    """
    admin = admin_client(connection)
    with as_admin(connection):
        open_to_all = unguarded(all_acls(admin))
        any_broker = str(min(admin.list_topics(timeout=_SECONDS).brokers))
        [broker] = _config_entries(admin, ResourceType.BROKER, [any_broker]).values()
        # Kafka lists `super.users` if it is set, and hides its value.
        if not open_to_all or "super.users" not in broker:
            return []
        user = f"User:{connection.user}"
        acls = [
            AclBinding(kind, name, ResourcePatternType.LITERAL, user, "*", AclOperation.ALL, AclPermissionType.ALLOW)
            for kind, name in open_to_all
        ]
        finish(admin.create_acls(acls, request_timeout=_SECONDS))
    return [f"the cluster's own ACL, which leaves it to {connection.user} and the super users"]


def _filter_for(acl: AclBinding) -> AclBindingFilter:
    return AclBindingFilter(
        acl.restype, acl.name, acl.resource_pattern_type, acl.principal, acl.host, acl.operation, acl.permission_type
    )


def finish(requests: Mapping[Any, Future[Any]]) -> None:
    """Wait for each answer to an admin's request, and raise the first refusal."""
    for request in requests.values():
        request.result()
