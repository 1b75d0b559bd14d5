"""A sandbox's venue on a Kafka of its own."""

import asyncio
import shutil
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from datetime import datetime, timedelta

from rueda.client import Client, book_of
from rueda.client.commands import new_id
from rueda.client.data import AUDITOR
from rueda.operate.hosting.local_venue import LocalVenue
from rueda.operate.robot_members import NAMES
from rueda.sandbox.host import PATIENCE_SECONDS, AnyCommand, Doors
from rueda_base.errors import InputError
from rueda_bus.feeds import history, reference_data
from rueda_schemas import Annulment, Cancel, Command, Definition, Depth, Report, Trade, topics


class OnKafka:
    batch = 500

    def __init__(self, running: LocalVenue) -> None:
        self.venue, self.data, self.watch = running.venue, running.data.path, running.watch
        self._running = running
        self._auditor = running.data.connection(AUDITOR)
        self._clients: dict[str, Client] = {}
        self._open_clients = AsyncExitStack()
        self._definitions: dict[str, Definition] | None = None
        self._observers: dict[str, Callable[[Report], None]] = {}

    async def open(self) -> Doors:
        at = self._running.data.address()
        return Doors(at.fix or "", at.rest or "", at.websocket or "", at.passwords, at.bootstrap)

    async def close(self) -> None:
        await self._open_clients.aclose()
        self._clients.clear()

    async def reset(self) -> None:
        """A log cannot go back, so the venue starts again on a new one, at the same addresses."""
        running = self._running
        if running.broker is None:
            raise InputError("a venue on your own cluster cannot be reset")
        await self.close()
        self._definitions = None
        running.settings = replace(running.settings, port=int(self._auditor.bootstrap.rpartition(":")[2]))
        running.__exit__()
        for folder in (running.data.kafka, running.data.snapshots, self.data / "doors"):
            shutil.rmtree(folder, ignore_errors=True)
        await asyncio.to_thread(running.__enter__)

    async def send(self, sender: str, command: AnyCommand) -> Report:
        if sender in self.venue.officers:
            self._definitions = None
        return await (await self._client(sender)).send(command)

    async def send_played(self, sender: str, commands: Sequence[Command], observe: Callable[[Report], None]) -> None:
        self._observers[sender], client = observe, await self._client(sender)
        await asyncio.gather(*map(client.send, commands))

    async def now(self) -> datetime:
        symbols = {each.partition: symbol for symbol, each in (await self.definitions()).items()}.values()
        member = [name for name in self.venue.members if name not in NAMES] or NAMES
        # A cancel of nothing is answered by the matcher, in its turn.
        probes = [Cancel(id=new_id(), symbol=each, order=new_id()) for each in symbols]
        return max([(await self.send(member[-1], each)).at for each in probes])

    async def definitions(self) -> dict[str, Definition]:
        if self._definitions is None:
            _, self._definitions = await reference_data(self._auditor)
        return self._definitions

    async def depth(self, symbol: str, term: int | None) -> Depth:
        definitions = await self.definitions()
        interval = definitions[symbol].instrument.rules.depth_interval_ms if symbol in definitions else 0
        published = await self.now() + timedelta(milliseconds=interval)
        while await self.now() <= published:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        # An answer can arrive just before the depth that was written with it, but not before an earlier write.
        await self.now()
        return await book_of(self._auditor, symbol, term)

    async def trades(self) -> list[Trade | Annulment]:
        await self.now()
        return await history(self._auditor, topics.TRADES)

    async def _client(self, name: str) -> Client:
        if name not in self._clients:
            client = Client.from_data(self.data, name, timeout=PATIENCE_SECONDS)
            self._clients[name] = await self._open_clients.enter_async_context(client)
            self._open_clients.callback(asyncio.create_task(self._listen(client)).cancel)
        return self._clients[name]

    async def _listen(self, client: Client) -> None:
        async for event in client.reports():
            if isinstance(event, Report) and client.name in self._observers:
                self._observers[client.name](event)
