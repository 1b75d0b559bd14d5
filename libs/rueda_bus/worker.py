"""What a runner runs."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from rueda_bus.journal import Checkpoint, Offsets, Position
from rueda_bus.machine import Stream


@dataclass
class Step:
    """What a worker has done since its last step. It is committed whole or not at all."""

    inputs: Offsets
    outputs: list[tuple[Stream, Any]] = field(default_factory=list)
    checkpoint: Checkpoint | None = None
    memo: bytes = b"null"
    lag: int = 0


class Worker(Protocol):
    """A machine with its inputs. One lives from a recovery to the next error."""

    async def recover(self, position: Position, checkpoint: Checkpoint | None) -> None:
        """Rebuilds the state at the committed position, emitting nothing.

        A worker that is kept warm gets this call again for later positions, until its first step.
        """

    async def step(self) -> Step:
        """Applies what has arrived. It waits a fraction of a second at most."""

    def committed(self, position: Position) -> None: ...

    async def close(self, clean: bool) -> None:
        """`clean` means that everything applied has been committed."""
