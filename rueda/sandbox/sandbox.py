"""A running venue that a test drives with plain calls: its clock, the other side of the market, and its supervisor."""

import asyncio
import json
import logging
import shutil
import tempfile
import threading
from collections.abc import Callable, Coroutine, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from http.client import HTTPConnection
from itertools import count
from pathlib import Path
from time import monotonic, sleep
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import urlencode, urlsplit

from rueda.client.commands import Price, exact
from rueda.sandbox import playing
from rueda.sandbox.host import PATIENCE_SECONDS, Host
from rueda.sandbox.in_process import InProcess
from rueda.sandbox.moving import PriceMover
from rueda.sandbox.recordings.market_data import Played
from rueda.sandbox.recordings.player import Player
from rueda.templates import venue_template
from rueda_base.errors import InputError
from rueda_bus.connection import quiet_library_logs
from rueda_market.currencies import currency_called
from rueda_market.venue import load_venue
from rueda_schemas import Command, Depth, Report, Side, Trade, topics
from rueda_schemas.balances import SetBalance
from rueda_schemas.base import Phase
from rueda_schemas.officers import AdvanceClock

if TYPE_CHECKING:
    from rueda.operate.hosting.local_venue import LocalVenue

# Users know this module, and set its level, by its public name.
log = logging.getLogger("rueda.testing.sandbox")

Result = TypeVar("Result")

# A Wednesday, in continuous trading under both rulebooks.
MORNING = "2026-04-15T11:00:00"
# So that an auction ends at the same second in every run.
_NO_RANDOM_ENDS = "\n[rules]\nrandom_end_seconds = 0\n"


