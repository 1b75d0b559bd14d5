"""Deleting the start of the log, as far as verified archives hold it."""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import confluent_kafka
from aiokafka import AIOKafkaConsumer, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from rueda.operate.hosting.provision import admin_client, as_admin, finish
from rueda.operate.upkeep.backup import is_whole, kept_days
from rueda.operate.upkeep.keeping import first_day_to_keep, is_kept_whole
from rueda.records.replay.archive import Archive
from rueda.records.replay.export import export_day
from rueda.records.replay.verify import Difference, verify
from rueda.services import SERVICES, gateway_news
from rueda_base.errors import InputError, StateError
from rueda_bus import checkpoints
from rueda_bus.checkpoints import partition_of
from rueda_bus.connection import Connection
from rueda_bus.days import first_offset_on
from rueda_bus.reading import partitions_of, seeking_consumer
from rueda_schemas import topics

# These, and the senders' reports, are cut by the date of their events. The rest are cut where a checkpoint says.
_BY_DATE = (topics.REFERENCE_DATA, topics.MESSAGES, topics.CANDLES, topics.SUPERVISION)
_POSITIONS_KEPT = 100

# The first offset to keep in each partition.
Cuts = dict[TopicPartition, int]


async def prune(connection: Connection, before: date, folder: Path, say: Callable[[str], None]) -> int:
    """Archive and replay each day before a date, and then delete those days. Return how many were deleted."""
    days, _ = await kept_days(connection)
    if before > days[-1]:
        raise InputError(f"the running day, {days[-1]}, cannot be pruned; give that date or an earlier one")
    paths = {day: folder / f"{day}.rueda" for day in days if day < before}
    if not paths:
        return 0
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    fresh = [day for day, path in paths.items() if not is_whole(path)]
    for day in fresh:
        await export_day(connection, day, paths[day])
    with ExitStack() as stack:
        first = first_day_to_keep(before, [stack.enter_context(Archive(path)) for path in paths.values()], say)
    # The first day's archive is what keeps that day, so it must be this log's too.
    for day in [day for day in paths if day <= first and day not in fresh]:
        await _require_same(connection, day, paths[day])
    doomed = [day for day in paths if day < first]
    for day in doomed:
        say(f"{day} is verified in {folder}, with the digest {_prove(paths[day])}")
    if doomed:
        async with connection.open(seeking_consumer(connection)) as consumer:
            await asyncio.to_thread(_delete, connection, await _cuts(consumer, first))
    return len(doomed)


async def _require_same(connection: Connection, day: date, path: Path) -> None:
    """Refuse an archive that was in the folder already, unless it holds what the log does."""
    with TemporaryDirectory(prefix="rueda-") as scratch:
        await export_day(connection, day, Path(scratch, "day"))
        with Archive(path) as archive, Archive(Path(scratch, "day")) as on_log:
            if archive.fingerprints() != on_log.fingerprints():
                raise InputError(f"{path} is not this log's {day}; move it away. Nothing was pruned")


def _prove(path: Path) -> str:
    """Replay a finished day's archive, and return its digest."""
    with Archive(path) as archive:
        day = archive.manifest.date
        if not archive.manifest.finished:
            raise StateError(f"a service has not finished {day} yet; start it, and prune again")
        try:
            return verify(archive)
        except Difference as difference:
            raise StateError(f"{day} does not replay, so nothing was pruned: {difference.heading}") from None


async def _cuts(consumer: AIOKafkaConsumer, day: date) -> Cuts:
    """Find, for each partition that can be cut, the least offset that anyone needs for that day or a later one."""
    visible = await consumer.topics()
    needs: list[tuple[TopicPartition, int]] = []
    for name in [*_BY_DATE, *(name for name in visible if name.startswith(topics.reports_of("")))]:
        for where, end in await _ends(consumer, name):
            needs.append((where, await first_offset_on(consumer, where, day, end) if end else 0))
    for service in ("gateway", *SERVICES):
        for where, end in await _ends(consumer, checkpoints.positions_of(service)):
            needs.append((where, max(0, end - _POSITIONS_KEPT)))
        for where, end in await _ends(consumer, checkpoints.checkpoints_of(service)):
            needs += (await _needed_by(consumer, service, where, end, day)).items()
    cuts: Cuts = {}
    for where, offset in needs:
        if where.topic in visible and not is_kept_whole(where):
            cuts[where] = min(offset, cuts.get(where, offset))
    return {where: offset for where, offset in cuts.items() if offset}


async def _ends(consumer: AIOKafkaConsumer, topic: str) -> list[tuple[TopicPartition, int]]:
    return list((await consumer.end_offsets(await partitions_of(consumer, topic))).items())


async def _needed_by(consumer: AIOKafkaConsumer, service: str, journal: TopicPartition, end: int, day: date) -> Cuts:
    """Find what one partition of a service needs to start that day: its checkpoint, and all that follows it.

    `journal` is the partition of its checkpoints, which ends at `end`.
    """
    if service == "gateway":
        inputs = [where for topic in gateway_news() for where in await partitions_of(consumer, topic)]
    else:
        inputs = [TopicPartition(topic, journal.partition) for topic in SERVICES[service].inputs]
    needed = dict.fromkeys([journal, *inputs], 0)
    found = await checkpoints.find_checkpoint(consumer, service, journal.partition, day, end)
    # A service with no checkpoint of that day still needs all that follows its last.
    position = await checkpoints.last_position(consumer, service, journal.partition)
    latest = position.checkpoint if position else None
    offset = found[0] if found else latest
    if offset is not None:
        start = await checkpoints.read_checkpoint(consumer, service, journal.partition, offset)
        needed[journal] = offset
        needed |= {partition_of(key): first for key, first in (start.inputs | start.outputs).items()}
    return needed


def _delete(connection: Connection, cuts: Cuts) -> None:
    """Delete the records before each cut."""
    admin = admin_client(connection)
    # Kafka deletes no record of a topic that is only compacted, as the candles are.
    policy = ConfigEntry("cleanup.policy", "compact,delete", incremental_operation=AlterConfigOpType.SET)
    wanted = [confluent_kafka.TopicPartition(where.topic, where.partition, offset) for where, offset in cuts.items()]
    with as_admin(connection):
        finish(admin.incremental_alter_configs([ConfigResource("topic", topics.CANDLES, incremental_configs=[policy])]))
        # The checkpoints go first, so that a prune that is cut short leaves no day that seems whole.
        finish(admin.delete_records([cut for cut in wanted if cut.topic.startswith(checkpoints.checkpoints_of(""))]))
        finish(admin.delete_records(wanted))
