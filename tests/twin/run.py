"""Running the script on both venues, and comparing every answer."""

import difflib
import time
from contextlib import ExitStack, contextmanager
from pprint import pformat
from random import Random

from rueda import InputError, load_venue
from rueda_schemas import Report, topics
from tests.twin.questions import Losses, questions, without_lost_history
from tests.twin.script import WAYS_IN, Order, Script, write_twin_venue
from tests.twin.venues import OnKafka, Twin


class Disagreement(AssertionError):
    pass


@contextmanager
def twin_run(folder, seed, bootstrap=None, say=print):
    venue_file = write_twin_venue(folder)
    venue = load_venue(venue_file)
    with ExitStack() as stack:
        twin = Twin(venue_file, venue, stack)
        run = Run(twin, OnKafka(venue_file, venue, stack, bootstrap), Script(seed, twin, venue.calendar), seed, say)
        yield run
        run.require_quiet_monitor()


class Run:
    def __init__(self, twin, venue, script, seed, say):
        self.twin, self.venue, self.script, self.say = twin, venue, script, say
        self.random, self.losses = Random(seed), Losses()
        # The venue on Kafka has this long to come to each of the twin's answers.
        self.patience = 60
        self.acts = self.answers = 0
        self._steps = script.steps()

    def step(self):
        at, acts = next(self._steps)
        self.twin.advance(at)
        self.venue.advance(at)
        self._await_doors()
        for act in acts:
            self._compare(f"act {self.acts} at {at}", self._outcome(act, self.twin), self._outcome(act, self.venue))
            self.acts += 1
            self._await_doors()
        self.say(f"{at}: {self.acts} acts so far")

    def operate(self, operation):
        self.say(operation(self))
        self.ask_everything()

    def ask_everything(self):
        for name, ask in questions(self.script, self.losses):
            self._await_agreement(name, ask)
            self.answers += 1

    def refused_by_a_door(self):
        reports = self.twin.events(*map(topics.reports_of, WAYS_IN))
        on_log = {self.twin.in_common_words(each.id or "") for each in reports if isinstance(each, Report)}
        return self.script.made.keys() - {name.rpartition("-")[2] for name in on_log}

    def require_quiet_monitor(self):
        log = (self.venue.data.logs / "monitor.log").read_text()
        assert '"critical"' not in log, log

    def _outcome(self, act, venue):
        seen = act(venue)
        # An act on an order has it as its first argument.
        if isinstance(order := next(iter(getattr(act, "args", ())), None), Order):
            seen = without_lost_history(self.script, self.losses, order, seen)
        return venue.in_common_words(pformat(seen, sort_dicts=False))

    def _await_doors(self):
        """An order that a door checks must meet the same balance in both venues, which on Kafka comes later."""
        self._await_agreement("the funded account's cash", _cash)

    def _await_agreement(self, name, ask):
        expected, deadline = self.twin.in_common_words(pformat(ask(self.twin))), time.monotonic() + self.patience
        while True:
            try:
                found = self.venue.in_common_words(pformat(ask(self.venue)))
            except (InputError, KeyError) as error:
                found = repr(error)
            if found == expected or time.monotonic() > deadline:
                return self._compare(name, expected, found)
            time.sleep(0.1)

    def _compare(self, name, expected, found):
        if found != expected:
            difference = difflib.unified_diff(expected.splitlines(), found.splitlines(), "twin", "Kafka", lineterm="")
            raise Disagreement("\n".join([f"{name}, on {self.script.today}", *list(difference)[:80]]))


def _cash(venue):
    return venue.rest("M1").get("risk/accountReport/7")["accountData"]["detailedAccountReports"]
