"""Three real brokers and two processes of each service, under load, with faults in them and between them."""

import asyncio
import os
import resource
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
from unittest.mock import patch

from confluent_kafka.admin import NewTopic

from rueda import load_venue
from rueda.client.data import DataFolder
from rueda.client.keyring import secret_in
from rueda.operate.hosting.processes import free_port
from rueda.operate.hosting.provision import admin_client, provision
from rueda.operate.kafka import LocalBroker
from rueda.operate.kafka.settings import _COMMON as NODE_SETTINGS
from rueda.services import SERVICES
from rueda_bus.connection import Connection
from rueda_bus.feeds import history
from rueda_bus.topics_admin import Topic
from tests.chaos.audit import audit
from tests.chaos.senders import Senders
from tests.chaos.traders import BUYER, SELLER, SYMBOL, Traders
from tests.support.live import MORNING, wait_for
from tests.support.outside import read_events
from tests.support.processes import Served, are_serving
from tests.support.random_days import SYMBOLS, random_venue
from tests.support.relay import FAULTS, Fault, Relay
from tests.support.scenario import instrument
from tests.support.tendering import Machines, sale_and_tender

PATIENCE_SECONDS = 180
SERVICE_NAMES = ("gateway", *SERVICES)
SERVICE_FAULTS = ("killed and restarted", "killed, standby takes over", "frozen, standby takes over")
BROKER_FAULTS = ("killed", "frozen", "sent SIGTERM", "disk full", "killed, member admitted")
TRANSACTION = ("AddPartitionsToTxn", "Produce", "EndTxn")
# The requests that are spoiled, by service.
SPOILED = dict.fromkeys(SERVICE_NAMES, (*TRANSACTION, "InitProducerId", "Fetch")) | {"doors": ("Produce", "Fetch")}
BROKER_DOWN_SECONDS = 4
_MORE = instrument("GGAL", "leader", 1000) + instrument(SYMBOL, "leader", 1000)


