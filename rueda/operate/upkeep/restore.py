"""Starting a new log from archives.

Only what the gateway wrote is copied: the input logs and its own events. Each service gets the first day's checkpoint
and redoes the rest, so the new log holds what the rules give. The gateway then resumes from its last state, with new
trade numbers, and knows which of the services' events it had acted on already.
"""

import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from msgspec import Raw, Struct, json
from msgspec.structs import replace

from rueda.client.data import DataFolder
from rueda.operate.upkeep.keeping import first_day_to_keep, is_kept_whole
from rueda.operate.upkeep.redo import redo
from rueda.records.replay.archive import Archive
from rueda.services import input_logs, relayed_once
from rueda_base.errors import InputError
from rueda_base.private_files import write_private
from rueda_bus import checkpoints
from rueda_bus.checkpoints import Checkpoint, Position, key_of, partition_of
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

# Trade numbers are based on the seconds since then, so two restores from one copy differ.
_EPOCH = datetime(2026, 1, 1, tzinfo=UTC).timestamp()


class _Stamped(Struct):
    """The time and the number of any record. An entry of an input log has no number."""

    at: datetime
    seq: int = 0


class Plan(NamedTuple):
    """The days to restore, and those in a row before them that are left out, each in order of date."""

    left_out: list[Archive]
    archives: list[Archive]


def open_archives(sources: Iterable[Path], stack: ExitStack) -> list[Archive]:
    """Open each archive, or folder of them, and return them by date. Of two copies of a day it takes the longer."""
    paths = [path for source in sources for path in (source.glob("*.rueda") if source.is_dir() else [source])]
    archives = [stack.enter_context(Archive(path)) for path in paths]
    archives.sort(key=lambda archive: (archive.manifest.date, sum(archive.manifest.streams.values())))
    return list({archive.manifest.date: archive for archive in archives}.values())


def days_in_a_row(archives: list[Archive]) -> list[Archive]:
    """Return the longest run of days that ends with the last, and in which every day but that one is whole."""
    start = len(archives) - 1
    while start > 0:
        earlier, later = archives[start - 1].manifest, archives[start].manifest
        if not earlier.finished or later.date != earlier.date + timedelta(days=1):
            break
        start -= 1
    return archives[start:]


def last_gateway(archive: Archive) -> tuple[GatewayState, GatewayCursor]:
    """Read the gateway's state and cursor as they were when an archive was written. A restore must end with them."""
    stored = archive.gateway()
    if stored is None:
        raise InputError(
            f"the archive of {archive.manifest.date} lacks the gateway's state, as those of Rueda 0.1.0 do; "
            "it proves its day, and cannot be the last of a restore. Run the venue on this release, and back it up"
        )
    state = FORMAT.read("the gateway's state", stored[0], GatewayState)
    return state, CURSOR_FORMAT.read("the gateway's position", stored[1], GatewayCursor)


def plan(archives: list[Archive], since: date, venue: Venue, say: Callable[[str], None]) -> Plan:
    """Choose the days to restore from archives in order of date, and raise if they or the venue file will not do."""
    if not archives:
        raise InputError("that holds no archive of a day to restore; `rueda backup` and `rueda export` write them")
    wanted = [archive for archive in archives if archive.manifest.date >= since]
    if not wanted:
        held = f"{archives[0].manifest.date} to {archives[-1].manifest.date}"
        raise InputError(f"the archives are of {held}, so --since {since} leaves none; give one of those days")
    run = days_in_a_row(archives)
    if len(run) < len(wanted):
        first = run[0].manifest.date
        raise InputError(
            f"the day before {first} is missing or not whole; give its archive, or restore with --since {first}"
        )
    state, _ = last_gateway(run[-1])
    if state.day is None or state.day.rulebook != venue.rulebook.name or state.partitions > venue.partitions:
        raise InputError(f"{venue.path} is not this venue's file: its rulebook or its partitions differ")
    first = first_day_to_keep(wanted[0].manifest.date, [archive for archive in run if archive not in wanted], say)
    left_out = [archive for archive in run if archive.manifest.date < first]
    return Plan(left_out, [archive for archive in run if archive.manifest.date >= first])


def end_sign_ins(data: DataFolder) -> None:
    """Replace the key that signs tokens. One that was signed out after the backup would otherwise be good again."""
    if data.logins_file.exists():
        logins = replace(read_logins(data.logins_file), key=secrets.token_hex(32))
        write_private(data.logins_file, json.format(json.encode(logins)))


def reports_topics(plan: Plan) -> set[str]:
    """Name the `reports` topic of every sender that the archives know of."""
    archives = (*plan.left_out, *plan.archives)
    return {partition_of(stream).topic for archive in archives for stream in archive.streams_of("reports.")}


async def require_empty(connection: Connection) -> None:
    """Refuse a cluster that holds a venue's log already."""
    async with connection.open(connection.consumer(isolation_level="read_uncommitted")) as consumer:
        if topics.ORDERS in await consumer.topics():
            written = await consumer.end_offsets(await partitions_of(consumer, topics.ORDERS))
            if any(written.values()):
                raise InputError("that Kafka holds a venue's log already; restore into a new --data or a new cluster")


