"""The robots on Kafka. Each is an ordinary member, with its own credential and topics."""

import asyncio
import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack, suppress
from typing import Any

from msgspec import json

from rueda.operate.hosting.process import Serving
from rueda.operate.robot_members import NAMES
from rueda.sandbox.robots.crowd import Crowd
from rueda_bus.connection import Connection
from rueda_bus.feeds import Feed, NoDayYet, latest_depths, reference_data
from rueda_market.products import product_of
from rueda_schemas import Command, topics


class Senders:
    """Several senders, which together read their own reports and some public topics.

    `inboxes` gives the topic that each one writes to, by its name.
    """

    def __init__(self, inboxes: dict[str, str]) -> None:
        self._inboxes = inboxes
        self._producers: dict[str, Any] = {}
        self._feeds: list[Feed] = []

    async def connect(self, stack: AsyncExitStack, login: Callable[[str], Connection], public: Iterable[str]) -> None:
        """Connect each sender with the login for its name. The connections are closed with `stack`."""
        for name in self._inboxes:
            connection = login(name)
            self._producers[name] = await stack.enter_async_context(connection.open(connection.producer()))
            # The first sender reads the public topics for all.
            names = [topics.reports_of(name)] if self._feeds else [topics.reports_of(name), *public]
            self._feeds.append(await stack.enter_async_context(Feed(connection, names)))

    async def send(self, commands: Iterable[tuple[str, Command]]) -> None:
        """Write each command to its sender's topic, and return once Kafka has them all. No answer is awaited."""
        sent = [await self._producers[name].send(self._inboxes[name], json.encode(each)) for name, each in commands]
        await asyncio.gather(*sent)

    async def poll(self) -> list[Any]:
        """Return the events that have arrived, without waiting for any."""
        return [event for feed in self._feeds for _, event in await feed.poll(0)]


async def current_market(connection: Connection) -> list[Any]:
    """Return every instrument's definition, and then the latest depth of each of its usual books."""
    _, definitions = await reference_data(connection)
    books: dict[int, set[tuple[str, int]]] = {}
    for symbol, definition in definitions.items():
        terms = product_of(definition.instrument).usual_terms
        books.setdefault(definition.partition, set()).update((symbol, term) for term in terms)
    return [*definitions.values(), *await latest_depths(connection, books)]


async def serve_robots(serving: Serving) -> None:
    """Run the robots as a service. They take a turn every second of venue time, and five a second at most."""
    status = serving.status("robots")
    connection = serving.connection
    secrets_file = serving.data.secrets()

    def login(name: str) -> Connection:
        return connection.as_user(name, secrets_file.passwords[name]) if connection.uses_scram else connection

    # Ids must not repeat those of a run before a restart.
    crowd = Crowd(serving.seed, id_prefix=f"{secrets.token_hex(3)}-")
    senders = Senders({name: topics.orders_of(name) for name in NAMES})
    async with AsyncExitStack() as stack:
        await senders.connect(stack, login, (topics.REFERENCE_DATA, topics.MARKET_DATA))
        # If the first day has not begun, all of it is still to come on the feed.
        with suppress(NoDayYet):
            for event in await current_market(login(NAMES[0])):
                crowd.observe(event)
        while not serving.stopping.is_set():
            began = time.monotonic()
            for event in await senders.poll():
                crowd.observe(event)
            await senders.send(crowd.take())
            status.committed(0, 0, time.monotonic() - began)
            await asyncio.sleep(max(0.2, 1 / serving.clock.speed))