class Chaos:
    def __init__(self, folder, seed, stack, with_standby):
        self.random = Random(seed)
        # Seconds from each fault until the venue worked again, by what was done to what.
        self.outages = defaultdict(list)
        self.days = [MORNING.date()]
        self._probes = count()
        # These nodes stand for three machines, which rely on their copies. No fault here loses what is not flushed.
        with patch.dict(NODE_SETTINGS):
            del NODE_SETTINGS["log.flush.interval.messages"]
            self._broker = stack.enter_context(LocalBroker(folder / "kafka", nodes=3))
        self.bootstrap = self._broker.bootstrap
        venue_file = random_venue(folder, "byma", close="20:00", more=_MORE)
        venue_file.write_text(venue_file.read_text().replace('"M4"]', f'"M4", "{BUYER}", "{SELLER}"]'))
        self._machines = Machines(load_venue(venue_file))
        self._errands = [list(steps) for _, steps in groupby(sale_and_tender(), key=lambda step: step[0])]
        secret_in(folder / "a" / "tenders.key")
        shutil.copytree(folder / "a", folder / "b")
        self._admin = admin_client(Connection(self.bootstrap))
        self._part_trades_from_positions()
        provision(Connection(self.bootstrap), load_venue(venue_file), DataFolder(folder))
        self._relays = {name: stack.enter_context(Relay(self.bootstrap)) for name in SPOILED}
        self._pairs = {}
        for name in SERVICE_NAMES:
            self._pairs[name] = [Served(name, venue_file, self._relays[name].bootstrap, folder / side) for side in "ab"]
            for each in self._pairs[name]:
                stack.callback(each.stop)
            self._pairs[name][0].start()
        for name, (first, second) in list(self._pairs.items()):
            first.become("active", PATIENCE_SECONDS)
            if name in with_standby:
                second.start("--standby")
            else:
                del self._pairs[name]
        fix, rest = free_port(), free_port()
        doors = Served("doors", venue_file, self._relays["doors"].bootstrap, folder)
        self._monitor = Served("monitor", venue_file, self.bootstrap, folder)
        for each, options in ((doors, ("--listen", f"fix={fix}", "--listen", f"rest={rest}")), (self._monitor, ())):
            stack.callback(each.stop)
            each.start(*options)
        doors.become("active", PATIENCE_SECONDS)
        self.traders = stack.enter_context(Traders(DataFolder(folder), fix, rest))
        self.senders = stack.enter_context(Senders(self.bootstrap, seed, per_second=200, today=self.days[0]))

    def strike(self, target, fault):
        self._settle()
        time.sleep(self.random.random())
        if self._errands:
            self._run_errands(self._errands.pop(0))
        if target == "broker":
            seconds = self._strike_broker(fault)
        else:
            seconds = (self._strike_service if fault in SERVICE_FAULTS else self._strike_network)(target, fault)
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
        self.senders.loading = self.traders.trading = False
        time.sleep(1)
        wait_for(lambda: not self.traders.fix_unanswered(), PATIENCE_SECONDS)
        self._advance(datetime.combine(self.senders.today, time_of_day(23)))
        # The close comes after the answer, and can still trade.
        time.sleep(1)
        self._probe(time.monotonic())
        counts = audit(self.bootstrap, self.senders, self.traders, self.days)
        assert self._monitor.states() == {"active"} and '"critical"' not in self._monitor.log.read_text()
        return counts

    def _part_trades_from_positions(self):
        """On one broker they would travel in one request, and no commit could come between them."""
        settings = Topic("").settings | {"min.insync.replicas": "2"}
        leaders = {"trades": [0, 1, 2], "positions.matcher": [1, 2, 0]}
        new = [NewTopic(name, 2, replica_assignment=[order] * 2, config=settings) for name, order in leaders.items()]
        for creation in self._admin.create_topics(new).values():
            creation.result()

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
        if fault == "disk full":
            # No file of it can grow, as on a full disk, which only root could make.
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, 0))
        else:
            os.kill(pid, {"frozen": signal.SIGSTOP, "sent SIGTERM": signal.SIGTERM}.get(fault, signal.SIGKILL))
        probes = self._send_probes()
        time.sleep(BROKER_DOWN_SECONDS)
        if fault.endswith("admitted"):
            self._admit_member()
        if fault == "frozen":
            os.kill(pid, signal.SIGCONT)
        else:
            wait_for(self._broker.revive, PATIENCE_SECONDS)
        return self._await_probes(probes) - began

    def _admit_member(self):
        """Its topics must have the venue's replication, though only two brokers are listed."""
        wait_for(lambda: len(self._admin.list_topics(timeout=PATIENCE_SECONDS).brokers) == 2, PATIENCE_SECONDS)
        name = f"NEW{next(self._probes)}"
        self.senders.send("S1", {"type": "set_member", "id": name, "admit": {"name": name}})
        self._await_probes([name])
        [answer] = [event for event in self.senders.told["S1"] if event.get("id") == name]
        assert answer["status"] == "accepted", answer
        topic = self._admin.list_topics(timeout=PATIENCE_SECONDS).topics[f"orders.{name}"]
        assert len(topic.partitions[0].replicas) == 3

    def _strike_network(self, name, fault):
        request, _, kind = fault.partition(" ")
        relay = self._relays[name]
        # A late commit does its harm only if no standby takes over first, so its line drops at once.
        seconds = 0 if fault == "EndTxn late" else self.random.choice((0, 1, 6))
        spoiled = Fault(request, kind, seconds)
        if request == "InitProducerId":
            # A service asks for an epoch only after an error.
            assert relay.arm(Fault("EndTxn", "cut")).began.wait(PATIENCE_SECONDS)
        assert relay.arm(spoiled).began.wait(PATIENCE_SECONDS), f"{name} sent no {request}"
        began = time.monotonic()
        probes = self._send_probes()
        assert spoiled.ended.wait(PATIENCE_SECONDS)
        outage = self._await_probes(probes) - began
        self._probe(began)
        return outage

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

        def in_sync():
            self._broker.revive()
            cluster = self._admin.list_topics(timeout=PATIENCE_SECONDS)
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
    """Every fault of a process once, and every fault of every request. Then more, two in three in the network."""
    on_services = [(name, fault) for name in SERVICE_NAMES for fault in SERVICE_FAULTS]
    on_brokers = [("broker", fault) for fault in BROKER_FAULTS]
    in_network = [(name, f"{request} {kind}") for name in SPOILED for request in SPOILED[name] for kind in FAULTS]

    def on_order_path(strikes):
        return [each for each in strikes if each[0] in ("gateway", "matcher", "doors")]

    chosen = on_services + on_brokers + on_order_path(in_network)
    more = max(0, faults - len(chosen))
    chosen += random.choices(on_order_path(on_services) + on_brokers, k=more // 3)
    late_commits = [(name, "EndTxn late") for name in SERVICE_NAMES]
    chosen += random.choices(in_network + 10 * late_commits, k=more - more // 3)
    chosen = random.sample(chosen, faults)
    # The sale and the tender take their five steps during the first faults.
    return sorted(chosen, key=lambda strike: strike[0] != "tenders")


def run(folder, strikes, seed=0, say=lambda text: None):
    """Gives the outages and the audit's counts."""
    with ExitStack() as stack:
        chaos = Chaos(
            folder, seed, stack, with_standby={target for target, fault in strikes if fault in SERVICE_FAULTS}
        )
        for number, (target, fault) in enumerate(strikes, 1):
            if number == len(strikes) // 2 + 2:
                chaos.next_day()
            seconds = chaos.strike(target, fault)
            say(f"{number:3} of {len(strikes)}  {target} {fault}: working again after {seconds:.1f} s")
        return chaos.outages, chaos.finish()
