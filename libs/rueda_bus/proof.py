"""Proving that a cluster fences a producer as writes with no transaction need.

Apache Kafka does so by the way it is built, and the protocol does not promise it. So the proof plays a takeover on a
scratch partition, and reads back what the log holds:

1. A producer puts a marker there, writes a plain batch under its transactional id, and sends that batch again.
2. Its successor, with the same id, puts a marker there, which is the fence.
3. The first producer writes once more, and must be refused.
4. The successor writes a plain batch, whose sequence number the first had used too.

The log must then hold the batch of step 1, once, and that of step 4. Each proof has an id of its own and reads only
its own records, so any number can run at once.
"""

import asyncio
import secrets
from contextlib import suppress
from time import time

from aiokafka import TopicPartition
from aiokafka.errors import ProducerFenced, TopicAuthorizationFailedError, TransactionalIdAuthorizationFailed

from rueda_bus import aiokafka_internals as internals
from rueda_bus.connection import PASSING, BusError, Connection, Unreachable, describe
from rueda_bus.fencing import fence
from rueda_bus.producer import Producer
from rueda_bus.reading import end_of, partitions_of, read_range, seeking_consumer
from rueda_bus.topics_admin import SCRATCH

_WHERE = TopicPartition(SCRATCH.name, 0)
_SECONDS = 15
_ATTEMPTS = 3
_DENIED = (TopicAuthorizationFailedError, TransactionalIdAuthorizationFailed)
# A producer that has failed in the background raises AssertionError.
_CUT_SHORT = (*PASSING, AssertionError)


async def doubt_fence(connection: Connection, service: str) -> str | None:
    """Return the reason why the cluster's fence cannot be trusted, or None if it is proved.

    While Kafka takes no ordinary write either, there is no verdict, and this raises one of `PASSING`.
    """
    try:
        return await _reach_verdict(connection, service)
    except Unreachable:
        raise
    except (BusError, *_DENIED):
        return f"the topic {SCRATCH.name}, or this user's right to it, is missing; run `rueda provision` and restart"


async def _reach_verdict(connection: Connection, service: str) -> str | None:
    """Play the takeover until it gives a verdict.

    An error may be an outage, or the cluster's way of refusing. It counts against the cluster only if it recurs while
    other writes work.
    """
    for _ in range(_ATTEMPTS):
        try:
            async with asyncio.timeout(_SECONDS):
                return await _play_takeover(connection, _new_id(service))
        except _DENIED:
            raise
        except _CUT_SHORT as error:
            last_error = describe(error)
        await _require_ordinary_writes(connection, _new_id(service))
    return f"the cluster takes other writes, and broke off the proof in {_ATTEMPTS} attempts ({last_error})"


async def _play_takeover(connection: Connection, name: str) -> str | None:
    """Play the module's four steps under the transactional id `name`, and return what went wrong, if anything did."""
    first, late, successors = (f"{name} {part}".encode() for part in ("first", "late", "successor's"))
    async with connection.open(seeking_consumer(connection)) as consumer:
        await partitions_of(consumer, SCRATCH.name)
        start = await end_of(consumer, _WHERE)
        async with connection.open(connection.producer(name)) as deposed:
            await deposed.mark([_WHERE], commit=True)
            await _append(deposed, first)
            # With its sequence number wound back, the next batch is a repeat.
            internals.move_sequence(deposed, _WHERE, -1)
            await _append(deposed, first)
            async with connection.open(connection.producer(name)) as successor:
                await fence(connection, successor, [_WHERE])
                with suppress(ProducerFenced):
                    await _append(deposed, late)
                    return "the cluster accepted a plain batch from a producer that had been fenced"
                await _append(successor, successors)
                # A broker that has fallen behind could name an earlier end, but cannot show this marker.
                end = (await fence(connection, successor, [_WHERE]))[_WHERE]
        logged = [record.value async for batch in read_range(consumer, _WHERE, start, end) for record in batch]
    if first not in logged:
        return "the cluster acknowledged a plain batch, and did not show it to a reader"
    if logged.count(first) > 1:
        return "the cluster wrote a repeated batch twice"
    if late in logged:
        return "the cluster refused a fenced producer's batch, and wrote it all the same"
    if successors not in logged:
        return "the cluster acknowledged a successor's first batch, and did not write it"
    return None


async def _require_ordinary_writes(connection: Connection, name: str) -> None:
    """Raise unless the cluster takes both an empty transaction and an ordinary record.

    The record is not in the transaction, since one that was left open would hold up every other proof.
    """
    try:
        async with asyncio.timeout(_SECONDS):
            async with connection.open(connection.producer(name)) as transactional:
                await transactional.mark([_WHERE], commit=True)
            async with connection.open(connection.producer()) as ordinary:
                await ordinary.send_and_wait(_WHERE.topic, name.encode(), partition=_WHERE.partition)
    except (TimeoutError, AssertionError) as error:
        raise TimeoutError(f"Kafka did not write to {SCRATCH.name} in time; a broker is down or slow") from error


def _new_id(service: str) -> str:
    """Return a fresh transactional id. A service may use any id that begins as its own does."""
    return f"rueda-{service}-proof-{secrets.token_hex(8)}"


async def _append(producer: Producer, value: bytes) -> None:
    await producer.append({_WHERE: [value]}, int(time() * 1000))
