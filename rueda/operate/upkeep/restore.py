"""Starting a new log from archives. The services get the first day's checkpoints and every input, and redo the rest."""

import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from msgspec import Raw, Struct, json
from msgspec.structs import replace

from rueda.client.data import DataFolder
from rueda.operate.upkeep.keeping import first_day_to_keep, is_kept_whole
from rueda.operate.upkeep.redo import redo
from rueda.records.replay.archive import Archive
from rueda.services import input_logs, relayed_once
from rueda_base.errors import InputError
from rueda_bus import checkpoints
from rueda_bus.checkpoints import Checkpoint, Position, partition_of
from rueda_bus.committer import Committer, send_values
from rueda_bus.connection import Connection
from rueda_bus.gateway_cursor import CURSOR_FORMAT, GatewayCursor
from rueda_bus.producer import Producer
from rueda_bus.reading import partitions_of
from rueda_bus.worker import Outputs
from rueda_gateway.state import FORMAT, GatewayState
from rueda_market.venue import Venue
from rueda_schemas import log, topics
from rueda_schemas.day_end import TRADE_BASE_STEP
from rueda_server.logins import read_logins
from rueda_server.private_files import write_private

# Trade numbers are based on the seconds since then, so two restores from one copy differ.
_EPOCH = datetime(2026, 1, 1, tzinfo=UTC).timestamp()


class _Stamped(Struct):
    at: datetime
    seq: int = 0


class Plan(NamedTuple):
    """The days to restore, and those in a row before them that are left out, each in order of date."""

    left_out: list[Archive]
    archives: list[Archive]


def open_archives(sources: Iterable[Path], stack: ExitStack) -> list[Archive]:
    """Each source is an archive or a folder of them. Of two copies of a day it takes the longer."""
    paths = [path for source in sources for path in (source.glob("*.rueda") if source.is_dir() else [source])]
    archives = [stack.enter_context(Archive(path)) for path in paths]
    archives.sort(key=lambda each: (each.manifest.date, sum(each.manifest.streams.values())))
    return list({each.manifest.date: each for each in archives}.values())


def days_in_a_row(archives: list[Archive]) -> list[Archive]:
    """The longest run that ends with the last day, and in which every other day is whole."""
    start = len(archives) - 1
    while start > 0:
        earlier, later = archives[start - 1].manifest, archives[start].manifest
        if not earlier.finished or later.date != earlier.date + timedelta(days=1):
            break
        start -= 1
    return archives[start:]


def last_instant(archive: Archive) -> datetime:
    """The gateway's time when the archive was written."""
    return _last_cursor(archive).now


def require_last_day(archive: Archive) -> None:
    if archive.gateway() is None:
        raise InputError(
            f"the archive of {archive.manifest.date} lacks the gateway's state, as those of Rueda 0.1.0 do; "
            "it proves its day, and cannot be the last of a restore. Run the venue on this release, and back it up"
        )
    _last_state([archive])


def plan(archives: list[Archive], since: date, venue: Venue, say: Callable[[str], None]) -> Plan:
    """`archives` are in order of date."""
    if not archives:
        raise InputError("that holds no archive of a day to restore; `rueda backup` and `rueda export` write them")
    wanted = [each for each in archives if each.manifest.date >= since]
    if not wanted:
        held = f"{archives[0].manifest.date} to {archives[-1].manifest.date}"
        raise InputError(f"the archives are of {held}, so --since {since} leaves none; give one of those days")
    run = days_in_a_row(archives)
    if len(run) < len(wanted):
        first = run[0].manifest.date
        raise InputError(
            f"the day before {first} is missing or not whole; give its archive, or restore with --since {first}"
        )
    require_last_day(run[-1])
    state = _last_state(run)
    if state.day is None or state.day.rulebook != venue.rulebook.name or state.partitions > venue.partitions:
        raise InputError(f"{venue.path} is not this venue's file: its rulebook or its partitions differ")
    first = first_day_to_keep(wanted[0].manifest.date, run[: -len(wanted)], say)
    left_out = [each for each in run if each.manifest.date < first]
    return Plan(left_out, run[len(left_out) :])


def end_sign_ins(data: DataFolder) -> None:
    """A token that was signed out after the backup would otherwise be good again."""
    if data.logins_file.exists():
        logins = replace(read_logins(data.logins_file), key=secrets.token_hex(32))
        write_private(data.logins_file, json.format(json.encode(logins)))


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


