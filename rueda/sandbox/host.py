"""What a sandbox needs of a venue, whether it is on Kafka or in this process."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Protocol

from rueda_market.venue import Venue
from rueda_schemas import Annulment, Command, Definition, Depth, Report, Trade

AnyCommand = Command | Mapping[str, Any]
PATIENCE_SECONDS = 60


@dataclass(frozen=True)
class Doors:
    fix: str
    rest: str
    websocket: str
    passwords: dict[str, str]
    bootstrap: str | None = None


class Host(Protocol):
    """Each answer is of the venue after every command that it has answered."""

    venue: Venue
    data: Path
    # How many commands of a recording are worth sending together.
    batch: int

    async def open(self) -> Doors: ...

    async def close(self) -> None: ...

    async def reset(self) -> None: ...

    def watch(self) -> None:
        """Raises if the venue has failed."""

    async def send(self, sender: str, command: AnyCommand) -> Report: ...

    async def send_played(self, sender: str, commands: Sequence[Command], observe: Callable[[Report], None]) -> None:
        """The orders of a recording. `observe` hears their reports, and later ones too."""

    async def now(self) -> datetime: ...

    async def definitions(self) -> dict[str, Definition]: ...

    async def depth(self, symbol: str, term: int | None) -> Depth: ...

    async def trades(self) -> list[Trade | Annulment]: ...
