"""A relay on loopback between one service and the brokers. It knows Kafka's framing, and spoils chosen requests."""

import asyncio
import struct
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from rueda.operate.hosting.processes import free_port

REQUESTS = {"Produce": 0, "Fetch": 1, "InitProducerId": 22, "AddPartitionsToTxn": 24, "EndTxn": 26}
FAULTS = ("late", "lost", "cut", "answer late", "answer lost", "answer cut")
# Metadata, FindCoordinator and DescribeCluster, whose answers name brokers.
_NAMING = (3, 10, 60)
_HOST = b"127.0.0.1"
_LATEST_SECONDS = 8


@dataclass
class Fault:
    request: str
    kind: str
    # With 0 the sender's line drops at once. Otherwise the sender waits, for so long or until its own time-out.
    seconds: float = 0
    # A late request then waits for `released`, and not for the worst moment.
    held: bool = False
    released: threading.Event = field(default_factory=threading.Event)
    began: threading.Event = field(default_factory=threading.Event)
    ended: threading.Event = field(default_factory=threading.Event)


class Relay:
    def __init__(self, bootstrap):
        self._ports = {int(each.split(":")[1]): free_port() for each in bootstrap.split(",")}
        self.bootstrap = ",".join(f"127.0.0.1:{port}" for port in self._ports.values())
        self._armed = None
        # Set once a late request may go: the future of that request's answer.
        self._awaiting_half = None
        self._trades_written = False
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)
        self._listening = threading.Event()

    def __enter__(self):
        self._thread.start()
        assert self._listening.wait(30)
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(10)

    def arm(self, fault):
        """It falls on the next such request."""
        self._armed = fault
        return fault

    async def answer(self, key, request, ask):
        """Return the answer to a request that no fault spoils. `ask` sends a request to the real broker."""
        await self._pause_at_half(key, request)
        return await ask(request)

    async def _serve(self):
        self._loop, self._closing = asyncio.get_running_loop(), asyncio.Event()
        self._loop.set_exception_handler(lambda *_: None)
        servers = [
            await asyncio.start_server(partial(self._carry, real), "127.0.0.1", port)
            for real, port in self._ports.items()
        ]
        self._listening.set()
        await self._closing.wait()
        for server in servers:
            server.close()

    async def _carry(self, real, from_client, to_client):
        """One request at a time, as Kafka itself serves a connection."""
        to_broker = None
        with suppress(OSError, asyncio.IncompleteReadError):
            from_broker, to_broker = await asyncio.open_connection("127.0.0.1", real)

            async def ask(request):
                to_broker.write(request)
                return await _frame(from_broker)

            while True:
                request = await _frame(from_client)
                key = int.from_bytes(request[4:6])
                if (fault := self._armed) and REQUESTS[fault.request] == key:
                    self._armed = None
                    fault.began.set()
                    try:
                        await self._spoil(fault, request, ask, to_broker, to_client)
                    finally:
                        fault.ended.set()
                    if fault.kind != "answer late":
                        break
                    continue
                answer = await self.answer(key, request, ask)
                to_client.write(self._renamed(answer) if key in _NAMING else answer)
        to_client.close()
        if to_broker:
            to_broker.close()

    async def _spoil(self, fault, request, ask, to_broker, to_client):
        if fault.kind == "cut":
            to_broker.write(request[: len(request) // 2])
        elif fault.kind == "answer cut":
            answer = await ask(request)
            to_client.write(answer[: len(answer) // 2])
        elif fault.kind == "late":
            self._loop.call_later(fault.seconds, to_client.close)
            if fault.held:
                await asyncio.to_thread(fault.released.wait, 60)
                await ask(request)
            else:
                await self._deliver_late(partial(ask, request), _LATEST_SECONDS + fault.seconds)
        else:
            answer = await ask(request) if fault.kind != "lost" else None
            await asyncio.sleep(fault.seconds)
            if fault.kind == "answer late":
                to_client.write(answer)

    async def _deliver_late(self, deliver, seconds):
        """At the worst moment: when a later step has written trades, and not yet its position."""
        half_done, delivered = asyncio.Event(), asyncio.Event()
        self._awaiting_half, self._trades_written = (half_done, delivered), False
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(half_done.wait(), seconds)
            await deliver()
        finally:
            self._awaiting_half = None
            delivered.set()

    async def _pause_at_half(self, key, request):
        if not (waiting := self._awaiting_half):
            return
        has_position = key == REQUESTS["Produce"] and b'"type":"position"' in request
        if key == REQUESTS["EndTxn"]:
            self._trades_written = False
        elif key == REQUESTS["Produce"] and not has_position:
            self._trades_written |= b'"seller":' in request or b'"type":"submission"' in request
        elif has_position:
            await asyncio.sleep(0.1)
            if self._trades_written:
                waiting[0].set()
                await waiting[1].wait()
                # The markers follow the answer.
                await asyncio.sleep(0.2)

    def _renamed(self, answer):
        for real, port in self._ports.items():
            answer = answer.replace(_HOST + struct.pack(">i", real), _HOST + struct.pack(">i", port))
        return answer


async def _frame(reader):
    size = await reader.readexactly(4)
    return size + await reader.readexactly(int.from_bytes(size))
