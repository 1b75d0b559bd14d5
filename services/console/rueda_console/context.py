"""What all of the console's connections share: the sources, who each user is, and the way to the venue."""

import asyncio
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass
from datetime import date
from functools import partial

from rueda_bus.writer import Writer
from rueda_console.host import Host
from rueda_console.replays import Replays
from rueda_console.sources.account import Account
from rueda_console.sources.base import Pool
from rueda_console.sources.clock import Clock
from rueda_console.sources.oversight import Supervision
from rueda_schemas import Report, topics
from rueda_server.gate import Gate, Quota
from rueda_server.signed_out import SignedOut

ANSWER_SECONDS = 20


@dataclass(frozen=True)
class User:
    """A member or an officer who has signed in. It sees what Kafka's ACLs would let its own credential read."""

    name: str
    roles: tuple[str, ...]

    @property
    def is_officer(self) -> bool:
        return "member" not in self.roles

    @property
    def sees_counterparties(self) -> bool:
        return "supervisor" in self.roles or "general_manager" in self.roles

    @property
    def sees_whole_fund(self) -> bool:
        return self.sees_counterparties or "delegate" in self.roles


class ConsoleContext:
    """The console's shared state. What it opens is closed with `stack`."""

    def __init__(self, host: Host, stack: AsyncExitStack) -> None:
        self.host = host
        self.pool = Pool(host)
        self.gate = Gate(host.settings.max_connections, "[console] max_connections")
        self.replays = stack.enter_context(closing(Replays(host)))
        self._writer = stack.push_async_exit(Writer(host.connection))
        stack.push_async_callback(self.pool.close)
        self._signed_out = SignedOut(host.signed_out_file)

    def quota_of(self, name: str) -> Quota:
        """Return the limit on a user's connections."""
        return Quota(name, self.host.settings.connections_per_user, "[console] connections_per_user")

    async def today(self) -> date:
        """Return the venue's date."""
        return (await self.pool.when_ready(Clock)).now.date()

    async def user_named(self, name: str) -> User | None:
        """Return a user with its roles, or None if it is neither a member nor an officer now."""
        roles = (await self.pool.when_ready(Supervision)).roles_of(name)
        return User(name, tuple(roles)) if roles else None

    async def user_of(self, token: str) -> User | None:
        """Return the user of a token, or None if the token is not valid or its user has no role."""
        name = None if token in self._signed_out else self.host.logins.user_of(token)
        return await self.user_named(name) if name else None

    def sign_out(self, token: str) -> None:
        """End a session. Only a valid token is remembered, so that strangers cannot fill the list."""
        if self.host.logins.user_of(token):
            self._signed_out.add(token)

    async def send(self, user: User, command: bytes) -> Report:
        """Put a command on the user's own topic, where the gateway judges it as any other. Return its answer."""
        inbox = topics.control_of(user.name) if user.is_officer else topics.orders_of(user.name)
        async with asyncio.timeout(ANSWER_SECONDS):
            account = await self.pool.when_ready(Account, await self.today(), user.name)
            return await account.answers.send(command, partial(self._writer.write, inbox))
