"""Record batches, read as Kafka itself reads them.

Kafka accepts batches that aiokafka raises on or misreads: a header's name that is not UTF-8, a number with more than
32 bits, offsets that the sender chose. One such batch on a member's topic must not stop whoever reads it.
"""

import struct
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from rueda_bus import aiokafka_internals as internals

_HEADER = struct.Struct(">qiibIhiqqqhii")
# A batch begins with its offset and the length of the rest.
_LENGTH = struct.Struct(">8xi")
# Masks for a batch's `attributes`.
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20


class Header(NamedTuple):
    """The fixed fields that begin a record batch, in Kafka's order."""

    base_offset: int
    length: int
    leader_epoch: int
    magic: int
    crc: int
    attributes: int
    last_offset_delta: int
    first_timestamp: int
    max_timestamp: int
    producer_id: int
    producer_epoch: int
    base_sequence: int
    records: int

    @property
    def is_marker(self) -> bool:
        return bool(self.attributes & _CONTROL)

    @property
    def is_transactional(self) -> bool:
        return bool(self.attributes & _TRANSACTIONAL)


class _Record(NamedTuple):
    """A record as the library's fetcher expects one. Rueda reads neither keys nor headers from a sender."""

    offset: int
    timestamp: int
    timestamp_type: int
    value: bytes | None
    key: None = None
    headers: tuple[()] = ()
    checksum: None = None


def split(data: bytes) -> Iterator[tuple[Header, bytes]]:
    """Yield the header and the bytes of each whole batch of a fetch. A last batch that is cut short is left out."""
    start = 0
    while start + _HEADER.size <= len(data):
        end = start + _LENGTH.size + _LENGTH.unpack_from(data, start)[0]
        if end > len(data):
            return
        yield Header._make(_HEADER.unpack_from(data, start)), data[start:end]
        start = end


class Batches:
    """The batches of one fetch. This takes the place of the library's `MemoryRecords`, and has its methods."""

    def __init__(self, data: bytes | None) -> None:
        self._size = len(data or b"")
        self._left = deque(split(data or b""))

    def size_in_bytes(self) -> int:
        return self._size

    def has_next(self) -> bool:
        return bool(self._left)

    def next_batch(self) -> Any:
        header, raw = self._left.popleft()
        batch = internals.parse_batch(raw)
        # Only Kafka writes markers, and only compaction leaves gaps.
        if header.is_marker or header.records != header.last_offset_delta + 1:
            return batch
        return _Batch(header, raw, batch)


class _Batch:
    """A sender's batch, which yields one record for each of its offsets, whatever its bytes hold."""

    is_control_batch = False

    def __init__(self, header: Header, raw: bytes, batch: Any) -> None:
        self.base_offset, self.next_offset = batch.base_offset, batch.next_offset
        self.producer_id, self.is_transactional = batch.producer_id, batch.is_transactional
        self.validate_crc = batch.validate_crc
        self._header, self._raw, self._batch = header, raw, batch

    def __iter__(self) -> Iterator[Any]:
        offsets = range(self.base_offset, self.next_offset)
        # The library's reader is ten times as fast, and right for any ordinary batch.
        with suppress(Exception):
            records = list(self._batch)
            if [record.offset for record in records] == list(offsets):
                return iter(records)
        header = self._header
        values = _values(header, self._raw)
        # Kafka's numbers for LogAppendTime and CreateTime.
        time_type = 1 if header.attributes & _APPEND_TIME else 0
        return (_Record(offset, header.max_timestamp, time_type, next(values, None)) for offset in offsets)


def _values(header: Header, raw: bytes) -> Iterator[bytes | None]:
    """Yield each record's value, as far as the records can be read. Their keys and headers are passed over."""
    with suppress(Exception):  # Each codec has errors of its own.
        data = internals.DECOMPRESSORS[header.attributes & _CODEC](raw[_HEADER.size :])
        at = 0
        for _ in range(header.records):
            length, at = _read_varint(data, at)
            end = at + length
            # One byte of attributes comes first.
            _timestamp, at = _read_varint(data, at + 1)
            _offset, at = _read_varint(data, at)
            key_size, at = _read_varint(data, at)
            value_size, at = _read_varint(data, at + max(key_size, 0))
            yield None if value_size < 0 else bytes(data[at : at + value_size])
            at = end


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    """Return the zigzag varint that begins `at`, cut to 32 bits as Java cuts it, and the place after it."""
    value = 0
    for shift in range(0, 70, 7):
        value |= (data[at] & 0x7F) << shift
        at += 1
        if data[at - 1] < 0x80:
            break
    value &= 0xFFFF_FFFF
    return (value >> 1) ^ -(value & 1), at
