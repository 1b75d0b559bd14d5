"""A real broker behind a relay on loopback, which makes it behave as other brokers are said to."""

import struct

from aiokafka.record.util import calc_crc32c

from rueda_bus import batches
from rueda_bus.topics_admin import SCRATCH
from tests.support.relay import Relay

PRODUCE, CREATE_TOPICS, DESCRIBE_CONFIGS, ALTER_CONFIGS = 0, 19, 32, 44
# Where a batch has its checksum, what the checksum covers, and its producer's id, epoch and sequence number.
_CHECKSUM, _CHECKED, _PRODUCER = 17, 21, 43


class BadFence(Relay):
    """It mistreats the plain batches of the scratch topic in one way."""

    def __init__(self, bootstrap, flaw):
        super().__init__(bootstrap)
        self._flaw = flaw
        self._earlier = {}

    async def answer(self, key, request, ask):
        start = _scratch_batch(request) if key == PRODUCE else None
        if start is None:
            return await ask(request)
        [(header, _)] = batches.split(request[start:])
        earlier = self._earlier.setdefault(header.producer_id, [])
        # The record's last word is its part in the proof, and the count of its headers follows.
        role = request[:-1].rpartition(b" ")[2].decode(errors="replace")
        role = "repeated" if role == "first" and earlier else role
        anonymous = _under(request, start, -1, -1, -1)
        match self._flaw, role:
            case ("accepts an older epoch", "late") | ("writes a repeat", "repeated"):
                answer = await ask(anonymous)
            case "writes what it refuses", "late":
                await ask(anonymous)
                answer = await ask(request)
            case "takes the successor's for a repeat", "successor's":
                # An answer has its request's correlation id after its size.
                answer = earlier[0][:4] + request[8:12] + earlier[0][8:]
            case "finds the successor's out of sequence", "successor's":
                answer = await ask(_under(request, start, header.producer_id, header.producer_epoch, 7))
            case _:
                answer = await ask(request)
        earlier.append(answer)
        return answer


class Managed(Relay):
    """It refuses some settings of a topic and hides others, by giving them names that Kafka does not know."""

    def __init__(self, bootstrap, refused=(), hidden=()):
        super().__init__(bootstrap)
        self._refused, self._hidden = refused, hidden

    async def answer(self, key, request, ask):
        if key in (CREATE_TOPICS, ALTER_CONFIGS):
            request = _misspell(request, self._refused)
        answer = await ask(request)
        return _misspell(answer, self._hidden) if key == DESCRIBE_CONFIGS else answer


def _misspell(message, names):
    for name in names:
        message = message.replace(name.encode(), name.upper().encode())
    return message


def _scratch_batch(request):
    """After the topic's name come the count of its partitions, the partition and the batch's size."""
    at = request.find(SCRATCH.name.encode())
    return at + len(SCRATCH.name) + 12 if at >= 0 else None


def _under(request, start, producer_id, epoch, sequence):
    changed = bytearray(request)
    struct.pack_into(">qhi", changed, start + _PRODUCER, producer_id, epoch, sequence)
    struct.pack_into(">I", changed, start + _CHECKSUM, calc_crc32c(bytes(changed[start + _CHECKED :])))
    return bytes(changed)
