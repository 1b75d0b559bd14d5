"""What all of the console's connections share: the sources, who each user is, and the way to the venue."""

import asyncio
from contextlib import AsyncExitStack
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any

from rueda_bus.writer import Writer
from rueda_console.host import Host
from rueda_console.replays import Replays
from rueda_console.sources.account import Account
from rueda_console.sources.base import Kind, Pool
from rueda_console.sources.clock import Clock
from rueda_console.sources.oversight import Supervision
from rueda_schemas import Report, topics
from rueda_server.gate import Gate, Quota
from rueda_server.signed_out import SignedOut

ANSWER_SECONDS = 20


@dataclass(frozen=True)
class User:
    """It sees what Kafka's ACLs would let its own credential read."""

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
    def __init__(self, host: Host, stack: AsyncExitStack) -> None:
        self.host = host
        self.pool = Pool()
        self.gate = Gate(host.settings.max_connections, "[console] max_connections")
        self.replays = stack.enter_context(Replays(host))
        self._writer = stack.push_async_exit(Writer(host.connection))
        stack.push_async_callback(self.pool.close)
        self._signed_out = SignedOut(host.signed_out_file)

    def quota_of(self, name: str) -> Quota:
        return Quota(name, self.host.settings.connections_per_user, "[console] connections_per_user")

    def source(self, kind: type[Kind], *arguments: Any) -> Kind | None:
        """A source, once it is ready. Asking for it starts it, or keeps it running."""
        source = self.pool.get(_key(kind, arguments), partial(kind, *arguments))
        return source if source.ready.is_set() else None

    async def awaited(self, kind: type[Kind], *arguments: Any) -> Kind:
        return await self.pool.when_ready(_key(kind, arguments), partial(kind, *arguments))

    async def today(self) -> date:
        return (await self.awaited(Clock, self.host.connection)).now.date()

    async def user_named(self, name: str) -> User | None:
        """None for whoever is neither a member nor an officer now."""
        roles = (await self.awaited(Supervision, self.host.connection)).roles_of(name)
        return User(name, tuple(roles)) if roles else None

    async def user_of(self, token: str) -> User | None:
        name = None if token in self._signed_out else self.host.logins.user_of(token)
        return await self.user_named(name) if name else None

    def sign_out(self, token: str) -> None:
        if self.host.logins.user_of(token):
            self._signed_out.add(token)

    async def send(self, user: User, command: bytes) -> Report:
        """Puts a command on the user's own topic, where the gateway judges it as any other, and gives its answer."""
        inbox = topics.control_of(user.name) if user.is_officer else topics.orders_of(user.name)
        async with asyncio.timeout(ANSWER_SECONDS):
            account = await self.awaited(Account, self.host.connection, await self.today(), user.name)
            return await account.answers.send(command, partial(self._writer.write, inbox))


def _key(kind: type, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """A source's first argument is its way to Kafka, which is the same for all."""
    return (kind.__name__, *arguments[1:])
