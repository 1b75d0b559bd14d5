"""Three real brokers and two processes of each service, under load, killed and frozen at random."""

import asyncio
import os
import shutil
import signal
import time
from collections import defaultdict
from contextlib import ExitStack
from datetime import datetime, timedelta
from datetime import time as time_of_day
from functools import partial
from itertools import count, groupby
from random import Random

from rueda import load_venue
from rueda.broker import LocalBroker
from rueda.hosting.data import DataFolder
from rueda.hosting.provision import admin_client, provision
from rueda.services import SERVICES
from rueda.tendering.keyring import secret_in
from rueda_bus.connection import Connection
from rueda_bus.feeds import history
from tests.chaos.audit import audit
from tests.chaos.senders import Senders
from tests.support.live import MORNING, wait_for
from tests.support.outside import read_events
from tests.support.processes import Served, are_serving
from tests.support.random_days import SYMBOLS, random_venue
from tests.support.scenario import instrument
from tests.support.tendering import Machines, sale_and_tender

PATIENCE_SECONDS = 180
SERVICE_NAMES = ("gateway", *SERVICES)
SERVICE_FAULTS = ("killed and restarted", "killed, standby takes over", "frozen, standby takes over")
BROKER_FAULTS = ("killed", "frozen")
BROKER_DOWN_SECONDS = 4


