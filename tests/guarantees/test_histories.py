"""The fund keeps its rules through random histories. What must hold is worked out from its events alone."""

import random
from collections import Counter
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import pytest
from msgspec import json

from rueda import Simulator, load_venue
from rueda.records.fund.stress import stress
from rueda_guarantees.machine import SERVICE
from rueda_schemas import Report, log
from rueda_schemas.guarantees import (
    FundCall,
    FundDefault,
    FundEntry,
    FundPosition,
    FundRecalculation,
    FundStanding,
    FundUse,
)
from tests.support.fund import audit, row
from tests.support.scenario import write_venue

pytestmark = pytest.mark.slow

OPERATORS = ("M1", "M2", "M3", "M4")
CENT = Decimal("0.01")
SEEDS = range(24)


class History:
    def __init__(self, folder, seed):
        self.chance = chance = random.Random(seed)
        # In a stormy history one standstill follows another, and few requirements are ever recalculated.
        self.default_weight = 2.5 if seed % 2 else 0.4
        order = chance.sample(["trust", "contribution", "mutual"], 3)
        self.payment_days, self.standstill_days = (5, 20) if seed % 3 else (chance.randint(1, 9), chance.randint(1, 30))
        settings = (
            f"partitions = 1\n[guarantees]\nrequired = true\norder_of_use = {order}\n"
            f"payment_days = {self.payment_days}\nstandstill_days = {self.standstill_days}"
        )
        self.venue = load_venue(write_venue(folder, "bvm", "", settings))
        self.simulator = Simulator(self.venue, keep_log=True)
        self.log, self.events, self.published = [], [], []
        # What a stress test said just before each loss.
        self.forecasts = []
        now = datetime(2026, 1, 1) + timedelta(chance.randrange(365))
        for number in range(260):
            now += timedelta(minutes=chance.choice((0, 1, 200, 1500, 5000)) * chance.random())
            self.simulator.advance(now)
            self._take()
            sender, command = self._command(now.date())
            if command["type"] == "declare_default" and self._knows(command["operator"]):
                self.forecasts.append((len(self.events), stress(self.events, {command["operator"]: command["amount"]})))
            self.simulator.send(sender, command | {"id": str(number)})
            self._take()

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def _knows(self, name):
        return any(each.operator == name for each in self.of(FundPosition))

    def _take(self):
        for topic, message in self.simulator.take():
            if topic == "margins":
                self.log.append(message)
            elif topic == "guarantee-events":
                self.events.append(message)
            self.published.append(message)

    def _command(self, today):
        chance, name = self.chance, self.chance.choice(OPERATORS)
        amount = chance.randrange(1, chance.choice((10**3, 3 * 10**6, 9 * 10**6))) * CENT
        if chance.random() < 0.15:
            return name, {"type": chance.choice(("withdraw_excess", "withdraw_excess", "resign"))}
        account = (chance.choice(("own", "third_party", "cel")), chance.choice(("USD", "UYU")))
        balance = row(today - timedelta(chance.randrange(50)), name, chance.randrange(4 * 10**6), *account)
        rate_date = self.venue.calendar.add_business_days(today.replace(day=1), -1)
        weighted = [
            (9, {"type": "fund_payment", "operator": name, "amount": amount}),
            (3, {"type": "margin_balances", "rows": [balance], "correction": True}),
            (3, {"type": "fund_rate", "date": rate_date, "rate": chance.randint(39, 40), "correction": True}),
            (self.default_weight, {"type": "declare_default", "operator": name, "amount": 3 * amount}),
            (4, {"type": "reinstate", "operator": name}),
            (0.7, {"type": "accept_resignation", "operator": name}),
            (0.5, {"type": "recalculate"}),
        ]
        weights, commands = zip(*weighted, strict=True)
        return "S1", chance.choices(commands, weights)[0]


@pytest.fixture(scope="module")
def histories(tmp_path_factory):
    return [History(tmp_path_factory.mktemp("history"), seed) for seed in SEEDS]


@pytest.fixture(params=SEEDS)
def history(request, histories):
    return histories[request.param]


def test_the_histories_reach_every_rule(histories):
    events = [event for history in histories for event in history.events]
    seen = Counter(getattr(event, name, None) for event in events for name in ("cause", "kind", "outcome", "status"))
    for word in ("debit", "withdrawal", "loss", "increase", "replenishment", "held", "deferred", "resigned"):
        assert seen[word] > 20, word
    assert sum(bool(event.to_restore) for event in events if isinstance(event, FundPosition)) > 20
    assert sum(withheld_from_old_defaults(history) for history in histories) > 5


def test_money_is_conserved_to_the_cent_and_no_balance_goes_negative(history):
    accounts = audit(history.events)
    received = [each for each in history.published if isinstance(each, Report) and each.command == "fund_payment"]
    accepted = {each.id for each in received if each.status == "accepted"}
    sent = [each.command for each in history.log if isinstance(each, log.Submission) and each.command.id in accepted]
    paid = sum(entry.amount for entry in history.of(FundEntry) if entry.cause == "payment")
    assert paid == sum(command.amount for command in sent)
    covered = Counter()
    for loss in history.of(FundDefault):
        assert loss.from_trust + loss.from_contribution + sum(loss.shares.values()) + loss.uncovered == loss.loss
        covered[f"loss:{loss.default_id}"] += loss.loss - loss.uncovered
    assert dict(+covered) == {name: balance for name, balance in accounts.items() if name.startswith("loss:")}


