"""Clients of the doors. Each gives the seconds from every order's scheduled time to its acceptance."""

import asyncio
from datetime import UTC, datetime
from itertools import count
from time import perf_counter

import aiohttp
from msgspec import json

from benchmarks import flows
from rueda.client.data import Address
from rueda_access.fix.codec import Fields, encode, frame

MEMBER = "M2"
_DEADLINE_SECONDS = 120
_ACCEPTED = b"\x01150=0\x01"
_sessions = count()


async def by_fix(address: Address, orders: int, per_second: int | None) -> list[float]:
    """Each order trades with the one before or after it. With no rate, all are due at the start."""
    host, _, port = (address.fix or "").rpartition(":")
    reader, writer = await asyncio.open_connection(host, int(port))
    sender, numbers = f"S{next(_sessions)}", count(1)

    def pack(kind: str, fields: Fields) -> bytes:
        return frame(
            encode([(35, kind), (49, sender), (56, "V"), (34, next(numbers)), (52, datetime.now(UTC)), *fields])
        )

    writer.write(pack("A", [(98, 0), (108, 60), (1137, 9), (553, MEMBER), (554, address.passwords[MEMBER])]))
    await reader.readuntil(b"\x0135=A\x01")
    terms: Fields = [(55, "Y"), (38, 1), (40, 2), (44, flows.MIDDLE)]
    messages = [pack("D", [(11, n), (1, n % 2), (54, 1 + n % 2), *terms]) for n in range(orders)]
    began, loop = perf_counter(), asyncio.get_running_loop()
    for number, message in enumerate(messages if per_second else [b"".join(messages)]):
        loop.call_later(number / (per_second or 1), writer.write, message)
    answered, rest = list[float](), b""
    async with asyncio.timeout(_DEADLINE_SECONDS):
        while len(answered) < orders:
            data = rest + await reader.read(2**20)
            answered += [perf_counter() - began] * data.count(_ACCEPTED)
            rest = data[1 - len(_ACCEPTED) :]
    writer.close()
    return [at - number / per_second for number, at in enumerate(answered)] if per_second else answered


async def by_websocket(address: Address, orders: int, per_second: int) -> list[float]:
    login = {"X-Username": MEMBER, "X-Password": address.passwords[MEMBER]}
    async with aiohttp.ClientSession() as session, asyncio.timeout(_DEADLINE_SECONDS):
        answer = await session.post(f"{(address.rest or '').rstrip('/')}/auth/getToken", headers=login)
        socket = await session.ws_connect(
            address.websocket or "", headers={"X-Auth-Token": answer.headers["X-Auth-Token"]}
        )
        await socket.send_json({"type": "os", "snapshotOnlyActive": True})
        order = {"type": "no", "product": {"marketId": "ROFX", "symbol": "MERV - XMEV - Y - 24hs"}, "quantity": 1}
        began = perf_counter()

        async def send() -> None:
            for number in range(orders):
                await asyncio.sleep(began + number / per_second - perf_counter())
                side = ("BUY", "SELL")[number % 2]
                await socket.send_json(order | {"price": flows.MIDDLE, "side": side, "account": side})

        sending, answered = asyncio.create_task(send()), list[float]()
        while len(answered) < orders:
            if json.decode(await socket.receive_str())["orderReport"]["status"] == "NEW":
                answered.append(perf_counter() - began - len(answered) / per_second)
        await sending
    return answered
