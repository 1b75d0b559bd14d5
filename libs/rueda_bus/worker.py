"""What a runner runs: a worker, the steps that it takes, and their outputs."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from aiokafka import TopicPartition
from msgspec import json

from rueda_bus.checkpoints import Checkpoint, Offsets, Position
from rueda_bus.comparison import Comparison
from rueda_bus.fencing import Fence
from rueda_bus.machine import Stream
from rueda_schemas.events import Report

# Workers take this many records at a time from decoding to encoding. The objects then stay in the processor's cache,
# and are gone before the garbage collector sees them.
CHUNK = 250

_encode = json.Encoder().encode


class Outputs:
    """The encoded messages of one step, by partition, and a count of the reasons of the rejections among them."""

    def __init__(self, messages: Sequence[tuple[Stream, Any]] = ()) -> None:
        self.by_stream: defaultdict[Stream, list[bytes]] = defaultdict(list)
        self.rejections: Counter[str | None] = Counter()
        self.add(messages)

    def __len__(self) -> int:
        return sum(map(len, self.by_stream.values()))

    def add(self, messages: Sequence[tuple[Stream, Any]]) -> None:
        """Encode messages that were taken from an outbox, and append each to its partition's list."""
        by_stream = self.by_stream
        for stream, message in messages:
            by_stream[stream].append(_encode(message))
            if type(message) is Report and message.status == "rejected":
                self.rejections[message.reason] += 1


@dataclass
class Step:
    """What a worker has done since its last step. It is committed whole or not at all, unless it is `direct`."""

    inputs: Offsets
    outputs: Outputs = field(default_factory=Outputs)
    checkpoint: Checkpoint | None = None
    memo: bytes = b"null"
    lag: int = 0
    # Whether a recovery could finish writing it after a crash, so that it needs no transaction.
    direct: bool = False
    # How many events the machine has ever given, if a recovery would give them again.
    events: int | None = None


class Worker(Protocol):
    """A machine with its inputs. A worker lives from a recovery to the next error."""

    async def recover(self, position: Position, checkpoint: Checkpoint | None) -> None:
        """Rebuild the state at a committed position, and write nothing.

        A worker that is kept warm gets this call again for later positions, until it takes over.
        """

    async def take_over(self, fence: Fence) -> dict[TopicPartition, Comparison]:
        """Deal with what the predecessor wrote beyond its last position, which is final now.

        Return the events on the log that the next steps will repeat, for each partition that the worker has fenced.
        """

    async def step(self) -> Step:
        """Apply what has arrived, waiting for it a fraction of a second at most."""

    def committed(self, position: Position) -> None:
        """Note that the last step's position is on the log."""

    async def close(self, clean: bool) -> None:
        """Release what the worker holds. `clean` means that everything applied has been committed."""
