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

from rueda.operate.hosting.provision import admin_client, as_admin
from rueda.operate.upkeep.backup import is_whole, kept_days
from rueda.operate.upkeep.keeping import first_day_to_keep, is_kept_whole
from rueda.records.replay.archive import Archive
from rueda.records.replay.export import export_day
from rueda.records.replay.verify import Difference, verify
from rueda.services import SERVICES
from rueda_base.errors import InputError, StateError
from rueda_bus import checkpoints
from rueda_bus.checkpoints import partition_of
from rueda_bus.connection import Connection
from rueda_bus.days import first_offset_on
from rueda_bus.reading import partitions_of, seeking_consumer
from rueda_schemas import topics

_BY_DATE = (topics.REFERENCE_DATA, topics.MESSAGES, topics.CANDLES, topics.SUPERVISION)
_POSITIONS_KEPT = 100

Cuts = dict[TopicPartition, int]


async def prune(connection: Connection, before: date, folder: Path, say: Callable[[str], None]) -> int:
    """Gives the number of days that it deleted."""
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
    for day in [each for each in paths if each <= first and each not in fresh]:
        await _require_same(connection, day, paths[day])
    doomed = [day for day in paths if day < first]
    for day in doomed:
        say(f"{day} is verified in {folder}, with the digest {_prove(paths[day])}")
    if doomed:
        async with connection.open(seeking_consumer(connection)) as consumer:
            await asyncio.to_thread(_delete, connection, await _cuts(consumer, first))
    return len(doomed)


async def _require_same(connection: Connection, day: date, path: Path) -> None:
    """An archive that was there already must hold what the log does."""
    with TemporaryDirectory(prefix="rueda-") as scratch:
        await export_day(connection, day, Path(scratch, "day"))
        with Archive(path) as archive, Archive(Path(scratch, "day")) as on_log:
            if archive.fingerprints() != on_log.fingerprints():
                raise InputError(f"{path} is not this log's {day}; move it away. Nothing was pruned")


def _prove(path: Path) -> str:
    with Archive(path) as archive:
        day = archive.manifest.date
        if not archive.manifest.finished:
            raise StateError(f"a service has not finished {day} yet; start it, and prune again")
        try:
            return verify(archive)
        except Difference as difference:
            raise StateError(f"{day} does not replay, so nothing was pruned: {difference.heading}") from None


async def _cuts(consumer: AIOKafkaConsumer, day: date) -> Cuts:
    """For each partition, the least offset that anyone needs for that day or a later one."""
    cuts: Cuts = {}
    visible = await consumer.topics()

    def keep_from(where: TopicPartition, offset: int) -> None:
        cuts[where] = min(offset, cuts.get(where, offset))

    for name in [*_BY_DATE, *(each for each in visible if each.startswith(topics.reports_of("")))]:
        for where, end in (await consumer.end_offsets(await partitions_of(consumer, name))).items():
            keep_from(where, end and await first_offset_on(consumer, where, day, end))
    for service in ("gateway", *SERVICES):
        for where, end in (
            await consumer.end_offsets(await partitions_of(consumer, checkpoints.positions_of(service)))
        ).items():
            keep_from(where, max(0, end - _POSITIONS_KEPT))
        for where, end in (
            await consumer.end_offsets(await partitions_of(consumer, checkpoints.checkpoints_of(service)))
        ).items():
            found = await checkpoints.find_checkpoint(consumer, service, where.partition, day, end)
            # A service with no checkpoint of that day still needs all that follows its last.
            position = await checkpoints.last_position(consumer, service, where.partition)
            offset = found[0] if found else position.checkpoint if position else None
            start = (
                None
                if offset is None
                else await checkpoints.read_checkpoint(consumer, service, where.partition, offset)
            )
            keep_from(where, offset or 0)
            for key, needed in (start.inputs | start.outputs).items() if start else ():
                keep_from(partition_of(key), needed)
            for each in await _inputs(consumer, service, where.partition):
                keep_from(each, start.inputs.get(checkpoints.key_of(*each), 0) if start else 0)
    return {
        where: offset
        for where, offset in cuts.items()
        if offset and where.topic in visible and not is_kept_whole(where)
    }


async def _inputs(consumer: AIOKafkaConsumer, service: str, partition: int) -> list[TopicPartition]:
    if service == "gateway":
        return [each for topic in topics.GATEWAY_NEWS for each in await partitions_of(consumer, topic)]
    return [TopicPartition(topic, partition) for topic in SERVICES[service].inputs]


def _delete(connection: Connection, cuts: Cuts) -> None:
    admin = admin_client(connection)
    policy = ConfigEntry("cleanup.policy", "compact,delete", incremental_operation=AlterConfigOpType.SET)
    # The checkpoints go first, so that a prune that is cut short leaves no day that seems whole.
    first = {where: offset for where, offset in cuts.items() if where.topic.startswith(checkpoints.checkpoints_of(""))}
    with as_admin(connection):
        for change in admin.incremental_alter_configs(
            [ConfigResource("topic", topics.CANDLES, incremental_configs=[policy])]
        ).values():
            change.result()
        for some in (first, cuts):
            wanted = [
                confluent_kafka.TopicPartition(where.topic, where.partition, offset) for where, offset in some.items()
            ]
            for deletion in admin.delete_records(wanted).values():
                deletion.result()
