"""`rueda demo --stay`: after the short day, the next one at real speed, open to the user's own programs."""

import asyncio
import time
from collections.abc import Callable
from datetime import datetime, timedelta

from rueda.cli.demo.programme import MANAGER, SUPERVISOR, Programme
from rueda.client import book_of
from rueda.client.data import AUDITOR
from rueda.operate.hosting.local_venue import LocalVenue, Settings
from rueda.templates import venue_template

_USER = "M1"
_AFTER_THE_OPENING = timedelta(minutes=10)
_OFFER_SECONDS = 60

_SNIPPET = """\
import pyRofex

live = pyRofex.Environment.LIVE
pyRofex._set_environment_parameter("url", "{rest}", live)
pyRofex._set_environment_parameter("ws", "{websocket}", live)
pyRofex.initialize("{user}", "{password}", "1001", live)

ticker = "{ticker}"
[offer] = pyRofex.get_market_data(ticker, [pyRofex.MarketDataEntry.OFFERS])["marketData"]["OF"]
sent = pyRofex.send_order(ticker, {size}, pyRofex.OrderType.LIMIT, pyRofex.Side.BUY, price=offer["price"])
print(pyRofex.get_order_status(sent["order"]["clientId"]))
"""


def stay(programme: Programme, rulebook: str, seed: int, say: Callable[[str], None]) -> None:
    """Run the next day until Ctrl-C. It is on the log of the day that was played, so that day's trades are there."""
    venue = programme.venue
    # The next day has the usual hours.
    venue.path.write_text(venue_template(rulebook), encoding="utf-8")
    tomorrow = venue.calendar.add_business_days(programme.dawn.date(), 1)
    clock = venue.at(tomorrow, venue.hours.open) + _AFTER_THE_OPENING
    settings = Settings(venue_file=venue.path, data=venue.path.parent / "data", clock=clock, robots=True, seed=seed)
    try:
        with LocalVenue(settings, say) as running:
            _await_offers(running)
            print(_invitation(running, clock), flush=True)
            running.keep_running()
    except KeyboardInterrupt:
        say("Stopped. To keep a venue and its data, use `rueda init` and `rueda up`.")


def _await_offers(running: LocalVenue) -> None:
    """Wait for the offer that the snippet takes. The robots make it a moment after they have started."""
    connection = running.data.connection(AUDITOR)
    symbol = next(iter(running.venue.issues))
    deadline = time.monotonic() + _OFFER_SECONDS
    while not asyncio.run(book_of(connection, symbol, None)).offers and time.monotonic() < deadline:
        time.sleep(0.2)
        running.watch()


def _invitation(running: LocalVenue, clock: datetime) -> str:
    """Return the text that gives the venue's addresses and passwords, and a snippet that trades on it."""
    address = running.data.address()
    passwords = address.passwords
    instrument = running.venue.instrument(next(iter(running.venue.issues.values())))
    snippet = _SNIPPET.format(
        rest=address.rest,
        websocket=address.websocket,
        user=_USER,
        password=passwords[_USER],
        ticker=f"MERV - XMEV - {instrument.symbol} - {24 * instrument.rules.standard_term}hs",
        size=instrument.min_quantity * instrument.lot,
    )
    facts = {
        "Console": address.console,
        "REST": address.rest,
        "WebSocket": address.websocket,
        "FIX": f"{address.fix}, FIXT.1.1 with FIX 5.0 SP2, any CompIDs, user and password in 553 and 554",
        "Kafka": address.bootstrap,
        "Member": f"{_USER}, password {passwords[_USER]}",
        "Supervisor": f"{SUPERVISOR}, password {passwords[SUPERVISOR]}",
        "Manager": f"{MANAGER}, password {passwords[MANAGER]}",
        "Commands": f"rueda tail --data {running.data.path}",
    }
    heading = f"It is now {clock:%H:%M} on {clock:%Y-%m-%d} at the venue, and robots are quoting. Ctrl-C stops it."
    lines = [f"  {name:<11}{fact}" for name, fact in facts.items() if fact]
    return "\n".join(["", heading, *lines, "", "After `pip install pyRofex`, paste this into Python:", "", snippet])
