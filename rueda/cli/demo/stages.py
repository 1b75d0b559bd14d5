"""Where the demo's day is played: on Kafka, or in this process."""

import time
from abc import ABC, abstractmethod
from datetime import datetime, timedelta
from typing import Any

from rueda.cli.demo.programme import SUPERVISOR, Commands, Programme
from rueda.cli.summary import Summary
from rueda.client.data import AUDITOR
from rueda.operate.hosting.local_venue import LocalVenue
from rueda.sandbox.robots.driver import Senders, current_market
from rueda.sandbox.simulation.simulator import Simulator
from rueda_bus.feeds import history
from rueda_schemas import officers, topics


class Stage(ABC):
    place: str

    def __init__(self, programme: Programme, speed: float) -> None:
        self._programme = programme
        self._speed = speed
        self._began = 0.0

    @property
    def now(self) -> datetime:
        return self._programme.start + timedelta(seconds=(time.monotonic() - self._began) * self._speed)

    @abstractmethod
    async def __aenter__(self) -> None: ...

    @abstractmethod
    async def __aexit__(self, *_: object) -> None: ...

    @abstractmethod
    async def send(self, commands: Commands) -> None: ...

    @abstractmethod
    async def poll(self) -> list[Any]: ...

    @abstractmethod
    async def summary(self) -> Summary: ...


class InProcess(Stage):
    place = "in this process, without Kafka"

    async def __aenter__(self) -> None:
        self._simulator = Simulator(self._programme.venue)
        self._summary = Summary()
        self._began = time.monotonic()

    async def __aexit__(self, *_: object) -> None:
        pass

    async def send(self, commands: Commands) -> None:
        for sender, command in commands:
            self._simulator.send(sender, command)

    async def poll(self) -> list[Any]:
        self._simulator.advance(self.now)
        events = [event for _, event in self._simulator.take()]
        for event in events:
            self._summary.add(event)
        return events

    async def summary(self) -> Summary:
        return self._summary


class OnKafka(Stage):
    place = "on Kafka"

    def __init__(self, programme: Programme, speed: float, running: LocalVenue) -> None:
        super().__init__(programme, speed)
        self._running = running
        venue = programme.venue
        self._inboxes = {name: topics.orders_of(name) for name in venue.members}
        self._inboxes |= {name: topics.control_of(name) for name in venue.officers}
        self._senders = Senders(self._inboxes, running.data.connection, topics.PUBLIC)

    async def __aenter__(self) -> None:
        await self._senders.__aenter__()
        self._backlog = await current_market(self._running.data.connection(AUDITOR))
        await self.send([(SUPERVISOR, officers.AdvanceClock(id="start", to=self._programme.start))])
        self._began = time.monotonic()

    async def __aexit__(self, *_: object) -> None:
        await self._senders.__aexit__()

    async def send(self, commands: Commands) -> None:
        await self._senders.send(commands)

    async def poll(self) -> list[Any]:
        self._running.watch()
        backlog, self._backlog = self._backlog, []
        return backlog + await self._senders.poll()

    async def summary(self) -> Summary:
        summary = Summary()
        for topic in (*topics.CLEARING, topics.PRICES, *map(topics.reports_of, self._inboxes)):
            for event in await history(self._running.data.connection(AUDITOR), topic):
                summary.add(event)
        return summary
