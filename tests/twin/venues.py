"""The two venues that run one script: the twin in this process, and the one on Kafka that is operated on."""

import asyncio
import os
import re
import signal
import subprocess
import sys
from contextlib import AsyncExitStack, ExitStack, suppress
from datetime import date
from pathlib import Path

import psutil

from rueda import Client
from rueda.client.data import AUDITOR, DataFolder
from rueda.client.tender_events import read_sales, read_tender, read_tenders
from rueda.operate.hosting.processes import spawn
from rueda.records.clearing import reading
from rueda.records.clearing.legs import legs_of, own_legs, standing
from rueda.records.fund.history import events_on_log
from rueda.testing import open_sandbox
from rueda_bus.days import first_day
from rueda_bus.feeds import history
from rueda_market.tenders.public_record import PublicRecord
from rueda_schemas import decode_event, topics
from rueda_schemas.day_end import TRADE_BASE_STEP
from tests.support.doors import Primary, as_live
from tests.support.live import empty_cluster, wait_for
from tests.support.tarballs import extract
from tests.support.tendering import Machines
from tests.twin.desk import Desk

LAST_RELEASE = Path(__file__).parents[1] / "releases" / "0.2.0" / "product.tar.xz"
# As `rueda up`, in either release, but for the services that answer none of the questions.
UP = """
import datetime, pathlib, signal, sys, time
try:
    from rueda.operate.hosting.local_venue import LocalVenue, Settings
except ImportError:
    from rueda.hosting.local_venue import LocalVenue, Settings
signal.signal(signal.SIGINT, signal.default_int_handler)
venue, data, bootstrap = sys.argv[1:]
places = dict(venue_file=pathlib.Path(venue), data=pathlib.Path(data), bootstrap=bootstrap or None)
clock = datetime.datetime(2026, 4, 15, 11)
with LocalVenue(Settings(**places, clock=clock, console=False, statistics=False)) as running:
    while True:
        running.watch()
        time.sleep(0.1)
"""
_TRADE_ID = re.compile(r"(\d{8}-\w+-\d+-[VL]?)(\d+)")
_REST_ID = re.compile(r"\b\d{19}\b")


class _Side:
    """What the script's users keep about either venue."""

    def __init__(self, venue):
        self.machines = Machines(venue)
        self.desks = {member: Desk(member) for member in ("M1", "M3")}
        # The door chooses the ids of REST requests. These are those ids, by the script's name for each.
        self.rest_ids = {}
        self.trade_ids = {}
        self._sessions = {}

    def rest(self, member):
        if member not in self._sessions:
            self._sessions[member] = Primary(self.live, member)
        return self._sessions[member]

    def in_common_words(self, text):
        """Gives REST's ids as the script names them, and trade numbers without the jump that a restore adds."""
        names = {rest_id: name for name, rest_id in self.rest_ids.items()}
        text = _REST_ID.sub(lambda found: names.get(found[0], found[0]), text)
        return _TRADE_ID.sub(self._plain_trade_id, text)

    def _plain_trade_id(self, found):
        plain = f"{found[1]}{int(found[2]) % TRADE_BASE_STEP}"
        self.trade_ids[plain] = found[0]
        return plain


class Twin(_Side):
    """Nothing ever happens to it, so it answers from its whole history."""

    def __init__(self, venue_file, venue, stack: ExitStack):
        super().__init__(venue)
        self._sandbox = stack.enter_context(open_sandbox(venue_file, kafka=False, folder=venue_file.parent / "twin"))
        self.live, self.send = as_live(self._sandbox), self._sandbox.send

    def advance(self, to):
        self._sandbox.advance(to)

    def events(self, *names):
        async def read():
            market = self._sandbox._host._market
            return [decode_event(topic, value) for topic in names for _, value in market.history(topic)]

        return self._sandbox._run(read())

    def tenders(self):
        return PublicRecord(self.events(topics.TENDER_EVENTS)).tenders

    def sales(self, day):
        return PublicRecord(each for each in self.events(topics.TENDER_EVENTS) if each.at.date() == day).sales

    def fund(self, member):
        return self.events(topics.reports_of(member) if member else topics.GUARANTEE_EVENTS)

    def trades_of(self, day):
        return [each for each in self.events(*topics.CLEARING) if each.at.date() == day]

    def legs_of(self, member, day):
        return standing(leg for leg in self._legs(member) if leg.at.date() == day)

    def settling(self, member, day):
        legs = standing(self._legs(member))
        return [leg for leg in legs if day in (leg.fill.settlement_date, leg.fill.maturity_date)]

    def _legs(self, member):
        if member is None:
            return legs_of(self.events(*topics.CLEARING))
        return own_legs(member, self.events(topics.reports_of(member)))