async def restore(connection: Connection, plan: Plan, say: Callable[[str], None]) -> datetime:
    """Gives the time of the last record. The gateway's position is written last, so half a restore cannot start."""
    log_id, archives, last = secrets.token_hex(8), plan.archives, dict[str, _Stamped]()
    # Where the restored days begin in the topics that are kept whole.
    starts: Counter[str] = Counter()
    async with connection.open(connection.producer()) as producer:
        for archive in plan.left_out:
            whole = [name for name in archive.manifest.streams if is_kept_whole(partition_of(name))]
            await _copy(producer, archive, whole)
            starts.update({name: archive.manifest.streams[name] for name in whole})
        for archive in archives:
            last |= await _copy(producer, archive, _gateways_streams(archive))
            say(f"Copied {archive.manifest.date}")
    first = archives[0]
    for part in first.manifest.parts:
        outputs = {name: starts[name] for name in part.outputs if starts[name]}
        start = Checkpoint(first.manifest.date, {}, outputs, first.checkpoint(part))
        await _commit(connection, part.service, part.partition, log_id, start)
    say("The services are redoing those days.")
    await redo(connection)
    for archive in archives[:-1]:
        if stored := archive.gateway():
            await _commit(connection, "gateway", 0, None, Checkpoint(archive.manifest.date, {}, {}, *stored))
    state, cursor = _resumed(plan, last)
    end = Checkpoint(archives[-1].manifest.date, {}, {}, json.encode(state), json.encode(cursor))
    await _commit(connection, "gateway", 0, log_id, end)
    return cursor.now


async def _copy(producer: Producer, archive: Archive, streams: list[str]) -> dict[str, _Stamped]:
    """Gives the last record of each stream that has any."""
    last = {}
    for stream in streams:
        topic, partition = partition_of(stream)
        for chunk in archive.chunks(stream):
            lines = chunk.splitlines()
            for delivery in await send_values(producer, topic, partition, lines):
                await delivery
            last[stream] = json.decode(lines[-1], type=_Stamped)
    return last


def _gateways_streams(archive: Archive) -> list[str]:
    computed = {name for part in archive.manifest.parts for name in part.outputs}
    return [name for name in archive.manifest.streams if name not in computed]


def _last_state(archives: Sequence[Archive]) -> GatewayState:
    return FORMAT.read("the gateway's state", (archives[-1].gateway() or [b""])[0], GatewayState)


def _last_cursor(archive: Archive) -> GatewayCursor:
    return CURSOR_FORMAT.read("the gateway's position", (archive.gateway() or [b""])[-1], GatewayCursor)


def _resumed(plan: Plan, last: dict[str, _Stamped]) -> tuple[GatewayState, GatewayCursor]:
    archives = plan.archives
    state = _last_state(archives)
    cursor = _last_cursor(archives[-1])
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
    for stream, seq in _relayed(plan).items():
        state.relayed[stream] = max(seq, state.relayed.get(stream, 0))
    return state, cursor


def _relayed(plan: Plan) -> dict[str, int]:
    """The last event of each stream that the gateway has acted on already, which the services will publish again."""
    relayed = {}
    for archive in (*plan.left_out, *plan.archives):
        for stream in archive.streams_of(*relayed_once()):
            for chunk in archive.chunks(stream):
                relayed[stream] = json.decode(chunk.splitlines()[-1], type=_Stamped).seq
    for stream, seq in plan.archives[-1].manifest.unrelayed.items():
        relayed[stream] = min(seq - 1, relayed.get(stream, seq))
    for archive in plan.archives:
        for stream in archive.streams_of(topics.ORDERS):
            closes: list[Any] = [e for _, e in archive.events([stream], b'{"type":"close"') if isinstance(e, log.Close)]
            for close in closes[-1:]:
                relayed[f"{topics.PRICES}:{partition_of(stream).partition}"] = close.published.seq
    return relayed


async def _commit(connection: Connection, service: str, partition: int, log_id: str | None, start: Checkpoint) -> None:
    """Without `log_id` it writes the checkpoint alone."""
    async with connection.open(connection.producer(f"rueda-{service}-{partition}")) as producer:
        if log_id is None:
            async with producer.transaction():
                await send_values(producer, checkpoints.checkpoints_of(service), partition, checkpoints.split(start))
        else:
            position = Position(log_id=log_id, owner="restore", memo=Raw(start.memo))
            await Committer(connection, producer, service, partition).commit(Outputs(), position, start)
