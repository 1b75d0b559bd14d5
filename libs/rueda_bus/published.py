"""What a service has published, read beside its recovery so that each event that it gives again is compared.

Each output partition has a `Scan`, which is a place in its log, and a `Comparison`, which matches the log's records
with the machine's events. The follower uses them in this order:

1. `open` notes where the day begins on each partition, and the `seq` at which the loaded machine stands there.
2. While the follower recovers, `add_given` takes the machine's events, and `compare` reads the log as far as those. If
   the machine came from a snapshot, the scan skips ahead over the events that the snapshot covers.
3. At the position, the machine must have given as many events as the position names. If it has not, `refuse_count`
   looks for the partition that differs, so as to name it.
4. At the takeover, `read_to_fence` fences every output partition, and reads each up to the fence. Now an event that the
   log lacks is a gap. What the log holds beyond the machine's events is the predecessor's last direct write.

Before step 4 nothing waits for a record, since one may be held back by a lost marker, which only a takeover mends. An
event that is not found by then stays in its comparison until it is.

The invariant is that, after step 4, every event that the machine has given is on the log, unless Kafka has deleted it
or its partition holds no event at all. Nothing here is stored, and only the fence writes, so a crash leaves nothing to
mend.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from rueda_bus import aiokafka_internals as internals
from rueda_bus.checkpoints import Offsets, key_of
from rueda_bus.comparison import Comparison, refusal, require_all_given
from rueda_bus.connection import Connection, stop
from rueda_bus.fencing import Fence
from rueda_bus.machine import Numbering, Service
from rueda_bus.scanning import Batch, Scan, advance, advance_while
from rueda_bus.worker import Outputs
from rueda_schemas import topics


class Published:
    """The output partitions of one partition of a service, each compared with what its machine gives."""

    def __init__(self, connection: Connection, service: Service, partition: int) -> None:
        self._connection = connection
        self._service = service
        self._partition = partition
        self._consumer = connection.consumer()
        # The offset at which the checkpoint's day begins on each partition.
        self._day_starts: Offsets = {}
        # Each partition's last `seq` in the machine as it was loaded. Only later events can be compared.
        self._first_seqs: dict[TopicPartition, int] = {}
        self._scans: dict[TopicPartition, Scan] = {}
        self.comparisons: dict[TopicPartition, Comparison] = {}

    async def open(self, day_starts: Offsets, numbering: Numbering) -> None:
        """Start the consumer. `numbering` is that of the machine as loaded, which is no earlier than the checkpoint."""
        self._day_starts = day_starts
        self._first_seqs = {TopicPartition(topic, partition): seq for topic, partition, seq in numbering}
        await self._connection.start(self._consumer)

    async def close(self) -> None:
        self.comparisons.clear()
        await stop(self._consumer)

    @property
    def has_found_all(self) -> bool:
        """Return whether every event that the machine has given has been found on the log."""
        return not any(comparison.not_found for comparison in self.comparisons.values())

    def add_given(self, outputs: Outputs) -> None:
        """Take the machine's next events, and compare them with what has been read so far."""
        for stream, events in outputs.by_stream.items():
            where = TopicPartition(stream.topic, stream.partition)
            self._include([where])
            self.comparisons[where].add_given(events)

    async def compare(self) -> None:
        """Read the log as far as the events that have been given, or as far as it can be read now."""
        await self._read_while(lambda comparison: bool(comparison.not_found))

    async def refuse_count(self, given: int, stored: int) -> None:
        """Raise StateError, since the machine has `given` another number of events than the position `stored`.

        The error names the partition that differs, if that can be found.
        """
        if given < stored:
            self._include(await self._output_partitions())
            await self._read_while(lambda comparison: comparison.first_unmatched() is None)
            require_all_given(self.comparisons.values())
        for comparison in self.comparisons.values():
            if comparison.not_found:
                comparison.require_no_gap()
        raise refusal(f"the log has {stored} events of {self._service.name} so far, and this process gives {given}")

    async def read_to_fence(self, fence: Fence) -> dict[TopicPartition, Comparison]:
        """Fence every output partition, also those that the machine has never touched, and read each to its end.

        Return what each holds that the machine has yet to give. Raise StateError if one lacks an event that it has
        given.
        """
        ends = await fence({*await self._output_partitions(), *self.comparisons})
        self._include(ends)
        scans = [self._scans[where] for where in ends]
        for scan in scans:
            if scan.offset > ends[scan.where]:
                await self._start_again(scan)
        async for scan, found in advance_while(self._consumer, scans, lambda scan: scan.offset < ends[scan.where]):
            await self._take(scan, found)
        for comparison in self.comparisons.values():
            comparison.require_no_gap()
        return {where: comparison.remainder() for where, comparison in self.comparisons.items()}

    async def committed_ends(self, partitions: list[TopicPartition]) -> dict[TopicPartition, int]:
        """Return where the partitions end. This consumer answers at once, since it never has a fetch waiting."""
        return dict(await self._consumer.end_offsets(partitions))

    async def _output_partitions(self) -> list[TopicPartition]:
        """Return every partition on the cluster that this machine could write, each sender's reports included."""
        cluster = await internals.client_of(self._consumer).fetch_all_metadata()
        wanted = [TopicPartition(topic, self._partition) for topic in self._service.outputs]
        if self._service.answers_from is not None:
            reports = [topic for topic in cluster.topics() if topic.startswith(topics.reports_of(""))]
            number = self._service.answers_from + self._partition
            wanted += [TopicPartition(topic, number) for topic in (topics.SUPERVISION, *reports)]
        return [where for where in wanted if where.partition in (cluster.partitions_for_topic(where.topic) or ())]

    def _include(self, partitions: Iterable[TopicPartition]) -> None:
        """Begin a scan and a comparison for each partition that has none."""
        for where in partitions:
            if where not in self._scans:
                self._scans[where] = Scan(where, self._day_starts.get(key_of(*where), 0))
                self.comparisons[where] = Comparison(where, self._first_seqs.setdefault(where, 0))

    async def _read_while(self, wants_more: Callable[[Comparison], bool]) -> None:
        """Read each partition while its comparison `wants_more` and it has more to give. Never wait for a record."""
        scans = [self._scans[where] for where, comparison in self.comparisons.items() if wants_more(comparison)]
        while scans:
            before = {scan: scan.offset for scan in scans}
            for scan, found in (await advance(self._consumer, scans)).items():
                await self._take(scan, found)
            readable = [scan for scan in scans if scan.has_more or scan.offset != before[scan]]
            scans = [scan for scan in readable if wants_more(self.comparisons[scan.where])]

    async def _take(self, scan: Scan, found: list[Batch]) -> None:
        """Pass fetched batches to the comparison, and skip ahead if they are still before the loaded state."""
        if scan.is_out_of_range:
            return await self._start_again(scan)
        comparison = self.comparisons[scan.where]
        first_seq = self._first_seqs[scan.where]
        earliest_place = 0
        for batch in found:
            if batch.is_visible:
                seq_before = comparison.logged_seq
                comparison.add_logged(batch.values())
                # The whole batch is from before the state that was loaded.
                if seq_before < comparison.logged_seq < first_seq:
                    comparison.logged.clear()
                    # Every event takes an offset, so the snapshot's last one is at least this far on.
                    earliest_place = batch.last_offset + first_seq - comparison.logged_seq
        if comparison.logged_seq < first_seq and scan.offset < earliest_place < (scan.end or 0):
            scan.seek(earliest_place)

    async def _start_again(self, scan: Scan) -> None:
        """Move a scan to its partition's first record, since the start was deleted or the topic was created anew."""
        with suppress(KafkaError):
            first = (await self._consumer.beginning_offsets([scan.where]))[scan.where]
            if scan.offset < first:
                self.comparisons[scan.where].note_deletion()
            scan.seek(first)
