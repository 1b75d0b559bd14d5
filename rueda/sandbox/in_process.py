"""A sandbox's venue with no Kafka: the same state machines behind the same doors, on one event loop."""

import asyncio
import shutil
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, ExitStack
from datetime import datetime
from functools import partial
from pathlib import Path
from random import Random

from msgspec import json

from rueda.client.data import CLEARING, DataFolder
from rueda.operate.hosting.listeners import addresses
from rueda.operate.robot_members import with_robots
from rueda.sandbox.direct_link import DirectLink
from rueda.sandbox.host import AnyCommand, Doors
from rueda.sandbox.simulated import SimulatedVenue
from rueda_access.context import AccessContext
from rueda_access.fix.server import fix_door
from rueda_access.primary.server import primary_door
from rueda_access.users import traders
from rueda_base.errors import InputError
from rueda_bus.sending import Answers, require_answerable
from rueda_market.venue import Venue
from rueda_schemas import Annulment, Command, Definition, Depth, Report, Trade, decode_event, topics
from rueda_server.listening import Listening
from rueda_server.logins import Logins

# A recording waits for a reader that is this far behind, which the doors would otherwise drop.
_BACKLOG_BYTES = 32_768
_BACKLOG_SECONDS = 5
_FORGET_EVERY = 5000


class InProcess:
    batch = 1

    def __init__(
        self, venue: Venue, data: Path, start: datetime, speed: float, robots: bool, seed: int, ports: dict[str, int]
    ) -> None:
        self.venue, self.data = with_robots(venue) if robots else venue, data
        self._new_market = partial(SimulatedVenue, self.venue, start, speed, robots, seed)
        self._seed = seed
        self._listening = Listening(ports={"fix": 0, "rest": 0} | ports)
        self._ports = ExitStack()
        self._running = AsyncExitStack()
        self._played = 0

    async def open(self) -> Doors:
        folder = DataFolder(self.data)
        passwords = folder.issue_passwords([*traders(self.venue, ()), *self.venue.officers, CLEARING]).of_people()
        self._logins = Logins(folder.logins_file, "doors")
        self._sockets = {name: self._ports.enter_context(self._listening.bind(name)) for name in ("fix", "rest")}
        await self._start()
        bound = Listening(ports={name: socket.getsockname()[1] for name, socket in self._sockets.items()})
        doors = addresses(bound)
        return Doors(doors["fix"], doors["rest"], doors["websocket"], passwords)

    async def close(self) -> None:
        with self._ports:
            await self._running.aclose()

    async def reset(self) -> None:
        await self._running.aclose()
        await self._start()

    def watch(self) -> None:
        if self._doors.done() and not self._doors.cancelled():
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

    async def send_played(self, sender: str, commands: Sequence[Command], observe: Callable[[Report], None]) -> None:
        market = self._market
        market.played_prefix, market.observe_played = commands[0].id.rstrip("0123456789"), observe
        market.send(sender, *commands)
        self._played += 1
        if self._played % _FORGET_EVERY == 0:
            market.forget_played(sender)
        await asyncio.sleep(0)
        for transport in list(self._context.trouble.lines):
            for _ in range(_BACKLOG_SECONDS * 200):
                if transport.is_closing() or transport.get_write_buffer_size() < _BACKLOG_BYTES:
                    break
                await asyncio.sleep(0.005)
            else:
                transport.abort()

    async def now(self) -> datetime:
        self._market.catch_up()
        return self._market.now

    async def definitions(self) -> dict[str, Definition]:
        return {symbol: each for symbol, each in self._market.definitions.items() if each.standing != "removed"}

    async def depth(self, symbol: str, term: int | None) -> Depth:
        definitions = await self.definitions()
        if symbol not in definitions:
            raise InputError(f"there is no symbol {symbol!r}; the venue lists {', '.join(list(definitions)[:30])}")
        rules = definitions[symbol].instrument.rules
        term = rules.standard_term if term is None else term
        if self._market.speed:
            await asyncio.sleep((rules.depth_interval_ms + 1) / 1000 / self._market.speed)
        today, depth = (await self.now()).date(), self._market.depths.get((symbol, term))
        if depth is None or depth.at.date() < today:
            raise InputError(f"{symbol} has no book on term {term} today")
        return depth

    async def trades(self) -> list[Trade | Annulment]:
        self._market.catch_up()
        return [decode_event(topics.TRADES, value) for _, value in self._market.history(topics.TRADES)]

    async def _start(self) -> None:
        running, folder = self._running, self.data / "doors"
        shutil.rmtree(folder, ignore_errors=True)
        self._market = self._new_market()
        running.callback(self._market.close)
        link = DirectLink(self._market)
        self._context = context = AccessContext(link, self.venue, self._logins, folder, Random(self._seed))
        running.callback(context.store.close)
        self._doors = asyncio.create_task(context.run())
        running.push_async_callback(asyncio.wait, [self._doors])
        running.callback(self._doors.cancel)
        await context.connected()
        # Copies, since a server closes its socket, and the ports must outlast a reset.
        await running.enter_async_context(fix_door(context, self._sockets["fix"].dup(), None))
        await running.enter_async_context(primary_door(context, self._sockets["rest"].dup(), None))
        running.push_async_callback(context.trouble.disconnect)
