"""Starting a new log from archives. The services get the first day's checkpoints and every input, and redo the rest."""

import secrets
import time
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from typing import Any

from aiokafka import TopicPartition
from msgspec import Raw, Struct, json

from rueda.hosting.topology import input_logs
from rueda.replay.archive import Archive
from rueda_base.errors import InputError
from rueda_bus import checkpoints
from rueda_bus.checkpoints import Checkpoint, Position, partition_of
from rueda_bus.committer import Committer, send_values
from rueda_bus.connection import Connection
from rueda_bus.gateway_cursor import CURSOR_FORMAT, GatewayCursor
from rueda_bus.reading import partitions_of
from rueda_bus.worker import Outputs
from rueda_gateway.state import FORMAT, GatewayState
from rueda_market.venue import Venue
from rueda_schemas import log, topics
from rueda_schemas.day_end import TRADE_BASE_STEP

# Trade numbers are based on the seconds since then, so two restores from one copy differ.
_EPOCH = datetime(2026, 1, 1, tzinfo=UTC).timestamp()


class _Stamped(Struct):
    at: datetime
    seq: int = 0


def check(archives: Sequence[Archive], venue: Venue) -> None:
    """`archives` are in order of date."""
    for one, other in pairwise(each.manifest for each in archives):
        if other.date != one.date + timedelta(days=1) or not one.finished:
            raise InputError(f"{one.date} is not whole, or the day after it is missing; give every day from the first")
    if archives[-1].gateway() is None:
        raise InputError(
            f"the archive of {archives[-1].manifest.date} lacks the gateway's state, as those of Rueda 0.1.0 do; "
            "it proves its day, and cannot be the last of a restore"
        )
    state = _last_state(archives)
    if state.day is None or state.day.rulebook != venue.rulebook.name or state.partitions > venue.partitions:
        raise InputError(f"{venue.path} is not this venue's file: its rulebook or its partitions differ")


def senders_of(archives: Sequence[Archive]) -> set[str]:
    streams = (name for archive in archives for name in archive.streams_of("reports."))
    return {partition_of(name).topic.removeprefix("reports.") for name in streams}


def members_of(archives: Sequence[Archive]) -> list[str]:
    return list(_last_state(archives).seats)


async def require_empty(connection: Connection) -> None:
    async with connection.open(connection.consumer(isolation_level="read_uncommitted")) as consumer:
        if topics.ORDERS in await consumer.topics():
            written = await consumer.end_offsets(await partitions_of(consumer, topics.ORDERS))
            if any(written.values()):
                raise InputError("that Kafka holds a venue's log already; restore into a new --data or a new cluster")


async def restore(connection: Connection, archives: Sequence[Archive], say: Callable[[str], None]) -> datetime:
    """Gives the time of the last record. The gateway's position is written last, so half a restore cannot start."""
    log_id, last = secrets.token_hex(8), dict[str, _Stamped]()
    async with connection.open(connection.producer()) as producer:
        for archive in archives:
            for stream in _gateways_streams(archive):
                topic, partition = partition_of(stream)
                for chunk in archive.chunks(stream):
                    lines = chunk.splitlines()
                    for delivery in await send_values(producer, topic, partition, lines):
                        await delivery
                    last[stream] = json.decode(lines[-1], type=_Stamped)
            say(f"Copied {archive.manifest.date}")
    first = archives[0]
    for part in first.manifest.parts:
        start = Checkpoint(first.manifest.date, {}, {}, first.checkpoint(part))
        await _commit(connection, part.service, part.partition, log_id, start)
    for archive in archives[:-1]:
        if stored := archive.gateway():
            await _commit(connection, "gateway", 0, None, Checkpoint(archive.manifest.date, {}, {}, *stored))
    state, cursor = _resumed(archives, last)
    end = Checkpoint(archives[-1].manifest.date, {}, {}, json.encode(state), json.encode(cursor))
    await _commit(connection, "gateway", 0, log_id, end)
    return cursor.now


def _gateways_streams(archive: Archive) -> list[str]:
    computed = {name for part in archive.manifest.parts for name in part.outputs}
    return [name for name in archive.manifest.streams if name not in computed]


def _last_state(archives: Sequence[Archive]) -> GatewayState:
    return FORMAT.read("the gateway's state", (archives[-1].gateway() or [b""])[0], GatewayState)


def _resumed(archives: Sequence[Archive], last: dict[str, _Stamped]) -> tuple[GatewayState, GatewayCursor]:
    state = _last_state(archives)
    cursor = CURSOR_FORMAT.read("the gateway's position", (archives[-1].gateway() or [b""])[-1], GatewayCursor)
    cursor.now = max(cursor.now, *(each.at for each in last.values()))
    numbers = {TopicPartition(topic, partition): seq for topic, partition, seq in cursor.numbering}
    numbers |= {partition_of(name): each.seq for name, each in last.items() if each.seq}
    cursor.numbering = [
        (where.topic, where.partition, seq) for where, seq in numbers.items() if where.topic not in input_logs()
    ]

    state.restore_id = secrets.token_hex(8)
    state.trade_base = max(state.trade_base + TRADE_BASE_STEP, int(time.time() - _EPOCH) * TRADE_BASE_STEP)
    # The lost part of a real venue's log cannot reach beyond today. A test venue's may reach any day.
    state.trade_base_until = date.max if cursor.test_clock else datetime.now(cursor.now.tzinfo).date()
    for archive in archives:
        for stream in archive.streams_of(topics.GUARANTEE_EVENTS, topics.TENDER_KEYS):
            for chunk in archive.chunks(stream):
                state.relayed[stream] = json.decode(chunk.splitlines()[-1], type=_Stamped).seq
        for stream in archive.streams_of(topics.ORDERS):
            closes: list[Any] = [e for _, e in archive.events([stream], b'{"type":"close"') if isinstance(e, log.Close)]
            for close in closes[-1:]:
                state.relayed[f"{topics.PRICES}:{partition_of(stream).partition}"] = close.published.seq
    return state, cursor


async def _commit(connection: Connection, service: str, partition: int, log_id: str | None, start: Checkpoint) -> None:
    """Without `log_id` it writes the checkpoint alone."""
    async with connection.open(connection.producer(f"rueda-{service}-{partition}")) as producer:
        if log_id is None:
            async with producer.transaction():
                await send_values(producer, checkpoints.checkpoints_of(service), partition, checkpoints.split(start))
        else:
            position = Position(log_id=log_id, owner="restore", memo=Raw(start.memo))
            await Committer(connection, producer, service, partition).commit(Outputs(), position, start)