class Sandbox:
    """A venue for a test to drive. `open_sandbox` and the pytest fixtures make one.

    `member` is meant for the program under test, and `counterparty` takes the other side. The program connects to
    `fix`, `rest`, `websocket` or, on Kafka, `bootstrap`, with its password from `passwords`.

    If the venue rejects a command, the call raises AssertionError. Only `send` returns a rejection.
    """

    def __init__(self, running: "LocalVenue | InProcess") -> None:
        if isinstance(running, InProcess):
            self._host: Host = running
        else:
            # Imported late, so that a test with no Kafka does not wait for the hosting to load.
            from rueda.sandbox.on_kafka import OnKafka

            self._host = OnKafka(running)
        self.data = self._host.data
        self.member, self.counterparty = self._host.member, self._host.counterparty
        self._begin()
        self._undo = ExitStack()
        # The loop has a thread of its own, so that these calls work in plain and in async tests alike.
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="rueda-sandbox", daemon=True)
        self._thread.start()
        try:
            self._run(self._host.open())
            doors = self._run(self._host.doors())
        except BaseException:
            self.close()
            raise
        self.fix, self.rest, self.websocket = doors.fix, doors.rest, doors.websocket
        self.bootstrap, self.passwords = doors.bootstrap, doors.passwords

    def close(self) -> None:
        """Close the sandbox's connections and end its thread."""
        self._undo.close()
        self._run(self._host.aclose())
        self._run(self._loop.shutdown_default_executor())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def connect_pyrofex(self, account: str = "1001", user: str | None = None) -> None:
        """Point both of pyRofex's environments here, so that no call can reach a real market, and log in."""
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
        """Enter the counterparty's bid, or that of `member=`. The other terms are those of `Client.order`."""
        return self._order(symbol, "buy", quantity, price, **terms)

    def sell(self, symbol: str, quantity: int, price: Price | None, **terms: Any) -> Report:
        """Enter the counterparty's offer, or that of `member=`. The other terms are those of `Client.order`."""
        return self._order(symbol, "sell", quantity, price, **terms)

    def supervise(self, kind: str, **fields: Any) -> Report:
        """Send a supervisor's command, as in `supervise("halt", symbol="GGAL")`."""
        return _accepted(self.send(self._host.supervisor, {"type": kind, "id": self._new_id(), **fields}))

    def send(self, sender: str, command: Command | Mapping[str, Any]) -> Report:
        """Send any command as any member or officer, and return its answer, even if that is a rejection."""
        return self._run(self._host.send(sender, command))

    def now(self) -> datetime:
        """Return venue time, once the matchers have dealt with all that was sent before."""
        return self._run(self._host.now())

    def advance(self, to: str | datetime | timedelta) -> datetime:
        """Move the clock by a `timedelta`, or to a venue time like "17:00" or "2026-04-16T11:00"."""
        if isinstance(to, timedelta):
            to = self.now() + to
        elif isinstance(to, str):
            to = _moment(to, self.now().date())
        _accepted(self.send(self._host.supervisor, AdvanceClock(id=self._new_id(), to=self._host.venue.local(to))))
        return self.now()

    def book(self, symbol: str, term: int | None = None) -> Depth:
        """Return a book's depth after all that was sent before, by default on its standard term."""
        return self._run(self._host.depth(symbol, term))

    def phase(self, symbol: str, term: int | None = None) -> Phase:
        """Return the phase that a book is in, by default on its standard term."""
        return self.book(symbol, term).phase

    def trades(self, symbol: str | None = None) -> list[Trade]:
        """Return the trades that have not been annulled, with their parties, in one symbol or in all."""
        self.now()
        events = self._run(self._host.history(topics.TRADES))
        annulled = {event.trade_id for event in events if not isinstance(event, Trade)}
        standing = [event for event in events if event.trade_id not in annulled]
        return sorted((trade for trade in standing if symbol in (None, trade.symbol)), key=lambda trade: trade.at)

    def wait_for(self, condition: Callable[[], Result], seconds: float = PATIENCE_SECONDS) -> Result:
        """Call `condition` until its result is true, and return that result.

        A program hears of the market a moment after it has moved, so a test waits for what it expects.
        """
        deadline = monotonic() + seconds
        while not (result := condition()):
            if monotonic() > deadline:
                logs = f"; the logs are in {self.data / 'logs'}" if self.bootstrap else ""
                raise AssertionError(f"it did not come true in {seconds:g} s{logs}")
            self._host.watch()
            sleep(0.02 if self.bootstrap else 0.002)
        return result

    def fund(
        self,
        account: str | int,
        cash: Mapping[str, Price | float] | None = None,
        holdings: Mapping[str, int] | None = None,
        *,
        member: str | None = None,
    ) -> None:
        """Replace the balance of an account of `member`. From then on the doors check its orders against it."""
        member = member or self.member
        local_currency = self._host.venue.rulebook.currency
        amounts = {currency_called(name, local_currency): _exact(amount) for name, amount in (cash or {}).items()}
        command = SetBalance(id=self._new_id(), account=str(account), cash=amounts, holdings=dict(holdings or {}))
        _accepted(self.send(member, command))
        # The doors hear of the balance a moment after its sender, and no order may slip in before that.
        self.now()
        self._ask_doors("funded", member=member, account=account, id=command.id)

    def play(self, path: str | Path, speed: float | None = None, say: Callable[[str], None] = log.info) -> Played:
        """Make the books follow a file of saved `Md` messages to its end, at `speed` times their pace or at once."""
        played = self._run(playing.play(self._host, self._player, path, speed, say))
        if played.bad_lines or played.unlisted or played.rejected:
            log.warning("%s", played)
        return played

    def move_price(self, symbol: str, price: Price | float, term: int | None = None) -> None:
        """Trade a book to a price, taking the orders in the way and moving the clock through any auction."""
        self._run(PriceMover(self._host, self._new_id).move(symbol, term, _exact(price)))

    def disconnect(self) -> None:
        """Cut every FIX session and WebSocket, with no warning. Programs can connect again at once."""
        self._ask_doors("disconnect")

    def delay(self, seconds: float) -> None:
        """Make whatever the doors send arrive this many real seconds late, until `delay(0)`."""
        self._ask_doors("delay", seconds=f"{seconds:f}")

    def reject_next(self, text: str) -> None:
        """Have the doors reject the next new order with these words, so that it never reaches the market."""
        self._ask_doors("reject_next", text=text)

    def reset(self) -> None:
        """Take the venue back to its start, at the same addresses and with the same passwords. Connections are cut."""
        self._run(self._host.reset())
        self._begin()

    def _begin(self) -> None:
        """Start the ids and the recordings' player afresh, for a venue with no history."""
        self._id_numbers = count(1)
        self._player = Player(f"played{self._host.run_name}-")

    def _new_id(self) -> str:
        return f"test{self._host.run_name}-{next(self._id_numbers)}"

    def _order(self, symbol: str, side: Side, quantity: int, price: Price | None, **terms: Any) -> Report:
        member = terms.pop("member", self.counterparty)
        order = {"type": "new", "symbol": symbol, "side": side, "quantity": quantity, "price": exact(price)}
        # An account's own orders do not trade with each other.
        order |= {"account": f"{side}er", "order_type": "market" if price is None else "limit"}
        return _accepted(self.send(member, order | terms | {"id": terms.get("id") or self._new_id()}))

    def _ask_doors(self, route: str, **query: object) -> None:
        """Call one of the doors' routes for tests, as the supervisor."""
        name = self._host.supervisor
        with closing(HTTPConnection(urlsplit(self.rest).netloc, timeout=PATIENCE_SECONDS)) as connection:
            headers = {"X-Username": name, "X-Password": self.passwords[name]}
            connection.request("POST", f"/test/{route}?{urlencode(query)}", headers=headers)
            answer = json.load(connection.getresponse())
        if answer["status"] != "OK":
            raise InputError(answer["description"])

    def _run(self, work: Coroutine[Any, Any, Result]) -> Result:
        """Run a coroutine on the sandbox's loop and return its result. It is cancelled if the caller is interrupted."""
        running = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return running.result()
        finally:
            running.cancel()


