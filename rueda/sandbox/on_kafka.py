"""The host of a venue on Kafka, which it drives from outside, as any member's program would."""

import asyncio
import secrets
import shutil
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from rueda.client import Client, book_of
from rueda.client.commands import new_id
from rueda.client.data import AUDITOR
from rueda.operate.hosting.local_venue import LocalVenue
from rueda.sandbox.host import PATIENCE_SECONDS, AnyCommand, Commands, Doors, Host
from rueda.sandbox.recordings.player import Player
from rueda.sandbox.robots.driver import Senders, current_market
from rueda_base.errors import InputError
from rueda_bus.feeds import history, reference_data
from rueda_schemas import Cancel, Command, Definition, Depth, Report, topics


class OnKafka(Host):
    """A `LocalVenue` that is running already. Whoever started it stops it."""

    batch = 500

    def __init__(self, running: LocalVenue) -> None:
        super().__init__(running.venue, running.data.path)
        self.run_name = secrets.token_hex(3)
        self._running = running
        self._auditor = running.data.connection(AUDITOR)
        self._clients: dict[str, Client] = {}
        self._definitions: dict[str, Definition] | None = None
        self._player: Player | None = None

    async def doors(self) -> Doors:
        at = self._running.data.address()
        return Doors(at.fix or "", at.rest or "", at.websocket or "", passwords=at.passwords, bootstrap=at.bootstrap)

    async def reset(self) -> None:
        """Start the venue again on a new log, since a log cannot go back."""
        running = self._running
        if running.broker is None:
            raise InputError("a venue on your own cluster cannot be reset")
        await self.aclose()
        self._clients.clear()
        self._definitions = None
        running.settings = replace(running.settings, port=int(self._auditor.bootstrap.rpartition(":")[2]))
        running.__exit__()
        for folder in (running.data.kafka, running.data.snapshots, self.data / "doors"):
            shutil.rmtree(folder, ignore_errors=True)
        await asyncio.to_thread(running.__enter__)

    def watch(self) -> None:
        self._running.watch()

    async def send(self, sender: str, command: AnyCommand) -> Report:
        if sender in self.venue.officers:
            # An officer's command may list or change an instrument.
            self._definitions = None
        client = await self._client(sender)
        return await client.send(command)

    async def send_played(self, commands: Sequence[Command], player: Player) -> None:
        self._player = player
        client = await self._client(self.counterparty)
        await asyncio.gather(*map(client.send, commands))

    async def follow(self) -> list[Any]:
        inboxes = {name: topics.orders_of(name) for name in self.venue.members}
        inboxes |= {name: topics.control_of(name) for name in self.venue.officers}
        self._senders = Senders(inboxes)
        await self._senders.connect(self._opened, self._running.data.connection, topics.PUBLIC)
        return await current_market(self._auditor)

    async def post(self, commands: Commands) -> None:
        await self._senders.send(commands)

    async def poll(self) -> list[Any]:
        return await self._senders.poll()

    async def now(self) -> datetime:
        """Ask each matcher the time, by cancelling an order that does not exist. It answers in its turn."""
        symbol_by_partition = {each.partition: symbol for symbol, each in (await self.definitions()).items()}
        probes = [Cancel(id=new_id(), symbol=symbol, order=new_id()) for symbol in symbol_by_partition.values()]
        return max([(await self.send(self.counterparty, probe)).at for probe in probes])

    async def definitions(self) -> dict[str, Definition]:
        if self._definitions is None:
            _, self._definitions = await reference_data(self._auditor)
        return self._definitions

    async def depth(self, symbol: str, term: int | None) -> Depth:
        # A change of depth is published only at the end of its interval.
        definitions = await self.definitions()
        interval = definitions[symbol].instrument.rules.depth_interval_ms if symbol in definitions else 0
        published = await self.now() + timedelta(milliseconds=interval)
        while await self.now() <= published:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        # An answer can arrive just before the depth that was written with it, but not before an earlier write.
        await self.now()
        return await book_of(self._auditor, symbol, term)

    async def history(self, topic: str) -> list[Any]:
        return await history(self._auditor, topic)

    async def _client(self, name: str) -> Client:
        """Return a sender's client, which connects on first use."""
        if name not in self._clients:
            client = Client.from_data(self.data, name, timeout=PATIENCE_SECONDS)
            self._clients[name] = await self._opened.enter_async_context(client)
            self._opened.callback(asyncio.create_task(self._listen(client)).cancel)
        return self._clients[name]

    async def _listen(self, client: Client) -> None:
        """Drain a client's reports, which would otherwise pile up, and pass the counterparty's to the player."""
        async for event in client.reports():
            if self._player and client.name == self.counterparty and isinstance(event, Report):
                self._player.observe(event)
