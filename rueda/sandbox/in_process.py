"""The host of a venue with no Kafka: the same state machines behind the same doors, on one event loop."""

import asyncio
import shutil
from collections.abc import Sequence
from contextlib import AsyncExitStack
from datetime import datetime
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

from msgspec import json

from rueda.client import rules_of
from rueda.client.data import CLEARING, DataFolder
from rueda.operate.hosting.listeners import addresses
from rueda.operate.robot_members import with_robots
from rueda.sandbox.direct_link import DirectLink
from rueda.sandbox.host import AnyCommand, Commands, Doors, Host
from rueda.sandbox.recordings.player import Player
from rueda.sandbox.simulated import Published, SimulatedVenue
from rueda_access.context import AccessContext
from rueda_access.fix.server import fix_door
from rueda_access.primary.server import primary_door
from rueda_access.users import traders
from rueda_base.errors import InputError
from rueda_bus.sending import Answers, require_answerable
from rueda_market.venue import Venue
from rueda_schemas import Command, Definition, Depth, Report, decode_event, topics
from rueda_server.listening import Listening
from rueda_server.logins import Logins

# A recording waits for a reader that is this far behind, which the doors would otherwise drop.
_BACKLOG_BYTES = 32_768
# It looks so many times, with this pause between looks, and then cuts the reader off: five seconds in all.
_BACKLOG_LOOKS = 1000
_BACKLOG_PAUSE_SECONDS = 0.005
# The matchers forget a recording's ids after so many batches, so that a long one does not fill the memory.
_FORGET_EVERY = 5000


class InProcess(Host):
    """A `SimulatedVenue` whose clock starts at `clock` and runs at `speed`. It opens no port before `doors`."""

    def __init__(
        self, venue: Venue, data: Path, *, clock: datetime, speed: float, robots: bool, seed: int, ports: dict[str, int]
    ) -> None:
        super().__init__(with_robots(venue) if robots else venue, data)
        self._new_market = partial(SimulatedVenue, self.venue, start=clock, speed=speed, robots=robots, seed=seed)
        self._seed = seed
        self._listening = Listening(ports={"fix": 0, "rest": 0} | ports)
        # What a reset stops and starts again. The ports outlast it.
        self._running = self._opened.push_async_exit(AsyncExitStack())
        self._doors: asyncio.Task[None] | None = None
        self._batches_played = 0
        self._unpolled: list[Any] = []

    async def open(self) -> None:
        self._market = self._new_market()
        self._running.callback(self._market.close)

    async def doors(self) -> Doors:
        folder = DataFolder(self.data)
        passwords = folder.issue_passwords([*traders(self.venue, ()), *self.venue.officers, CLEARING]).of_people()
        self._logins = Logins(folder.logins_file, "doors")
        self._sockets = {name: self._opened.enter_context(self._listening.bind(name)) for name in ("fix", "rest")}
        await self._serve_doors()
        urls = addresses(Listening(ports={name: bound.getsockname()[1] for name, bound in self._sockets.items()}))
        return Doors(fix=urls["fix"], rest=urls["rest"], websocket=urls["websocket"], passwords=passwords)

    async def reset(self) -> None:
        await self._running.aclose()
        await self.open()
        if self._doors:
            await self._serve_doors()

    def watch(self) -> None:
        if self._doors and self._doors.done() and not self._doors.cancelled():
            self._doors.result()

    async def send(self, sender: str, command: AnyCommand) -> Report:
        if sender not in self.venue.officers and sender not in self._market.members():
            raise InputError(f"the venue has no member or officer {sender!r}; letter case counts")
        value = json.encode(command)
        require_answerable(value)
        answers = Answers()

        async def write(value: bytes) -> None:
            for topic, _, event in self._market.send(sender, value):
                if topic == topics.reports_of(sender):
                    answers.hear(event)
            # The venue has done all that it will do, so what has not been answered yet never will be.
            answers.fail(InputError("the robots or a recording took the answer; use a member and ids of your own"))

        return await answers.send(value, write)

    async def send_played(self, commands: Sequence[Command], player: Player) -> None:
        self._market.player = player
        self._market.send(self.counterparty, *commands)
        self._batches_played += 1
        if self._batches_played % _FORGET_EVERY == 0:
            self._market.simulator.forget_ids(self.counterparty, player.prefix)
        # The doors get their turn, to pass the news on.
        await asyncio.sleep(0)
        for transport in list(self._context.trouble.lines) if self._doors else ():
            for _ in range(_BACKLOG_LOOKS):
                if transport.is_closing() or transport.get_write_buffer_size() < _BACKLOG_BYTES:
                    break
                await asyncio.sleep(_BACKLOG_PAUSE_SECONDS)
            else:
                transport.abort()

    async def follow(self) -> list[Any]:
        def hear(published: list[Published]) -> None:
            for topic, _, event in published:
                if topic in topics.PUBLIC or topic.startswith(topics.reports_of("")):
                    self._unpolled.append(event)

        self._market.listeners.append(hear)
        return [*(await self.definitions()).values(), *self._market.depths.values()]

    async def post(self, commands: Commands) -> None:
        for sender, command in commands:
            self._market.send(sender, command)

    async def poll(self) -> list[Any]:
        self._market.catch_up()
        events, self._unpolled = self._unpolled, []
        return events

    async def now(self) -> datetime:
        self._market.catch_up()
        return self._market.now

    async def definitions(self) -> dict[str, Definition]:
        return {symbol: each for symbol, each in self._market.definitions.items() if each.standing != "removed"}

    async def depth(self, symbol: str, term: int | None) -> Depth:
        rules = rules_of(await self.definitions(), symbol)
        term = rules.standard_term if term is None else term
        if self._market.speed:
            # A change of depth is published only at the end of its interval.
            await asyncio.sleep((rules.depth_interval_ms + 1) / 1000 / self._market.speed)
        today = (await self.now()).date()
        depth = self._market.depths.get((symbol, term))
        if depth is None or depth.at.date() < today:
            raise InputError(f"{symbol} has no book on term {term} today")
        return depth

    async def history(self, topic: str) -> list[Any]:
        return [decode_event(topic, value) for _, value in self._market.history(topic)]

    async def _serve_doors(self) -> None:
        """Run both doors on the present market, with an empty store."""
        folder = self.data / "doors"
        shutil.rmtree(folder, ignore_errors=True)
        self._context = AccessContext(DirectLink(self._market), self.venue, self._logins, folder, Random(self._seed))
        self._running.callback(self._context.store.close)
        self._doors = asyncio.create_task(self._context.run())
        self._running.push_async_callback(asyncio.wait, [self._doors])
        self._running.callback(self._doors.cancel)
        await self._context.connected()
        # The servers get copies, since a server closes its socket and the ports must outlast a reset.
        await self._running.enter_async_context(fix_door(self._context, self._sockets["fix"].dup(), None))
        await self._running.enter_async_context(primary_door(self._context, self._sockets["rest"].dup(), None))
        self._running.push_async_callback(self._context.trouble.disconnect)
