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
    name: Name
    member: Name
    # Text or whole numbers. As a union, the venue file's reader would take "007" for 7.
    accounts: Annotated[tuple[Any, ...], Meta(min_length=1)]

    @property
    def login(self) -> str:
        # No member's or officer's name has an @, so none that is admitted later can take this one.
        return f"{self.name}@{self.member}"


class DoorSettings(Strict, kw_only=True):
    cancel_on_disconnect: bool = False
    max_connections: Annotated[int, Meta(ge=1, le=50_000)] = 1000
    # Of the web pages that may use the Primary API. "loopback" stands for any on the browser's own machine.
    allowed_origins: tuple[str, ...] = ("loopback",)
    users: tuple[_Customer, ...] = ()


@dataclass(frozen=True)
class User:
    """`accounts` is None for a member's own user, which reaches them all. `limits` are its member's."""

    name: str
    member: str
    accounts: frozenset[str] | None = None
    limits: SenderLimits = field(default_factory=SenderLimits, compare=False)

    def quota(self, setting: str) -> Quota:
        """One of the settings under `[limits]`. It is the member's, unless its name says that it is for each user."""
        holder = self.name if setting.endswith("_per_user") else self.member
        return Quota(holder, getattr(self.limits, setting), f"[limits] {setting}")

    @property
    def connection_quotas(self) -> tuple[Quota, Quota]:
        return self.quota("connections_per_user"), self.quota("connections_per_member")

    def require_within(self, setting: str, count: int, what: str, fix: str) -> None:
        """`count` is how many there would be if the request were granted."""
        most = getattr(self.limits, setting)
        if most is not None and count > most:
            raise RequestRejected("limit_exceeded", f"{self.quota(setting).refusal(what)}; {fix}")

    def reaches(self, account: str) -> bool:
        return self.accounts is None or account in self.accounts

    def require(self, account: str) -> str:
        if not self.reaches(account):
            own = ", ".join(sorted(self.accounts or ())[:10])
            raise RequestRejected(
                "not_authorised", f"{self.name} has no access to the account {quoted(account)}; use {own}"
            )
        return account


def door_settings(venue: Venue) -> DoorSettings:
    settings = venue.section("doors", DoorSettings)
    seen = set()
    for user in settings.users:
        if user.login in seen:
            raise InputError(f"{venue.path} [doors]: the user {user.login} is there twice; keep one")
        if not all(type(each) in (str, int) and 1 <= len(str(each)) <= 64 for each in user.accounts):
            raise InputError(
                f"{venue.path} [doors]: write each account of {user.login} in quotes, in 1 to 64 characters"
            )
        seen.add(user.login)
    return settings


def traders(venue: Venue, admitted: Iterable[str]) -> dict[str, User]:
    """Everyone who may send orders through a door, by the name that each signs in with."""
    members = [*venue.members, *admitted]
    users = {name: User(name, name, limits=venue.limits_of(name)) for name in members}
    for each in door_settings(venue).users:
        if each.member not in members:
            raise InputError(f"{venue.path} [doors]: the user {each.name} is of {each.member}, which is not a member")
        accounts = frozenset(map(str, each.accounts))
        users[each.login] = User(each.login, each.member, accounts, venue.limits_of(each.member))
    return users
