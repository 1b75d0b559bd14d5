"""Reading the records of whatever topics a person names, as they are committed or from the past."""

from collections.abc import Callable
from contextlib import aclosing

from rueda_bus.connection import Connection
from rueda_bus.feeds import Feed, history_raw
from rueda_schemas.channels import CHANNELS, channel_of

# What only the gateway reads holds commands, not events.
TOPICS = [channel.address for channel in CHANNELS if channel.readers != "gateway"]


def is_topic_of_events(name: str) -> bool:
    """Tell whether a name is of one of `TOPICS`, as `reports.M1` is of the senders' reports."""
    try:
        return channel_of(name).address in TOPICS
    except KeyError:
        return False


async def read_records(
    connection: Connection, topics: list[str], show: Callable[[str, bytes], None], *, follow: bool, from_start: bool
) -> None:
    """Call `show` with the topic and the bytes of each record.

    With `follow` it goes on until it is cancelled. Otherwise it gives all that is there, one topic after another.
    """
    if follow:
        async with Feed(connection, topics, from_start) as feed:
            while True:
                for topic, value in await feed.poll_raw(1):
                    show(topic, value)
    for topic in topics:
        async with aclosing(history_raw(connection, topic)) as values:
            async for value in values:
                show(topic, value)
