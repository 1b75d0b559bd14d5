"""The simulator as a running venue: with a clock, robots, and a history of what it has published.

It lives on one event loop, and takes a step whenever a command comes or its timer fires. A step first brings venue time
up to date, so the clock has one owner: `catch_up` says where it should be, and `_move_to` takes the venue there.
"""

import asyncio
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from tempfile import SpooledTemporaryFile
from time import monotonic
from typing import IO, Any

import msgspec

from rueda.operate.robot_members import NAMES
from rueda.sandbox.recordings.player import Player
from rueda.sandbox.robots.crowd import Crowd
from rueda.sandbox.simulation.simulator import Simulator
from rueda_market.venue import Venue
from rueda_schemas import Command, Definition, Depth, Report, TradingDay, topics

# A topic, a partition and an event.
Published = tuple[str, int, Any]

# The robots take a turn so often, in venue time.
_TURN = timedelta(seconds=1)
# A long jump of the clock is traded through in this many of the robots' turns.
_MOST_TURNS = 300
_LEAST_SLEEP_SECONDS = 0.005
# A topic's history moves to a temporary file once it has this many bytes.
_HISTORY_IN_MEMORY = 2**20
_ROBOTS_REPORTS = frozenset(map(topics.reports_of, NAMES))


class SimulatedVenue:
    """A venue whose clock starts at `start` and runs at `speed` times real time. At 0 it moves only when told to.

    Each listener is called with the events of every step. `definitions`, `depths` and `day` are the latest published.
    """

    def __init__(self, venue: Venue, *, start: datetime, speed: float, robots: bool, seed: int) -> None:
        self.definitions: dict[str, Definition] = {}
        self.depths: dict[tuple[str, int], Depth] = {}
        self.listeners: list[Callable[[list[Published]], None]] = []
        # The reports of a recording's orders go to its player alone, and are not kept.
        self.player: Player | None = None
        self.simulator = Simulator(venue if speed else _with_no_depth_interval(venue), str(seed))
        self.simulator.gateway.context.movable_clock = True
        self.speed = speed
        self._crowd = Crowd(seed) if robots else None
        self._history: defaultdict[str, IO[bytes]] = defaultdict(partial(SpooledTemporaryFile, _HISTORY_IN_MEMORY))
        self._timer: asyncio.TimerHandle | None = None
        self.simulator.advance(start)
        self._restart_clock()
        self._next_turn = self.now
        self._publish()
        self.catch_up()

    @property
    def now(self) -> datetime:
        """Venue time as of the latest step."""
        return self.simulator.now

    def members(self) -> list[str]:
        """Return the members' names, with those that were admitted while the venue ran."""
        return list(self.simulator.gateway.context.state.seats)

    def close(self) -> None:
        """Stop the clock and discard the history."""
        if self._timer:
            self._timer.cancel()
        self.speed = 0
        for file in self._history.values():
            file.close()

    def send(self, sender: str, *commands: Command | bytes) -> list[Published]:
        """Send commands now, and return the events that they caused at once."""
        self.catch_up()
        for command in commands:
            self.simulator.send(sender, command)
        caused = self._publish()
        # The gateway only notes an `advance_clock`. Whoever keeps its clock makes the jump.
        gateway = self.simulator.gateway.context
        if gateway.clock_target is not None:
            target, gateway.clock_target = gateway.clock_target, None
            self._move_to(gateway.venue.local(target))
            self._restart_clock()
        self._set_timer()
        return caused

    def catch_up(self) -> None:
        """Move venue time on by the real time that has passed, at the clock's speed."""
        self._move_to(self._origin + timedelta(seconds=(monotonic() - self._began) * self.speed))
        self._set_timer()

    def history(self, topic: str) -> Iterator[tuple[int, bytes]]:
        """Yield the partition and the JSON of each event of a topic, but for depth, which is not kept."""
        file = self._history[topic]
        place = file.seek(0)
        while line := file.readline():
            place += len(line)
            partition, _, value = line.partition(b" ")
            yield int(partition), value
            # An event that was published meanwhile has moved the file's position.
            file.seek(place)

    def _restart_clock(self) -> None:
        """Let the clock run on from the present venue time."""
        self._origin = self.now
        self._began = monotonic()

    def _move_to(self, target: datetime) -> None:
        """Advance the venue, and give the robots their turns on the way."""
        if self._crowd is not None:
            pace = max(_TURN, (target - self.now) / _MOST_TURNS)
            while self._next_turn <= target:
                self.simulator.advance(self._next_turn)
                self._publish()
                for sender, command in self._crowd.take():
                    self.simulator.send(sender, command)
                self._next_turn += pace
            self._next_turn = min(self._next_turn, target + _TURN)
        self.simulator.advance(target)
        self._publish()

    def _set_timer(self) -> None:
        """Have the loop call `catch_up` at the venue's next timer or the next turn, whichever is first."""
        if self.speed:
            due = min(self.simulator.next_due, self._next_turn if self._crowd else self.now + _TURN)
            if self._timer:
                self._timer.cancel()
            seconds = max((due - self.now).total_seconds() / self.speed, _LEAST_SLEEP_SECONDS)
            self._timer = asyncio.get_running_loop().call_later(seconds, self.catch_up)

    def _publish(self) -> list[Published]:
        """Pass the simulator's new events to the robots, the history and the listeners, and return the listeners'.

        Of a book's depths in one step only the last is passed on, since nobody could have acted on the others.
        """
        published, depths = [], {}
        for stream, event in self.simulator.take_by_stream():
            is_for_robots = self._crowd is not None and stream.topic in _ROBOTS_REPORTS
            if self._crowd is not None and (is_for_robots or type(event) is not Report):
                self._crowd.observe(event)
            if type(event) is Depth:
                self.depths[event.symbol, event.term] = event
                depths[event.symbol, event.term] = (stream.topic, stream.partition, event)
            elif self.player and type(event) is Report and (event.order or "").startswith(self.player.prefix):
                self.player.observe(event)
            elif not is_for_robots:
                published.append((stream.topic, stream.partition, event))
                self._keep(stream.topic, stream.partition, event)
        published += depths.values()
        if published:
            for listener in self.listeners:
                listener(published)
        return published

    def _keep(self, topic: str, partition: int, event: Any) -> None:
        """Append an event to its topic's history, and note it if it is reference data."""
        if type(event) is TradingDay:
            self.day = event.day
        elif type(event) is Definition:
            self.definitions[event.instrument.symbol] = event
        file = self._history[topic]
        file.seek(0, os.SEEK_END)
        file.write(b"%d %s\n" % (partition, msgspec.json.encode(event)))


def _with_no_depth_interval(venue: Venue) -> Venue:
    """Return the venue with depth published at once. On a clock that stands still, no interval would ever end."""
    change = msgspec.structs.replace
    classes = {kind: change(rules, depth_interval_ms=0) for kind, rules in venue.rulebook.classes.items()}
    return replace(venue, rulebook=change(venue.rulebook, classes=classes))
