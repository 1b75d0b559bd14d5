"""A running venue that a test drives with plain calls: its clock, the other side of the market, and its supervisor."""

import asyncio
import shutil
import tempfile
import threading
from collections.abc import Callable, Coroutine, Iterator, Mapping
from contextlib import AsyncExitStack, ExitStack, closing, contextmanager, suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path
from time import monotonic, sleep
from typing import Any, TypeVar

from rueda.client import Client, book_of
from rueda.client.commands import Price, new_id
from rueda.hosting.data import AUDITOR
from rueda.hosting.local_venue import LocalVenue, Settings
from rueda.robots import NAMES
from rueda.templates import venue_template
from rueda_base.errors import InputError
from rueda_bus.connection import quiet_library_logs
from rueda_bus.feeds import history, reference_data
from rueda_schemas import Annulment, Cancel, Command, Definition, Depth, Report, Side, Trade, topics
from rueda_schemas.base import Phase
from rueda_schemas.officers import AdvanceClock

Result = TypeVar("Result")

# A Wednesday, in continuous trading under both rulebooks.
MORNING = "2026-04-15T11:00:00"
_PATIENCE_SECONDS = 60
# So that an auction ends at the same second in every run.
_NO_RANDOM_ENDS = "\n[rules]\nrandom_end_seconds = 0\n"