def test_no_call_and_no_recalculation_comes_within_a_standstill(history):
    until, notice = date.min, None
    for event in history.events:
        today = event.at.date()
        is_replenishment = isinstance(event, FundCall) and event.kind == "replenishment"
        if today > until and (isinstance(event, FundUse) or is_replenishment):
            until, notice = history.venue.calendar.add_business_days(today, history.standstill_days), event.at
        elif isinstance(event, FundDefault) and today <= until:
            notice = None
        elif isinstance(event, FundCall) or (isinstance(event, FundRecalculation) and event.outcome == "done"):
            assert today > until or (is_replenishment and event.at == notice), event


def test_every_shortfall_is_called_and_debited_on_time(history):
    calendar = history.venue.calendar
    for call in history.of(FundCall):
        assert call.deadline == calendar.add_business_days(call.at.date(), history.payment_days)
    latest = {}
    for event in history.events:
        if isinstance(event, FundEntry) and event.cause == "debit":
            due = [call for call in latest[event.operator].calls if call.deadline < event.at.date()]
            assert event.amount == sum(call.amount for call in due)
            assert {(call.deadline + timedelta(1), time.min) for call in due} == {(event.at.date(), event.at.time())}
        elif isinstance(event, FundPosition):
            latest[event.operator] = event
            assert all(call.deadline >= event.at.date() for call in event.calls)
            if event.status == "authorised":
                owed = sum(call.amount for call in event.calls) + event.to_restore
                assert owed == max(0, event.requirement - event.contribution), event


def test_only_authorised_operators_are_called(history):
    status = {}
    for event in history.of(FundStanding | FundCall):
        if isinstance(event, FundStanding):
            status[event.operator] = event.status
        else:
            assert status[event.operator] == "authorised"


def restoring_part(entry, before):
    owed = [(call.kind, call.amount) for call in before.calls] + [("replenishment", before.to_restore)]
    left, restoring = entry.amount, 0
    for kind, amount in owed:
        restoring += min(left, amount) if kind == "replenishment" else 0
        left -= min(left, amount)
    return restoring


def withheld_from_old_defaults(history):
    """Bounds what an operator can lose to a default by what it held when that was declared, plus what it has since
    paid for any purpose but restoring. Gives how often a loss went uncovered beside restored money."""
    latest, exposed, withheld = {}, {}, 0
    for event in history.events:
        if isinstance(event, FundPosition):
            latest[event.operator] = event
        elif isinstance(event, FundEntry) and event.credit.startswith("contribution:"):
            restoring = restoring_part(event, latest[event.operator]) if event.operator in latest else 0
            for bounds in exposed.values():
                bounds[event.operator] = bounds.get(event.operator, 0) + event.amount - restoring
        elif isinstance(event, FundDefault):
            bounds = exposed.setdefault(event.default_id, {name: each.contribution for name, each in latest.items()})
            for name, share in event.shares.items():
                bounds[name] -= share
                assert bounds[name] >= 0, event
            others = [e for e in latest.values() if e.status == "authorised" and e.operator != event.operator]
            withheld += bool(event.uncovered and any(e.contribution > event.shares.get(e.operator, 0) for e in others))
    return withheld


def test_restored_money_never_covers_an_earlier_default(history):
    withheld_from_old_defaults(history)


def test_a_new_default_is_shared_pro_rata_among_the_compliant(history):
    latest, declared = {}, set()
    for event in history.of(FundPosition | FundDefault):
        if isinstance(event, FundPosition):
            latest[event.operator] = event
        elif event.default_id not in declared:
            declared.add(event.default_id)
            others = [each for name, each in latest.items() if name != event.operator]
            held = {each.operator: each.contribution for each in others if each.status in ("authorised", "resigned")}
            shared, total = sum(event.shares.values()), sum(held.values())
            assert event.shares.keys() <= held.keys() and (shared == total or not event.uncovered)
            for name in held if shared else ():
                assert abs(event.shares.get(name, 0) - shared * held[name] / total) < CENT


def test_a_stress_test_foretells_the_real_default(history):
    for place, ([forecast], _) in history.forecasts:
        real = next(event for event in history.events[place:] if isinstance(event, FundDefault))
        names = forecast.__struct_fields__
        assert [getattr(real, name) for name in names] == [getattr(forecast, name) for name in names]


def test_neither_restarts_nor_the_clocks_ticks_change_anything(history):
    decode, machine, events = json.Decoder(SERVICE.message_type).decode, SERVICE.create(0, None), []
    for number, entry in enumerate(history.log):
        if not isinstance(entry, log.Clock) or entry is history.log[-1]:
            machine.apply(decode(json.encode(entry)))
            events += [event for stream, event in machine.outbox.take() if stream.topic == "guarantee-events"]
        if number % 7 == 0:
            machine = SERVICE.create(0, machine.dump())
    assert json.encode(events) == json.encode(history.events)