@contextmanager
def open_sandbox(
    venue_file: str | Path | None = None,
    *,
    clock: str | datetime = MORNING,
    robots: bool = False,
    folder: Path | None = None,
    kafka: bool = True,
    speed: float | None = None,
    seed: int = 0,
    ports: Mapping[str, int] | None = None,
) -> Iterator[Sandbox]:
    """Start a venue for a test, with a Kafka of its own or in this process, and stop it at the end of the block.

    With no `venue_file` it is the venue of `rueda init`. With no Kafka and no robots its clock stands still, unless it
    is given a `speed`. `ports` fixes the ports of `fix` and `rest`. With no `folder` its data goes in a temporary one.
    """
    if speed is None:
        speed = 1.0 if kafka or robots else 0.0
    least_speed = 1 if kafka else 0
    if not least_speed <= speed <= 3600:
        raise InputError("the speed must be from 1 to 3600, or with kafka=False from 0")
    start = _moment(clock, date.fromisoformat(MORNING[:10])) if isinstance(clock, str) else clock
    quiet_library_logs()
    with ExitStack() as stack:
        removal = stack.enter_context(ExitStack())
        is_temporary = folder is None
        folder = folder or Path(tempfile.mkdtemp(prefix="rueda-"))
        if venue_file is None:
            venue_file = folder / "venue.toml"
            folder.mkdir(parents=True, exist_ok=True)
            venue_file.write_text(venue_template("byma") + _NO_RANDOM_ENDS, encoding="utf-8")
        running: LocalVenue | InProcess
        market: dict[str, Any] = {"clock": start, "speed": speed, "robots": robots, "seed": seed}
        if kafka:
            from rueda.operate.hosting import local_venue

            market |= {"console": False, "statistics": False, "monitor": False, "listen": dict(ports or {})}
            settings = local_venue.Settings(venue_file=Path(venue_file), data=folder / "data", **market)
            running = stack.enter_context(local_venue.LocalVenue(settings))
        # The folder stays if Kafka fails to start, since the error names a log in there.
        if is_temporary:
            removal.callback(shutil.rmtree, folder, ignore_errors=True)
        if not kafka:
            running = InProcess(load_venue(venue_file), folder / "data", ports=dict(ports or {}), **market)
        yield stack.enter_context(closing(Sandbox(running)))


def _exact(number: Price | float) -> Decimal:
    """Return a number as the decimal that it prints as."""
    return exact(str(number)) or Decimal(0)


def _moment(text: str, today: date) -> datetime:
    """Read a venue time, which is on `today` if it gives no date."""
    try:
        has_date = "-" in text[:5]
        return datetime.fromisoformat(text) if has_date else datetime.combine(today, time.fromisoformat(text))
    except ValueError:
        raise InputError(f"{text!r} is not a time like 17:00 or 2026-04-16T11:00") from None


def _accepted(answer: Report) -> Report:
    """Return an answer, or fail the test if it is a rejection."""
    if answer.status == "rejected":
        raise AssertionError(f"the venue rejected the test's {answer.command} ({answer.reason}): {answer.text}")
    return answer