class OnKafka(_Side):
    """It starts on the last release. With no `bootstrap` it has a Kafka of its own, which is killed with it."""

    def __init__(self, venue_file, venue, stack: ExitStack, bootstrap=None):
        super().__init__(venue)
        self.venue_file, self.folder, self.bootstrap = venue_file, venue_file.parent, bootstrap
        self.restores = 0
        extract(LAST_RELEASE, self.folder / "last-release")
        # What comes before the installed Rueda on the path of its processes.
        self.code = self.folder / "last-release"
        self._process = None
        self._run = stack.enter_context(asyncio.Runner()).run
        self._open_clients, self._clients = AsyncExitStack(), {}
        stack.callback(self.stop, signal.SIGKILL)
        if bootstrap:
            empty_cluster(bootstrap)
        self.start()

    @property
    def data(self):
        return DataFolder(self.folder / f"data-{self.restores}")

    def start(self):
        self.data.address_file.unlink(missing_ok=True)
        command = [sys.executable, "-P", "-c", UP, self.venue_file, self.data.path, self.bootstrap or ""]
        self._process = spawn(command, log=self.folder / "up.log", env=self._environment())
        wait_for(lambda: self._process.poll() is not None or self.data.address_file.exists(), 240)
        assert self._process.poll() is None, (self.folder / "up.log").read_text()[-2000:]
        self.address, self.running = self.data.address(), self
        self.live = self
        self._auditor = self.data.connection(AUDITOR)

    def stop(self, how=signal.SIGINT):
        self._run(self._open_clients.aclose())
        self._clients.clear()
        self._sessions.clear()
        if self._process is not None and self._process.poll() is None:
            children = self.children()
            self._process.send_signal(how)
            self._process.wait(120)
            wait_for(lambda: not any(map(_is_alive, children)))

    def children(self):
        return psutil.Process(self._process.pid).children()

    def rueda(self, *arguments):
        """The command of the release that is installed, on this venue whether it runs or not."""
        where = ["--data", self.data.path, *(["--bootstrap", self.bootstrap] if self.bootstrap else [])]
        command = [sys.executable, "-P", "-m", "rueda", *map(str, [*arguments, *where])]
        done = subprocess.run(command, env=self._environment(), capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def send(self, sender, command):
        async def converse():
            if sender not in self._clients:
                client = Client.from_data(self.data.path, sender, timeout=120)
                self._clients[sender] = await self._open_clients.enter_async_context(client)
            return await self._clients[sender].send(command)

        return self._run(converse())

    def advance(self, to):
        answer = self.send("S1", {"type": "advance_clock", "id": f"{to:%j-%H%M}", "to": f"{to.isoformat()}-03:00"})
        assert answer.status == "accepted", answer

    def first_day(self):
        day, is_cut = self._run(first_day(self._auditor))
        return day if is_cut else date.min

    def events(self, *names):
        return [event for topic in names for event in self._run(history(self._auditor, topic))]

    def tenders(self):
        names = [each.call.tender for each in self._run(read_tenders(self._auditor))]
        return {name: self._run(read_tender(self._auditor, name)) for name in names}

    def sales(self, day):
        return self._run(read_sales(self._auditor, day))

    def fund(self, member):
        return self._run(events_on_log(self._auditor, member))

    def trades_of(self, day):
        return self._run(reading.days_events(self._auditor, day))

    def legs_of(self, member, day):
        return self._run(reading.member_legs(self._auditor, member, day))

    def settling(self, member, day):
        return self._run(reading.settling_legs(self._auditor, member, day))

    def _environment(self):
        return os.environ | ({"PYTHONPATH": str(self.code)} if self.code else {})


def _is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
