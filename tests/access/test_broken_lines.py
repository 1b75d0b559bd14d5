"""Real FIX engines get each fill once, though the line keeps breaking, the day changes and the door is killed."""

import asyncio
import os
import shutil
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from random import Random
from types import SimpleNamespace

import pytest

from rueda.operate.hosting.processes import free_port
from tests.support.doors import kill, open_doors, revive
from tests.support.fix_clients import ENGINES, Fix, compile_client, new_order, quickfix
from tests.support.live import wait_for

pytestmark = pytest.mark.kafka

ORDERS_A_DAY = 25
CUTS_A_DAY = 4
CPP_SETTINGS = "UseDataDictionary=N\nStartTime=00:00:00\nEndTime=00:00:00\nStartDay=Sunday\nEndDay=Sunday\n"


@contextmanager
def breaking_line(address, seed):
    """Cuts the client's end after a seeded count of bytes. Half the time the door's end stays open for a while."""
    chance, port, cuts, listening = Random(seed), free_port(), [], threading.Event()
    line = SimpleNamespace(address=f"127.0.0.1:{port}", cuts=cuts, is_breaking=True)

    async def carry(from_client, to_client):
        left, linger = chance.randrange(700, 4000), chance.choice((0, 2))

        async def pump(reader, writer):
            nonlocal left
            while data := await reader.read(4096):
                if line.is_breaking and len(data) > left:
                    writer.write(data[:left])
                    return cuts.append(left)
                left -= len(data) * line.is_breaking
                writer.write(data)

        with suppress(OSError):
            from_door, to_door = await asyncio.open_connection(*address.split(":"))
            pumps = [asyncio.create_task(each) for each in (pump(from_client, to_door), pump(from_door, to_client))]
            await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
            for each in pumps:
                each.cancel()
            await asyncio.gather(*pumps, return_exceptions=True)
            to_client.close()
            await asyncio.sleep(linger)
            to_door.close()
        to_client.close()

    async def serve():
        async with await asyncio.start_server(carry, "127.0.0.1", port):
            listening.set()
            await asyncio.to_thread(over.wait)

    over = threading.Event()
    threading.Thread(target=asyncio.run, args=[serve()], daemon=True).start()
    assert listening.wait(30)
    try:
        yield line
    finally:
        over.set()


def compile_cpp(folder):
    if not (shutil.which("g++") and os.path.isdir("/usr/include/quickfix")):  # noqa: PTH112
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "QuickFIX C++ is missing: install g++ and libquickfix-dev"
        )
    command = ["g++", "-std=c++14", "-w", ENGINES / "FixClient.cpp", "-o", folder / "client", "-lquickfix", "-pthread"]
    subprocess.run(command, check=True)
    return [folder / "client"]


@pytest.mark.parametrize("engine", ["QuickFIX C++", "QuickFIX/J"])
def test_every_fill_comes_once_and_no_order_goes_unanswered(engine, bootstrap, tmp_path):
    program, settings = (compile_cpp(tmp_path), CPP_SETTINGS) if "C++" in engine else (compile_client(tmp_path), "")
    with open_doors(tmp_path, bootstrap, "X") as live, breaking_line(live.address.fix, seed=17) as line:
        live.sandbox.sell("X", 10**6, 1000, tif="gtd", expires="2026-04-30")
        through = SimpleNamespace(address=SimpleNamespace(fix=line.address, passwords=live.address.passwords))
        with quickfix(through, program, tmp_path, "M1", "ENGINE", settings) as client:

            def reports(*kinds):
                heard = [Fix(each.strip()) for each in client.log if each.startswith("IN ") and "|35=8|" in each]
                return [each for each in heard if each[150] in kinds]

            for day in (1, 2):
                line.is_breaking = True
                # The same ClOrdIDs on both days.
                for number in range(ORDERS_A_DAY):
                    client.send(new_order(number, "X", 1, 100 * day + number, 1000))
                    time.sleep(0.25)
                    if (day, number) == (2, 10):
                        kill(live, "doors")
                        revive(live)
                wait_for(lambda day=day: len(line.cuts) >= CUTS_A_DAY * day, 120)
                line.is_breaking = False
                wait_for(lambda day=day: len(reports("0", "8")) >= ORDERS_A_DAY * day, 120)
                trades = [(trade.trade_id, trade.quantity) for trade in live.sandbox.trades()]
                wait_for(lambda trades=trades: len(reports("F")) >= len(trades))
                live.sandbox.advance(f"2026-04-{15 + day}T11:00")

            assert [(each[880], int(each[32])) for each in reports("F")] == trades
            sent = [100 * day + number for day in (1, 2) for number in range(ORDERS_A_DAY)]
            assert sorted(int(each[38]) for each in reports("0", "8")) == sent
            assert sorted(quantity for _, quantity in trades) == sorted(int(each[38]) for each in reports("0"))
            assert len(trades) > ORDERS_A_DAY