class Chaos:
    def __init__(self, folder, seed, stack, with_standby):
        self.random = Random(seed)
        # Seconds from each fault until the venue worked again, by what was done to what.
        self.outages = defaultdict(list)
        self.days = [MORNING.date()]
        self._probes = count()
        self._broker = stack.enter_context(LocalBroker(folder / "kafka", nodes=3))
        self.bootstrap = self._broker.bootstrap
        venue_file = random_venue(folder, "byma", close="20:00", more=instrument("GGAL", "leader", 1000))
        self._machines = Machines(load_venue(venue_file))
        self._errands = [list(steps) for _, steps in groupby(sale_and_tender(), key=lambda step: step[0])]
        secret_in(folder / "a" / "tenders.key")
        shutil.copytree(folder / "a", folder / "b")
        provision(Connection(self.bootstrap), load_venue(venue_file), DataFolder(folder))
        self._pairs = {}
        for name in SERVICE_NAMES:
            self._pairs[name] = [Served(name, venue_file, self.bootstrap, folder / side) for side in "ab"]
            for each in self._pairs[name]:
                stack.callback(each.stop)
            self._pairs[name][0].start()
        for name, (first, second) in list(self._pairs.items()):
            first.become("active", PATIENCE_SECONDS)
            if name in with_standby:
                second.start("--standby")
            else:
                del self._pairs[name]
        self.senders = stack.enter_context(Senders(self.bootstrap, seed, per_second=200, today=self.days[0]))

    def strike(self, target, fault):
        self._settle()
        time.sleep(self.random.random())
        if self._errands:
            self._run_errands(self._errands.pop(0))
        seconds = self._strike_broker(fault) if target == "broker" else self._strike_service(target, fault)
        self.outages[target, fault].append(seconds)
        return seconds

    def next_day(self):
        """It is not waited for, so that the next fault can fall on the close or on the checkpoint."""
        while self._errands:
            self._run_errands(self._errands.pop(0))
        self._advance(datetime.combine(self.senders.today, time_of_day(14)))
        self.senders.today += timedelta(days=1)
        self.days.append(self.senders.today)
        self.senders.send("S1", {"type": "advance_clock", "id": "roll", "to": f"{self.senders.today}T11:10:00-03:00"})

    def finish(self):
        self._settle()
        self.senders.loading = False
        time.sleep(0.5)
        self._advance(datetime.combine(self.senders.today, time_of_day(23)))
        # The close comes after the answer, and can still trade.
        time.sleep(1)
        self._probe(time.monotonic())
        return audit(self.bootstrap, self.senders, self.days)

    def _advance(self, to):
        """Once everything sent so far has been answered."""
        for command in (None, {"type": "advance_clock", "id": str(to), "to": f"{to.isoformat()}-03:00"}):
            if command:
                self.senders.send("S1", command)
            wait_for(partial(self.senders.have_answers, time.monotonic()), PATIENCE_SECONDS)

    def _run_errands(self, steps):
        """One stage of a sale and a tender, which is left in flight for the next fault to fall on."""
        self._advance(steps[0][0])
        needs = {"tender_bid": "tender_called", "award_tender": "tender_opened"}.get(steps[0][2]["type"])
        wait_for(lambda: needs in (None, *(e["type"] for e in read_events(self.bootstrap, "tender-events"))))
        public = asyncio.run(history(Connection(self.bootstrap), "tender-events"))
        for _, sender, step in steps:
            for command in self._machines.commands(sender, step, public):
                self.senders.send(sender, command)

    def _strike_service(self, name, fault):
        active, spare = sorted(self._pairs[name], key=lambda each: "active" not in each.states())
        began = time.monotonic()
        active.freeze() if fault.startswith("frozen") else active.kill()
        if fault == "killed and restarted":
            active.corrupt_snapshots()
            active.start()
        live = self._pairs[name] if fault == "killed and restarted" else [spare]
        wait_for(lambda: are_serving(live), PATIENCE_SECONDS)
        seconds = self._probe(began)
        if fault.startswith("frozen"):
            active.thaw()
            active.become("standby", PATIENCE_SECONDS)
            if self.random.random() < 0.5:
                # A clean stop, so that there are snapshots to restore and to corrupt.
                spare.stop()
                spare.start()
        elif fault == "killed, standby takes over":
            active.start("--standby")
        return seconds

    def _strike_broker(self, fault):
        pid = self._broker.pid(self.random.randrange(3))
        began = time.monotonic()
        os.kill(pid, signal.SIGKILL if fault == "killed" else signal.SIGSTOP)
        probes = self._send_probes()
        time.sleep(BROKER_DOWN_SECONDS)
        self._broker.revive() if fault == "killed" else os.kill(pid, signal.SIGCONT)
        return self._await_probes(probes) - began

    def _send_probes(self):
        """An order on each symbol, so on each partition."""
        probes = [{"type": "cancel", "id": f"p{next(self._probes)}", "symbol": s, "order": "none"} for s in SYMBOLS]
        for probe in probes:
            self.senders.send("M1", probe)
        return [probe["id"] for probe in probes]

    def _await_probes(self, names):
        wait_for(lambda: all(name in self.senders.answered_at for name in names), PATIENCE_SECONDS)
        return max(self.senders.answered_at[name] for name in names)

    def _probe(self, began):
        return self._await_probes(self._send_probes()) - began

    def _settle(self):
        """One fault at a time: with two brokers down, Kafka rightly refuses to write."""
        admin = admin_client(Connection(self.bootstrap))

        def in_sync():
            cluster = admin.list_topics(timeout=PATIENCE_SECONDS)
            return all(len(p.isrs) == 3 for topic in cluster.topics.values() for p in topic.partitions.values())

        def at_rest(pair):
            for each in pair:
                assert each.process.poll() is None, f"{each.name} ended by itself; see {each.log}"
            states = [each.states() for each in pair]
            if states == [{"active", "standby"}] * 2:
                # The pair has shared out the partitions, which is sound, but a strike wants one victim.
                pair[0].kill()
                pair[0].start()
            return sorted(map(sorted, states)) == [["active"], ["standby"]]

        wait_for(lambda: in_sync() and all(map(at_rest, self._pairs.values())), PATIENCE_SECONDS)


def plan(faults, random):
    """Every kind of fault on every target once, and then more, with the order path drawn most often."""
    on_services = [(name, fault) for name in SERVICE_NAMES for fault in SERVICE_FAULTS]
    on_brokers = [("broker", fault) for fault in BROKER_FAULTS]
    order_path = [each for each in on_services if each[0] in ("gateway", "matcher")]
    chosen = on_services + on_brokers
    chosen += random.choices(order_path + 2 * on_brokers, k=max(0, faults - len(chosen)))
    # The sale and the tender take their five steps during the first faults.
    return sorted(random.sample(chosen, len(chosen)), key=lambda strike: strike[0] != "tenders")


def run(folder, strikes, seed=0, say=lambda text: None):
    """Gives the outages and the audit's counts."""
    with ExitStack() as stack:
        chaos = Chaos(folder, seed, stack, with_standby={target for target, _ in strikes})
        for number, (target, fault) in enumerate(strikes, 1):
            if number == len(strikes) // 2 + 2:
                chaos.next_day()
            seconds = chaos.strike(target, fault)
            say(f"{number:3} of {len(strikes)}  {target} {fault}: working again after {seconds:.1f} s")
        return chaos.outages, chaos.finish()
