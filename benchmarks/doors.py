"""What the doors cost, beside orders sent straight to Kafka on the same venue: `python -m benchmarks.doors`."""

import asyncio
import tempfile
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from statistics import median
from time import perf_counter

import psutil
from aiokafka import TopicPartition
from msgspec import json

from benchmarks import flows
from benchmarks.load import drive
from rueda.cli.options import run
from rueda.hosting.data import Address
from rueda.hosting.local_venue import LocalVenue, Settings
from rueda_access.fix.codec import Fields, encode, frame
from rueda_bus.connection import Connection
from rueda_schemas import topics

FLOOD = 200_000
FIX_FLOOD = 20_000
STEADY_RATE = 100
STEADY_SECONDS = 5

_ids = count()


def straight(connection: Connection, orders: int, per_second: int | None) -> list[float]:
    """Each order trades with the one before or after it."""
    order = {"type": "new", "symbol": "X", "quantity": 1, "price": flows.MIDDLE}
    sides = [{"side": side, "account": side} for side in ("buy", "sell")]
    values = [json.encode(order | sides[number % 2] | {"id": str(next(_ids))}) for number in range(orders)]
    reports = TopicPartition(topics.reports_of("M2"), topics.FIRST_MATCHER_PARTITION)
    return run(drive(connection, topics.orders_of("M2"), reports, values, per_second))


async def by_fix(address: Address, orders: int, per_second: int | None) -> list[float]:
    """The same orders, and likewise the seconds from each one's scheduled time to its acceptance."""
    host, _, port = (address.fix or "").rpartition(":")
    reader, writer = await asyncio.open_connection(host, int(port))
    sender, numbers = f"S{next(_ids)}", count(1)

    def pack(kind: str, fields: Fields) -> bytes:
        return frame(
            encode([(35, kind), (49, sender), (56, "V"), (34, next(numbers)), (52, datetime.now(UTC)), *fields])
        )

    writer.write(pack("A", [(98, 0), (108, 60), (1137, 9), (553, "M1"), (554, address.passwords["M1"])]))
    await reader.readuntil(b"\x0135=A\x01")
    terms: Fields = [(55, "X"), (38, 1), (40, 2), (44, flows.MIDDLE)]
    messages = [pack("D", [(11, n), (1, n % 2), (54, 1 + n % 2), *terms]) for n in range(orders)]
    began, loop = perf_counter(), asyncio.get_running_loop()
    for number, message in enumerate(messages):
        loop.call_later(number / per_second if per_second else 0, writer.write, message)
    answered = []
    async with asyncio.timeout(120):
        for number in range(orders):
            await reader.readuntil(b"\x01150=0\x01")
            answered.append(perf_counter() - began - (number / per_second if per_second else 0))
    writer.close()
    return answered


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        venue_file = flows.write_venue(Path(folder, "venue.toml"), ["X"])
        venue_file.write_text(venue_file.read_text().replace('["M1"]', '["M1", "M2"]'))
        settings = Settings(
            venue_file=venue_file, data=Path(folder, "data"), clock=flows.CONTINUOUS, console=False, statistics=False
        )
        with LocalVenue(settings) as venue:
            address = venue.data.address()
            connection = Connection(address.bootstrap)

            def cpu_seconds() -> list[float]:
                pids = [venue.children[name].process.pid for name in ("doors", "matcher")]
                return [sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids]

            before = cpu_seconds()
            seconds = straight(connection, FLOOD, None)[-1]
            doors, matcher = (after - start for after, start in zip(cpu_seconds(), before, strict=True))
            print(f"Straight to Kafka: {FLOOD / seconds:,.0f} orders a second")
            print(f"Idle doors meanwhile: {doors / seconds:.1%} of a core, {doors / matcher:.3f} of the matcher's CPU")

            run(by_fix(address, 100, None))
            before = cpu_seconds()
            rate = FIX_FLOOD / run(by_fix(address, FIX_FLOOD, None))[-1]
            each = (cpu_seconds()[0] - before[0]) / FIX_FLOOD * 1e6
            print(f"One FIX session: {rate:,.0f} a second, {rate * seconds / FLOOD:.2f} of that, {each:.0f} µs each")

            orders = STEADY_RATE * STEADY_SECONDS
            ours, floor = (
                median(run(by_fix(address, orders, STEADY_RATE))),
                median(straight(connection, orders, STEADY_RATE)),
            )
            print(f"Median at {STEADY_RATE}/s: FIX {ours * 1000:.0f} ms, {ours / floor:.1f} times Kafka's")


if __name__ == "__main__":
    main()
