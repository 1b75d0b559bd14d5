"""Who may come in, and which accounts each reaches: `[doors]` in the venue file."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, Any

from msgspec import Meta

from rueda_access.errors import RequestRejected, quoted
from rueda_base.errors import InputError
from rueda_market.venue import SenderLimits, Venue
from rueda_schemas.base import Name, Strict
from rueda_server.gate import Quota

CLEARING = "clearing"


class _Customer(Strict, kw_only=True):
    """A member's customer, who signs in under a name of its own and reaches only some accounts."""

    name: Name
    member: Name
    # Text or whole numbers. As a union, the venue file's reader would take "007" for 7.
    accounts: Annotated[tuple[Any, ...], Meta(min_length=1)]

    @property
    def login(self) -> str:
        """Return the name that the customer signs in with."""
        # No member's or officer's name has an @, so none that is admitted later can take this one.
        return f"{self.name}@{self.member}"


class DoorSettings(Strict, kw_only=True):
    """The `[doors]` section of the venue file."""

    cancel_on_disconnect: bool = False
    max_connections: Annotated[int, Meta(ge=1, le=50_000)] = 1000
    # Of the web pages that may use the Primary API. "loopback" stands for any on the browser's own machine.
    allowed_origins: tuple[str, ...] = ("loopback",)
    users: tuple[_Customer, ...] = ()


@dataclass(frozen=True)
class User:
    """Someone who may sign in at a door: a member, one of its customers, or the clearing house.

    `accounts` is None for a member's own user, which reaches them all. `limits` are its member's.
    """

    name: str
    member: str
    accounts: frozenset[str] | None = None
    limits: SenderLimits = field(default_factory=SenderLimits, compare=False)

    def quota(self, setting: str) -> Quota:
        """Return a setting of `[limits]` as a quota. It is the member's, unless its name ends in `_per_user`."""
        holder = self.name if setting.endswith("_per_user") else self.member
        return Quota(holder, getattr(self.limits, setting), f"[limits] {setting}")

    @property
    def connection_quotas(self) -> tuple[Quota, Quota]:
        """Return the user's quota of connections and then its member's, as `Gate.admit` takes them."""
        return self.quota("connections_per_user"), self.quota("connections_per_member")

    def require_within(self, setting: str, count: int, what: str, fix: str) -> None:
        """Refuse a request that would bring `count` of something over a setting of `[limits]`.

        `what` names the things counted, and `fix` tells the client what to do about it.
        """
        most = getattr(self.limits, setting)
        if most is not None and count > most:
            raise RequestRejected("limit_exceeded", f"{self.quota(setting).refusal(what)}; {fix}")

    def reaches(self, account: str) -> bool:
        """Say whether the user may see and trade an account."""
        return self.accounts is None or account in self.accounts

    def require(self, account: str) -> str:
        """Return the account if the user reaches it, and otherwise raise `RequestRejected`."""
        if not self.reaches(account):
            examples = ", ".join(sorted(self.accounts or ())[:10])
            raise RequestRejected(
                "not_authorised", f"{self.name} has no access to the account {quoted(account)}; use {examples}"
            )
        return account


def door_settings(venue: Venue) -> DoorSettings:
    """Read and check the `[doors]` section of a venue file."""
    settings = venue.section("doors", DoorSettings)
    seen = set()
    for user in settings.users:
        if user.login in seen:
            raise InputError(f"{venue.path} [doors]: the user {user.login} is there twice; keep one")
        if not all(type(account) in (str, int) and 1 <= len(str(account)) <= 64 for account in user.accounts):
            raise InputError(
                f"{venue.path} [doors]: write each account of {user.login} in quotes, in 1 to 64 characters"
            )
        seen.add(user.login)
    return settings


def traders(venue: Venue, admitted: Iterable[str]) -> dict[str, User]:
    """Return everyone who may send orders through a door, by the name that each signs in with."""
    members = [*venue.members, *admitted]
    users = {name: User(name, name, limits=venue.limits_of(name)) for name in members}
    for user in door_settings(venue).users:
        if user.member not in members:
            raise InputError(f"{venue.path} [doors]: the user {user.name} is of {user.member}, which is not a member")
        accounts = frozenset(map(str, user.accounts))
        users[user.login] = User(user.login, user.member, accounts=accounts, limits=venue.limits_of(user.member))
    return users
