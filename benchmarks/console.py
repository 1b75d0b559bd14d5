"""What the console costs with nobody signed in, and how a page fares at 1,000 market updates a second.

python -m benchmarks.console [SECONDS]
"""

import asyncio
import shutil
import sys
import time
from datetime import datetime
from itertools import count, pairwise
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import psutil
from msgspec import json
from playwright.async_api import async_playwright

from rueda.operate.hosting.local_venue import LocalVenue, Settings
from rueda_bus.connection import Connection, quiet_library_logs
from rueda_bus.feeds import Feed
from rueda_schemas import topics

BOOKS = 100
ORDERS_PER_SECOND = 1200
_LISTING = '[[instruments]]\nsymbol = "S{}"\nclass = "leader"\nprevious_close = "2000"\n'
_VENUE = 'rulebook = "byma"\nmembers = ["M1", "M2"]\n' + "".join(map(_LISTING.format, range(BOOKS)))
_TIME_FRAMES = """(seconds) => new Promise((done) => {
  const stamps = [];
  const frame = (now) => {
    stamps.push(now);
    if (now - stamps[0] < seconds * 1000) requestAnimationFrame(frame);
    else done(stamps);
  };
  requestAnimationFrame(frame);
})"""
_ids = count()


async def trade(connection: Connection, seconds: float) -> float:
    """Sends orders at a steady rate, and gives the market updates a second that they caused."""
    chance, updates, sent = Random(0), 0, 0
    async with connection.open(connection.producer()) as producer, Feed(connection, [topics.MARKET_DATA]) as feed:
        began = time.monotonic()
        while (elapsed := time.monotonic() - began) < seconds:
            while sent < elapsed * ORDERS_PER_SECOND:
                side, price = chance.choice(["buy", "sell"]), chance.randint(1995, 2005)
                order = {"type": "new", "id": str(next(_ids)), "symbol": f"S{sent % BOOKS}", "account": side}
                order |= {"side": side, "quantity": chance.randint(1, 99), "price": price}  # type: ignore[dict-item]
                await producer.send(topics.orders_of("M2"), json.encode(order))
                sent += 1
            await asyncio.sleep(0.02)
            updates += len(await feed.poll_raw(0))
    return updates / seconds


async def measure(venue: LocalVenue, chromium: str, seconds: float) -> None:
    address, console = venue.data.address(), psutil.Process(venue.children["console"].process.pid)

    async def report(title: str) -> None:
        before = sum(console.cpu_times()[:2])
        rate = await trade(Connection(address.bootstrap), seconds)
        share = (sum(console.cpu_times()[:2]) - before) / seconds
        print(f"{title}: {rate:,.0f} market updates a second; the console takes {share:.1%} of a core")

    await report("Nobody signed in")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium)
        page = await browser.new_page(viewport={"width": 1440, "height": 900})
        await page.goto(str(address.console))
        await page.fill("[name=user]", "M1")
        await page.fill("[name=password]", address.passwords["M1"])
        await page.keyboard.press("Enter")
        await page.locator(".board tbody tr").nth(BOOKS - 1).wait_for(timeout=120_000)
        tools = await page.context.new_cdp_session(page)
        await tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        _, stamps = await asyncio.gather(report(f"A board of {BOOKS} books"), page.evaluate(_TIME_FRAMES, seconds))
        metrics = {each["name"]: each["value"] for each in (await tools.send("Performance.getMetrics"))["metrics"]}
    gaps = sorted(later - earlier for earlier, later in pairwise(stamps))
    busy, layouts = metrics["TaskDuration"], metrics["LayoutCount"]
    print(f"The page's main thread takes {busy / seconds:.1%} of a core, {busy / layouts * 1000:.0f} ms a redraw")
    print(f"{len(gaps) / seconds:.0f} frames a second; 99% come within {gaps[len(gaps) * 99 // 100]:.0f} ms")


def main(seconds: float = 10) -> None:
    chromium = shutil.which("chromium") or sys.exit("this benchmark needs `chromium` on the PATH")
    quiet_library_logs()
    with TemporaryDirectory(prefix="rueda-bench-") as folder:
        venue_file, morning = Path(folder, "venue.toml"), datetime(2026, 4, 15, 11)
        venue_file.write_text(_VENUE, encoding="utf-8")
        with LocalVenue(
            Settings(venue_file=venue_file, data=Path(folder, "data"), clock=morning, doors=False)
        ) as venue:
            asyncio.run(measure(venue, chromium, seconds))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
