"""Playing a script of commands through the simulator."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from time import monotonic
from typing import Any, BinaryIO

from msgspec import json

from rueda.sandbox.simulation.script import Line
from rueda.sandbox.simulation.simulator import Simulator
from rueda_base.errors import InputError
from rueda_bus.machine import Stream
from rueda_market.venue import Venue
from rueda_market.venue_tables import read_price_vector
from rueda_schemas.officers import SetPrice
from rueda_tables import TableOptions

_CHUNK = 2000

Batch = list[tuple[Stream, Any]]


def play_script(simulator: Simulator, lines: Sequence[Line]) -> Iterator[Batch]:
    """Send each line at its time, and yield the events in batches. Progress and warnings go to standard error."""
    early: list[int] = []
    began = monotonic()
    send = _sender(simulator, lines)
    # These are looked up once, since the loop may run millions of times.
    local, context = simulator.venue.local, simulator.gateway.context
    for start in range(0, len(lines), _CHUNK):
        for line in lines[start : start + _CHUNK]:
            moment = local(line.at)
            simulator.advance(moment)
            if context.now > moment:
                early.append(line.number)
            if line.sender is not None:
                send(line.sender, line.value, line.officer)
        yield simulator.take_by_stream()
        if monotonic() - began > 2 and sys.stderr.isatty() and not sys.stdout.isatty():
            print(f"{min(start + _CHUNK, len(lines)):,} of {len(lines):,} commands", end="\r", file=sys.stderr)
    if early:
        print(
            f"rueda: line {early[0]} and {len(early) - 1} more are timed before a line above them; "
            "time does not go back, so they ran at the later time",
            file=sys.stderr,
        )


def _sender(simulator: Simulator, lines: Sequence[Line]) -> Callable[[str, bytes, bool], None]:
    """Return the function that sends the lines.

    A script gives a tender's bids in the clear, so something must seal them. Other scripts do not wait for that to
    load.
    """
    if not any(b"tender" in line.value for line in lines):
        return simulator.send
    from rueda.sandbox.simulation.tender_clients import ScriptSender

    return ScriptSender(simulator)


def write_json(batches: Iterable[Batch], out: BinaryIO) -> None:
    """Write each event as one line of JSON, with its topic as the first field."""
    encode = json.Encoder().encode
    # Each line is the event's own JSON, with its opening brace replaced by one that also gives the topic.
    openings: dict[Stream, bytes] = {}
    for batch in batches:
        for stream in {stream for stream, _ in batch} - openings.keys():
            openings[stream] = b'{"topic":%b,' % encode(stream.topic)
        out.write(b"".join([b"%b%b\n" % (openings[stream], encode(event)[1:]) for stream, event in batch]))
    out.flush()


def price_lines(path: Path, venue: Venue, first: datetime, options: TableOptions) -> list[Line]:
    """Return a price vector as a supervisor's commands, timed at the midnight before `first`."""
    supervisor = next((name for name, roles in venue.officers.items() if "supervisor" in roles), None)
    if supervisor is None:
        raise InputError(f"prices are loaded by a supervisor; add one to {venue.path} under [officers]")
    prices, _ = read_price_vector(path, map(venue.instrument, venue.issues.values()), options)
    midnight = venue.at(venue.local(first).date())
    commands = (SetPrice(id="vector", symbol=s, price=price, source=source) for s, (price, source) in prices.items())
    return [Line(0, midnight, supervisor, officer=True, value=json.encode(command)) for command in commands]
