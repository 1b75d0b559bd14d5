"""The guarantee fund in a test: a venue to drive, a valid run of commands, and an audit of its events."""

import random
from collections import Counter
from datetime import date, timedelta
from decimal import Decimal

from rueda_schemas.guarantees import FundCall, FundEntry, FundPosition
from rueda_schemas.supervision import Alert
from tests.support.scenario import Scenario, instrument, write_venue


def fund_commands(members, today, count=100, seed=0):
    """At least `count` commands that are all accepted when one supervisor sends them in order, from `today` on.

    The last of `members` defaults and is reinstated again and again, so keep it out of trading if guarantees are
    required.
    """
    chance, month = random.Random(seed), today.replace(day=1)
    commands = [{"type": "fund_rate", "date": str(month - timedelta(back)), "rate": "40"} for back in range(1, 15)]
    commands += [{"type": "fund_payment", "operator": name, "amount": "20000"} for name in members]
    while len(commands) < count:
        rows = [row(month - timedelta(chance.randint(1, 80)), name, chance.randrange(10**6)) for name in members]
        commands += [
            {"type": "margin_balances", "rows": rows, "correction": True},
            {"type": "declare_default", "operator": members[-1], "amount": f"{chance.randrange(10**7) / 100:.2f}"},
            {"type": "reinstate", "operator": members[-1]},
            *({"type": "fund_payment", "operator": n, "amount": str(chance.randint(9, 40) * 1000)} for n in members),
        ]
    return [command | {"id": f"fund-{seed}-{number}"} for number, command in enumerate(commands)]


def row(day, operator, balance, kind="own", currency="USD"):
    return {"date": str(day), "operator": operator, "kind": kind, "currency": currency, "balance": str(balance)}


def audit(events):
    """Adds up all of `guarantee-events`, checking each step against the positions. Gives each account's balance."""
    accounts, entries = Counter(), 0
    for seq, event in enumerate(events, 1):
        assert event.seq == seq
        if isinstance(event, FundEntry):
            entries += 1
            assert event.entry == entries and event.amount > 0 and event.amount.as_tuple().exponent == -2
            accounts[event.debit] -= event.amount
            accounts[event.credit] += event.amount
            assert accounts[event.debit] >= 0 or event.debit.startswith(("bank:", "clearing:")), event
        elif isinstance(event, FundPosition):
            held = (accounts[f"trust:{event.operator}"], accounts[f"contribution:{event.operator}"])
            assert (event.trust, event.contribution) == held, event
            assert sum(part.amount for part in event.restored) <= event.contribution, event
    return accounts


class FundScenario(Scenario):
    """A Montevideo venue that requires guarantees. It starts on Monday 15 June 2026."""

    def __init__(self, folder, settings="required = true", day=date(2026, 6, 15)):
        venue_file = write_venue(folder, "bvm", instrument("NOTA", "local", 100), f"[guarantees]\n{settings}")
        super().__init__(venue_file, day)
        self.at("11:00")

    def on(self, day, clock="11:00"):
        """`day` is as 07-01, in 2026."""
        return self.at(clock, date.fromisoformat(f"2026-{day}"))

    def act(self, kind, operator=None, amount=None, **fields):
        return self.desk("S1", kind, operator=operator, amount=amount, **fields)

    def must(self, *arguments, **fields):
        answer = self.act(*arguments, **fields)
        assert answer.status == "accepted", answer

    def admit(self, **contributions):
        for operator, contribution in contributions.items():
            self.must("fund_payment", operator, 10_000 + Decimal(contribution))
        return self

    def record(self, kind, **having):
        return self.events(kind, "guarantee-events", **having)

    def position(self, operator):
        return self.record(FundPosition, operator=operator)[-1]

    def calls(self, operator):
        """Each notice as `06-15 replenishment 500.00 by 06-22`."""
        notices = self.events(FundCall, f"reports.{operator}")
        return [f"{each.at:%m-%d} {each.kind} {each.amount} by {each.deadline:%m-%d}" for each in notices]

    def debits(self):
        return [f"{each.at:%m-%d %H:%M} {each.debit} {each.amount}" for each in self.record(FundEntry, cause="debit")]

    def alerts(self, containing):
        return [alert for alert in self.events(Alert) if containing in alert.text]