async def restore(connection: Connection, plan: Plan, say: Callable[[str], None]) -> datetime:
    """Write the planned days to an empty log, and return the time of the last record.

    The gateway's position is written last, so half a restore cannot start.
    """
    log_id = secrets.token_hex(8)
    archives = plan.archives
    last_records: dict[str, _Stamped] = {}
    # Where the restored days begin in the topics that are kept whole.
    starts: Counter[str] = Counter()
    async with connection.open(connection.producer()) as producer:
        for archive in plan.left_out:
            whole = [name for name in archive.manifest.streams if is_kept_whole(partition_of(name))]
            await _copy(producer, archive, whole)
            starts.update({name: archive.manifest.streams[name] for name in whole})
        for archive in archives:
            last_records |= await _copy(producer, archive, _gateways_streams(archive))
            say(f"Copied {archive.manifest.date}")
    first = archives[0]
    for part in first.manifest.parts:
        outputs = {name: starts[name] for name in part.outputs if starts[name]}
        start = Checkpoint(first.manifest.date, inputs={}, outputs=outputs, state=first.checkpoint(part))
        await _commit(connection, part.service, part.partition, log_id, start)
    say("The services are redoing those days.")
    await redo(connection)
    for archive in archives[:-1]:
        if stored := archive.gateway():
            day_end = Checkpoint(archive.manifest.date, inputs={}, outputs={}, state=stored[0], memo=stored[1])
            await _commit(connection, "gateway", partition=0, log_id=None, start=day_end)
    state, cursor = _resumed(plan, last_records)
    end = Checkpoint(archives[-1].manifest.date, {}, {}, state=json.encode(state), memo=json.encode(cursor))
    await _commit(connection, "gateway", partition=0, log_id=log_id, start=end)
    return cursor.now


async def _copy(producer: Producer, archive: Archive, streams: list[str]) -> dict[str, _Stamped]:
    """Write some streams of an archive to the log, and return the last record of each stream that has any."""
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
    """List the streams that no service computes, and so the gateway wrote."""
    computed = {name for part in archive.manifest.parts for name in part.outputs}
    return [name for name in archive.manifest.streams if name not in computed]


def _resumed(plan: Plan, last_records: dict[str, _Stamped]) -> tuple[GatewayState, GatewayCursor]:
    """Return the gateway's last state and cursor, moved on to the end of what was copied and marked as restored."""
    state, cursor = last_gateway(plan.archives[-1])
    cursor.now = max(cursor.now, *(record.at for record in last_records.values()))
    seqs = {(topic, partition): seq for topic, partition, seq in cursor.numbering}
    seqs |= {partition_of(name): record.seq for name, record in last_records.items() if record.seq}
    cursor.numbering = [(topic, number, seq) for (topic, number), seq in seqs.items() if topic not in input_logs()]

    state.restore_id = secrets.token_hex(8)
    state.trade_base = max(state.trade_base + TRADE_BASE_STEP, int(time.time() - _EPOCH) * TRADE_BASE_STEP)
    # The lost part of a real venue's log cannot reach beyond today. A test venue's may reach any day.
    state.trade_base_until = date.max if cursor.test_clock else datetime.now(cursor.now.tzinfo).date()
    for stream, seq in _relayed(plan).items():
        state.relayed[stream] = max(seq, state.relayed.get(stream, 0))
    return state, cursor


def _relayed(plan: Plan) -> dict[str, int]:
    """Find the `seq` of the last event that the gateway has acted on in each stream that is published again."""
    relayed = {}
    for archive in (*plan.left_out, *plan.archives):
        for stream in archive.streams_of(*relayed_once()):
            for chunk in archive.chunks(stream):
                relayed[stream] = json.decode(chunk.splitlines()[-1], type=_Stamped).seq
    # On a day that was still running, the gateway may have been behind the archive's copy of a stream, or ahead of it.
    for stream, seq in plan.archives[-1].manifest.unrelayed.items():
        relayed[stream] = seq - 1
    for archive in plan.archives:
        for stream in archive.streams_of(topics.ORDERS):
            for _, entry in archive.events([stream], containing=b'{"type":"close"'):
                if isinstance(entry, log.Close):
                    relayed[key_of(topics.PRICES, partition_of(stream).partition)] = entry.published.seq
    return relayed


async def _commit(connection: Connection, service: str, partition: int, log_id: str | None, start: Checkpoint) -> None:
    """Write a service's checkpoint and, given a `log_id`, the position from which the service starts there."""
    async with connection.open(connection.producer(f"rueda-{service}-{partition}")) as producer:
        if log_id is None:
            async with producer.transaction():
                await send_values(producer, checkpoints.checkpoints_of(service), partition, checkpoints.split(start))
        else:
            position = Position(log_id=log_id, owner="restore", memo=Raw(start.memo))
            await Committer(connection, producer, service, partition).commit(Outputs(), position, start)
