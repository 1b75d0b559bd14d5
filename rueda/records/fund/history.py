"""The fund's events, from a venue or from the output of `rueda simulate --json`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from msgspec import Struct, json

from rueda_base.decoding import UNREADABLE, why_unreadable
from rueda_base.errors import InputError
from rueda_schemas import decode_event, topics
from rueda_schemas.guarantees import FundEvent, FundPosition
from rueda_tables import read_text

if TYPE_CHECKING:
    from rueda_bus.connection import Connection


class _Placed(Struct):
    """The field that `rueda simulate --json` adds to each event."""

    topic: str


async def events_on_log(connection: "Connection", member: str | None = None) -> list[FundEvent]:
    """Read a member's own events, which are all that it may read, or with no member the whole fund's."""
    # Whoever reads a file or simulates has no use for Kafka's client, which is slow to load.
    from rueda_bus.reading import end_of, partitions_of, read_range, require_kept

    topic = topics.reports_of(member) if member else topics.GUARANTEE_EVENTS
    async with connection.open_consumer() as consumer:
        where = (await partitions_of(consumer, topic))[topics.GUARANTEES_PARTITION if member else 0]
        await require_kept(consumer, {where: 0})
        batches = read_range(consumer, where, 0, await end_of(consumer, where))
        events = [decode_event(topic, record.value) async for batch in batches for record in batch]
    return [event for event in events if isinstance(event, get_args(FundEvent))]


def events_in_file(path: Path) -> list[FundEvent]:
    """Read the fund's events from what `rueda simulate --json` printed."""
    events = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        try:
            if line.strip() and json.decode(line, type=_Placed).topic == topics.GUARANTEE_EVENTS:
                events.append(decode_event(topics.GUARANTEE_EVENTS, line.encode()))
        except UNREADABLE as error:
            advice = "give the output of `rueda simulate --json`"
            raise InputError(f"{path}, line {number}: {why_unreadable(error)}; {advice}") from None
    return [event for event in events if event is not None]


def latest_positions(events: Iterable[FundEvent]) -> dict[str, FundPosition]:
    """Return each operator's last position, in order of name."""
    return dict(sorted({event.operator: event for event in events if isinstance(event, FundPosition)}.items()))


def unknown_operator(name: str, known: Iterable[str], where: str = "the fund") -> InputError:
    """Make the error for a name that is not among the known ones, with a hint of what was meant."""
    names = sorted(known)
    if alike := [other for other in names if other.casefold() == name.casefold()]:
        hint = f"did you mean {alike[0]!r}?"
    else:
        hint = f"it has {', '.join(names[:20]) or 'none yet'}{' and more' if len(names) > 20 else ''}"
    return InputError(f"{where} has no operator {name!r}; {hint}")
