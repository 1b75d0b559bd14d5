"""The simulator as a running venue: with a clock, robots, and a record of what it has published."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime, timedelta
from tempfile import SpooledTemporaryFile
from time import monotonic
from typing import Any

import msgspec

from rueda.operate.robot_members import NAMES
from rueda.sandbox.robots.crowd import Crowd
from rueda.sandbox.simulation.simulator import Simulator
from rueda_market.venue import Venue
from rueda_schemas import Command, Definition, Depth, Report, TradingDay, topics

# A topic, a partition and an event.
Published = tuple[str, int, Any]

_TURN = timedelta(seconds=1)
# A long jump of the clock is traded through in this many of the robots' turns.
_MOST_TURNS = 300
_ROBOTS_REPORTS = frozenset(map(topics.reports_of, NAMES))


class SimulatedVenue:
    """`speed` is that of its clock, which at 0 moves only when it is told to. It lives on one event loop."""

    def __init__(self, venue: Venue, start: datetime, speed: float, robots: bool, seed: int) -> None:
        self.definitions: dict[str, Definition] = {}
        self.depths: dict[tuple[str, int], Depth] = {}
        self.listeners: list[Callable[[list[Published]], None]] = []
        # The orders of a recording begin so. Their reports go to `observe_played`, and are not kept.
        self.played_prefix = "\n"
        self.observe_played: Callable[[Report], None] = lambda report: None
        self._simulator = Simulator(venue if speed else _with_no_depth_interval(venue), str(seed))
        self._simulator.gateway.context.movable_clock = True
        self.speed = speed
        self._crowd = Crowd(seed) if robots else None
        self._files = ExitStack()
        self._history: defaultdict[str, SpooledTemporaryFile[bytes]] = defaultdict(
            lambda: self._files.enter_context(SpooledTemporaryFile(2**20))  # noqa: SIM115
        )
        self._timer: asyncio.TimerHandle | None = None
        self._simulator.advance(start)
        self._origin, self._began = self._simulator.now, monotonic()
        self._next_turn = self._origin
        self._publish()
        self.catch_up()

    @property
    def now(self) -> datetime:
        return self._simulator.now

    def members(self) -> list[str]:
        return list(self._simulator.gateway.context.state.seats)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self.speed = 0
        self._files.close()

    def send(self, sender: str, *commands: Command | bytes) -> list[Published]:
        """Gives what they caused at once."""
        self.catch_up()
        for command in commands:
            self._simulator.send(sender, command)
        caused, context = self._publish(), self._simulator.gateway.context
        if context.clock_target is not None:
            target, context.clock_target = context.venue.local(context.clock_target), None
            self._move_to(target)
            self._origin, self._began = target, monotonic()
        self._set_timer()
        return caused

    def forget_played(self, member: str) -> None:
        self._simulator.forget_ids(member, self.played_prefix)

    def catch_up(self) -> None:
        self._move_to(self._origin + timedelta(seconds=(monotonic() - self._began) * self.speed))
        self._set_timer()

    def history(self, topic: str) -> Iterator[tuple[int, bytes]]:
        """Each event with its partition, but for depth. More may be published while it is read."""
        file, place = self._history[topic], 0
        while file.seek(place) >= 0 and (line := file.readline()):
            place += len(line)
            partition, _, value = line.partition(b" ")
            yield int(partition), value

    def _move_to(self, target: datetime) -> None:
        if self._crowd is not None:
            pace = max(_TURN, (target - self.now) / _MOST_TURNS)
            while self._next_turn <= target:
                self._simulator.advance(self._next_turn)
                self._publish()
                for sender, command in self._crowd.take():
                    self._simulator.send(sender, command)
                self._next_turn += pace
            self._next_turn = min(self._next_turn, target + _TURN)
        self._simulator.advance(target)
        self._publish()

    def _set_timer(self) -> None:
        if self.speed:
            due = min(self._simulator.next_due, self._next_turn if self._crowd else self.now + _TURN)
            if self._timer:
                self._timer.cancel()
            seconds = max((due - self.now).total_seconds() / self.speed, 0.005)
            self._timer = asyncio.get_running_loop().call_later(seconds, self.catch_up)

    def _publish(self) -> list[Published]:
        """Of a book's depths in one step only the last is passed on, since nobody could have acted on the others."""
        published, depths = [], {}
        for stream, event in self._simulator.take_by_stream():
            if self._crowd is not None and (type(event) is not Report or stream.topic in _ROBOTS_REPORTS):
                self._crowd.observe(event)
            if type(event) is Depth:
                self.depths[event.symbol, event.term] = event
                depths[event.symbol, event.term] = (stream.topic, stream.partition, event)
            elif type(event) is Report and (event.order or "").startswith(self.played_prefix):
                self.observe_played(event)
            elif stream.topic not in _ROBOTS_REPORTS or self._crowd is None:
                published.append((stream.topic, stream.partition, event))
                self._keep(*published[-1])
        if published := published + list(depths.values()):
            for listener in self.listeners:
                listener(published)
        return published

    def _keep(self, topic: str, partition: int, event: Any) -> None:
        if type(event) is TradingDay:
            self.day = event.day
        elif type(event) is Definition:
            self.definitions[event.instrument.symbol] = event
        file = self._history[topic]
        file.seek(0, 2)
        file.write(b"%d %s\n" % (partition, msgspec.json.encode(event)))


def _with_no_depth_interval(venue: Venue) -> Venue:
    """On a clock that stands still, depth that waits for the end of an interval would never be published."""
    change = msgspec.structs.replace
    classes = {kind: change(rules, depth_interval_ms=0) for kind, rules in venue.rulebook.classes.items()}
    return replace(venue, rulebook=change(venue.rulebook, classes=classes))
