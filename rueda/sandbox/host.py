"""The one interface by which the sandbox and the demo drive a venue.

It has two backings: `on_kafka.OnKafka` and `in_process.InProcess`. Either can be driven in two ways:

- A test sends one command with `send`, awaits its answer, and asks how the market stands.
- The demo calls `follow` once. Then it sends many commands with `post`, which awaits no answer, and learns what came of
  them from `poll`.
"""

from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Protocol

from rueda.operate.robot_members import NAMES
from rueda.sandbox.recordings.player import Player
from rueda_base.errors import InputError
from rueda_market.venue import Venue
from rueda_schemas import Command, Definition, Depth, Report

AnyCommand = Command | Mapping[str, Any]
# Each command with the name of its sender.
Commands = list[tuple[str, Command]]
PATIENCE_SECONDS = 60


@dataclass(frozen=True)
class Doors:
    """Where a program connects to the venue, and each user's password. Only a venue on Kafka has a `bootstrap`."""

    fix: str
    rest: str
    websocket: str
    passwords: dict[str, str]
    bootstrap: str | None = None


class Host(Protocol):
    """A running venue. Call `open` first and `aclose` last, and make every call on one event loop.

    Both backings inherit from this class, which holds what is the same in both.
    """

    venue: Venue
    data: Path
    # This member is left to the user's program.
    member: str
    # This one takes the other side.
    counterparty: str
    _opened: AsyncExitStack
    # How many commands of a recording are worth sending together.
    batch: int = 1
    # This goes into the ids that a test sends, if the log may hold those of an earlier run.
    run_name: str = ""

    def __init__(self, venue: Venue, data: Path) -> None:
        self.venue = venue
        self.data = data
        members = [name for name in venue.members if name not in NAMES] or NAMES
        self.member, self.counterparty = members[0], members[-1]
        self._opened = AsyncExitStack()

    @property
    def supervisor(self) -> str:
        """The name of the venue's first supervisor."""
        for name, roles in self.venue.officers.items():
            if "supervisor" in roles:
                return name
        raise InputError('this needs a supervisor; add [officers] supervisor = ["S1"] to the venue file')

    async def open(self) -> None:
        """Start the venue, unless it runs by itself."""
        return

    async def aclose(self) -> None:
        """Release all that this host has opened."""
        await self._opened.aclose()

    async def doors(self) -> Doors:
        """Open FIX and the Primary API, unless they run by themselves, and return their addresses."""

    async def reset(self) -> None:
        """Start the venue again with no history, at the same addresses and with the same passwords."""

    def watch(self) -> None:
        """Raise the venue's error, if it has failed."""

    async def send(self, sender: str, command: AnyCommand) -> Report:
        """Send a command as a member or an officer, and return its answer."""

    async def send_played(self, commands: Sequence[Command], player: Player) -> None:
        """Send a recording's orders as the counterparty. The player hears their reports, later ones included."""

    async def follow(self) -> list[Any]:
        """Prepare for `post` and `poll`, and return each instrument's definition and then each book's depth."""

    async def post(self, commands: Commands) -> None:
        """Send commands without awaiting their answers."""

    async def poll(self) -> list[Any]:
        """Return the public events, and every sender's reports, that have come since the last call."""

    async def now(self) -> datetime:
        """Return venue time, once the matchers have dealt with all that was sent before."""

    async def definitions(self) -> dict[str, Definition]:
        """Return the definition of each instrument that has not been removed, by symbol."""

    async def depth(self, symbol: str, term: int | None) -> Depth:
        """Return a book's depth after all that was sent before. A `term` of None stands for the standard one."""

    async def history(self, topic: str) -> list[Any]:
        """Return the events that a topic has had so far."""
