"""Reading the events of whatever topics a person names, as they are committed or from the past."""

from collections.abc import Callable
from contextlib import aclosing
from dataclasses import dataclass

from rueda_bus.connection import Connection
from rueda_bus.feeds import Feed, history_raw
from rueda_schemas import decode_event
from rueda_schemas.channels import CHANNELS, channel_of

# What only the gateway reads holds commands, not events.
TOPICS = [channel.address for channel in CHANNELS if channel.readers != "gateway"]


def is_topic_of_events(name: str) -> bool:
    try:
        return channel_of(name).address in TOPICS
    except KeyError:
        return False


@dataclass
class Tail:
    """A reader that calls `show` with the topic, the bytes and the event of each record, or of each about `symbol`."""

    connection: Connection
    topics: list[str]
    symbol: str | None
    show: Callable[[str, bytes, object], None]

    async def read_history(self) -> None:
        """Show all that has been committed so far, one topic after another."""
        for topic in self.topics:
            async with aclosing(history_raw(self.connection, topic)) as values:
                async for value in values:
                    self._take(topic, value)

    async def follow(self, from_start: bool, after_batch: Callable[[], object]) -> None:
        """Show events as they are committed, until cancelled."""
        async with Feed(self.connection, self.topics, from_start) as feed:
            while True:
                for topic, value in await feed.poll_raw(1):
                    self._take(topic, value)
                after_batch()

    def _take(self, topic: str, value: bytes) -> None:
        event = decode_event(topic, value)
        if event is not None and self.symbol in (None, getattr(event, "symbol", None)):
            self.show(topic, value, event)
