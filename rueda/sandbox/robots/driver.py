"""The robots on Kafka. Each is an ordinary member, with its own credential and topics."""

import asyncio
import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack
from typing import Any, Self

from msgspec import json

from rueda.operate.hosting.process import Serving
from rueda.operate.robot_members import NAMES
from rueda.sandbox.robots.crowd import Crowd
from rueda_bus.connection import Connection
from rueda_bus.feeds import Feed, NoDayYet, latest_depths, reference_data
from rueda_market.products import product_of
from rueda_schemas import Command, topics


class Senders:
    """Connections for several senders, which together read their own reports and some public topics."""

    def __init__(self, inboxes: dict[str, str], connect: Callable[[str], Connection], public: Iterable[str]) -> None:
        self._inboxes = inboxes
        self._connect = connect
        self._public = list(public)
        self._producers: dict[str, Any] = {}
        self._feeds: list[Feed] = []
        self._open = AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            for name in self._inboxes:
                connection = self._connect(name)
                self._producers[name] = await stack.enter_async_context(connection.open(connection.producer()))
                read = [topics.reports_of(name), *([] if self._feeds else self._public)]
                self._feeds.append(await stack.enter_async_context(Feed(connection, read)))
            self._open = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._open.aclose()

    async def send(self, commands: Iterable[tuple[str, Command]]) -> None:
        sent = [await self._producers[name].send(self._inboxes[name], json.encode(each)) for name, each in commands]
        await asyncio.gather(*sent)

    async def poll(self) -> list[Any]:
        return [event for feed in self._feeds for _, event in await feed.poll(0)]


async def current_market(connection: Connection) -> list[Any]:
    """Every instrument's definition, and then every book's latest depth."""
    _, definitions = await reference_data(connection)
    books: dict[int, set[tuple[str, int]]] = {}
    for symbol, each in definitions.items():
        terms = product_of(each.instrument).usual_terms
        books.setdefault(each.partition, set()).update((symbol, term) for term in terms)
    return [*definitions.values(), *await latest_depths(connection, books)]


async def serve_robots(serving: Serving) -> None:
    status, base = serving.status("robots"), serving.connection
    secrets_file = serving.data.secrets()

    def connect(name: str) -> Connection:
        return base.as_user(name, secrets_file.passwords[name]) if base.uses_scram else base

    # Ids must not repeat those of a run before a restart.
    crowd = Crowd(serving.seed, id_prefix=f"{secrets.token_hex(3)}-")
    inboxes = {name: topics.orders_of(name) for name in NAMES}
    async with Senders(inboxes, connect, (topics.REFERENCE_DATA, topics.MARKET_DATA)) as senders:
        try:
            events = await current_market(connect(NAMES[0]))
        except NoDayYet:
            events = []  # The first day has not begun, so all of it is still to come on the feed.
        while not serving.stopping.is_set():
            began = time.monotonic()
            for event in [*events, *await senders.poll()]:
                crowd.observe(event)
            events = []
            await senders.send(crowd.take())
            status.committed(0, 0, time.monotonic() - began)
            await asyncio.sleep(max(0.2, 1 / serving.clock.speed))