class Sandbox:
    """`member` is meant for the program under test, and `counterparty` takes the other side."""

    def __init__(self, running: LocalVenue) -> None:
        address = running.data.address()
        self.bootstrap, self.passwords, self.data = address.bootstrap, address.passwords, running.data.path
        self.fix, self.rest, self.websocket = address.fix or "", address.rest or "", address.websocket or ""
        members = [name for name in running.venue.members if name not in NAMES] or NAMES
        self.member, self.counterparty = members[0], members[-1]
        self._running = running
        self._auditor = running.data.connection(AUDITOR)
        self._clients: dict[str, Client] = {}
        self._definitions: dict[str, Definition] | None = None
        self._open_clients = AsyncExitStack()
        self._undo = ExitStack()
        # On a thread of its own, so that these calls work in plain and in async tests alike.
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="rueda-sandbox", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._undo.close()
        self._run(self._open_clients.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def connect_pyrofex(self, account: str = "1001", user: str | None = None) -> None:
        """Points both of pyRofex's environments here, so that no call can reach a real market, and logs in."""
        import pyRofex

        for environment in pyRofex.Environment:
            pyRofex._set_environment_parameter("url", self.rest, environment)
            pyRofex._set_environment_parameter("ws", self.websocket, environment)
        user = user or self.member
        pyRofex.initialize(user, self.passwords[user], account, pyRofex.Environment.LIVE)

        @self._undo.callback
        def end_its_thread() -> None:
            with suppress(AttributeError):  # It never opened a WebSocket.
                pyRofex.close_websocket_connection(pyRofex.Environment.LIVE)

    def buy(self, symbol: str, quantity: int, price: Price | None, **terms: Any) -> Report:
        """Enters the counterparty's order, or that of `member=`. The other terms are those of `Client.order`."""
        return self._order(symbol, "buy", quantity, price, **terms)

    def sell(self, symbol: str, quantity: int, price: Price | None, **terms: Any) -> Report:
        return self._order(symbol, "sell", quantity, price, **terms)

    def supervise(self, kind: str, **fields: Any) -> Report:
        """A supervisor's command, such as `supervise("halt", symbol="GGAL")`."""
        return _accepted(self.send(self._supervisor(), {"type": kind, "id": new_id(), **fields}))

    def send(self, sender: str, command: Command | Mapping[str, Any]) -> Report:
        """Any command from any member or officer. This alone gives a rejection rather than raising it."""
        if sender in self._running.venue.officers:
            self._definitions = None
        return self._run(self._client(sender).send(command))

    def now(self) -> datetime:
        """Venue time, once the matchers have dealt with all that was sent before."""
        symbols = {each.partition: symbol for symbol, each in self._listed().items()}.values()
        # A cancel of nothing is answered by the matcher, in its turn.
        return max(
            self.send(self.counterparty, Cancel(id=new_id(), symbol=each, order=new_id())).at for each in symbols
        )

    def advance(self, to: str | datetime | timedelta) -> datetime:
        """Moves the clock by a `timedelta`, or to a venue time like "17:00" or "2026-04-16T11:00"."""
        venue = self._running.venue
        if isinstance(to, timedelta):
            to = self.now() + to
        elif isinstance(to, str):
            to = _moment(to, self.now().date())
        _accepted(self.send(self._supervisor(), AdvanceClock(id=new_id(), to=venue.local(to))))
        return self.now()

    def book(self, symbol: str, term: int | None = None) -> Depth:
        """Its depth after all that was sent before."""
        definitions = self._listed()
        interval = definitions[symbol].instrument.rules.depth_interval_ms if symbol in definitions else 0
        published = self.now() + timedelta(milliseconds=interval)
        self.wait_for(lambda: self.now() > published)
        return self._run(book_of(self._auditor, symbol, term))

    def phase(self, symbol: str, term: int | None = None) -> Phase:
        return self.book(symbol, term).phase

    def trades(self, symbol: str | None = None) -> list[Trade]:
        """Those that stand, with their parties."""
        self.now()
        events = self._run(history(self._auditor, topics.TRADES))
        void = {event.trade_id for event in events if isinstance(event, Annulment)}
        trades = [each for each in events if each.trade_id not in void and symbol in (None, each.symbol)]
        return sorted(trades, key=lambda trade: trade.at)

    def wait_for(self, condition: Callable[[], Result], seconds: float = _PATIENCE_SECONDS) -> Result:
        """Gives the first true result. A program hears of the market a moment after it has moved."""
        deadline = monotonic() + seconds
        while not (result := condition()):
            if monotonic() > deadline:
                raise AssertionError(f"it did not come true in {seconds:g} s; the logs are in {self.data / 'logs'}")
            self._running.watch()
            sleep(0.02)
        return result

    def _order(self, symbol: str, side: Side, quantity: int, price: Price | None, **terms: Any) -> Report:
        client = self._client(terms.pop("member", self.counterparty))
        # An account's own orders do not trade with each other.
        terms.setdefault("account", f"{side}er")
        return _accepted(self._run(client.order(symbol, side, quantity, price, **terms)))

    def _listed(self) -> dict[str, Definition]:
        if self._definitions is None:
            _, self._definitions = self._run(reference_data(self._auditor))
        return self._definitions

    def _supervisor(self) -> str:
        for name, roles in self._running.venue.officers.items():
            if "supervisor" in roles:
                return name
        raise InputError('this needs a supervisor; add [officers] supervisor = ["S1"] to the venue file')

    def _client(self, name: str) -> Client:
        if name not in self._clients:
            client = Client.from_data(self.data, name, timeout=_PATIENCE_SECONDS)
            self._clients[name] = self._run(self._open_clients.enter_async_context(client))
        return self._clients[name]

    def _run(self, work: Coroutine[Any, Any, Result]) -> Result:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()


@contextmanager
def open_sandbox(
    venue_file: str | Path | None = None,
    *,
    clock: str | datetime = MORNING,
    robots: bool = False,
    folder: Path | None = None,
) -> Iterator[Sandbox]:
    """Starts a venue with a Kafka of its own. With no `venue_file` it is the one that `rueda init` writes."""
    quiet_library_logs()
    with ExitStack() as stack:
        removal = stack.enter_context(ExitStack())
        is_temporary, folder = folder is None, folder or Path(tempfile.mkdtemp(prefix="rueda-"))
        if venue_file is None:
            venue_file = folder / "venue.toml"
            folder.mkdir(parents=True, exist_ok=True)
            venue_file.write_text(venue_template("byma") + _NO_RANDOM_ENDS, encoding="utf-8")
        settings = Settings(
            venue_file=Path(venue_file),
            data=folder / "data",
            clock=_moment(clock, date.fromisoformat(MORNING[:10])) if isinstance(clock, str) else clock,
            robots=robots,
            console=False,
            statistics=False,
            monitor=False,
        )
        running = stack.enter_context(LocalVenue(settings))
        # Only now, since the error of a failed start names a log in there.
        if is_temporary:
            removal.callback(shutil.rmtree, folder, ignore_errors=True)
        yield stack.enter_context(closing(Sandbox(running)))


def _moment(text: str, today: date) -> datetime:
    try:
        return datetime.fromisoformat(text) if "-" in text[:5] else datetime.combine(today, time.fromisoformat(text))
    except ValueError:
        raise InputError(f"{text!r} is not a time like 17:00 or 2026-04-16T11:00") from None


def _accepted(answer: Report) -> Report:
    if answer.status == "rejected":
        raise AssertionError(f"the venue rejected the test's {answer.command} ({answer.reason}): {answer.text}")
    return answer
