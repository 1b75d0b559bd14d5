"""Half a year of a guarantee fund, with a default in it, on simulated time. Every figure is made up.

python examples/guarantee_fund.py [FOLDER]

With a folder it leaves the venue file, the margins, the rates and the events there, for `rueda fund` to read.
"""

import csv
import random
import sys
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from msgspec import json, to_builtins

from rueda import Simulator, load_venue
from rueda_schemas import Event, Report
from rueda_schemas import guarantees as fund
from rueda_schemas.supervision import Alert

VENUE = """\
rulebook = "bvm"
members = ["M1", "M2", "M3", "M4", "M5"]
officers = { supervisor = ["S1"] }

[guarantees]
required = true

[[instruments]]
symbol = "NOTA"
class = "local"
previous_close = "100"
"""
HISTORY, START, END = date(2025, 9, 30), date(2026, 1, 2), date(2026, 6, 30)
# Each margin account's first balance, and what it gains in a calendar day.
ACCOUNTS = {
    ("M1", "own", "USD"): (1_200_000, 2_500),
    ("M1", "cel", "USD"): (400_000, 0),
    ("M2", "own", "USD"): (300_000, 1_000),
    ("M2", "third_party", "UYU"): (14_000_000, 30_000),
    ("M3", "own", "USD"): (700_000, 0),
    ("M4", "third_party", "USD"): (900_000, -2_000),
    ("M5", "own", "USD"): (90_000, 0),
}
ORDER = {"type": "new", "symbol": "NOTA", "account": "A", "side": "buy", "quantity": 1000, "price": "100"}
LATE_RATE = date(2026, 2, 27)
CORRECTED = {"date": "2026-02-10", "operator": "M4", "kind": "third_party", "currency": "USD", "balance": "2634000"}

Command = dict[str, Any]


def payment(operator: str, amount: object) -> Command:
    return {"type": "fund_payment", "operator": operator, "amount": amount}


STORY: dict[date, list[tuple[str, Command]]] = {
    START: [
        *(("S1", payment(name, amount)) for name, amount in (("M1", 60_000), ("M2", 32_000), ("M3", 31_000))),
        *(("S1", payment(name, amount)) for name, amount in (("M4", 35_000), ("M5", 10_000))),
        ("M5", ORDER),
        ("S1", payment("M5", 10_000)),
    ],
    date(2026, 3, 3): [("S1", {"type": "fund_rate", "date": LATE_RATE, "rate": "39.85"})],
    date(2026, 3, 16): [("S1", {"type": "margin_balances", "rows": [CORRECTED], "correction": True})],
    date(2026, 4, 8): [("M4", {"type": "withdraw_excess"})],
    date(2026, 4, 14): [("M5", {"type": "resign"})],
    date(2026, 4, 15): [("S1", {"type": "accept_resignation", "operator": "M5"})],
    date(2026, 4, 20): [("S1", {"type": "declare_default", "operator": "M3", "amount": 90_000}), ("M3", ORDER)],
    date(2026, 5, 6): [("S1", {"type": "declare_default", "operator": "M3", "amount": 60_000})],
}


def tell(topic: str, event: Event) -> str | None:
    match event:
        case Alert() if "opening price" not in event.text:
            return f"Alert: {event.text}"
        case Report(status="rejected"):
            return f"Rejected: {event.text}"
        case _ if topic != "guarantee-events":
            return None
        case fund.FundEntry() if event.cause != "loss":
            return f"{event.cause.capitalize()} of {event.amount:,} from {event.debit} to {event.credit}"
        case fund.FundStanding():
            return f"{event.operator} is now {event.status.replace('_', ' ')}"
        case fund.FundRecalculation() if event.outcome != "held":
            return f"Recalculation for {event.month} {event.outcome}: {event.text}"
        case fund.FundCall():
            return f"{event.operator} must pay {event.amount:,} by {event.deadline} ({event.kind})"
        case fund.MarginCorrection():
            return f"{event.operator}'s balance of {event.date} is corrected from {event.was:,} to {event.balance:,}"
        case fund.FundDefault():
            shares = "".join(f", {name} {share:,}" for name, share in event.shares.items())
            own = event.from_trust + event.from_contribution
            return f"Default {event.default_id} loses {event.loss:,}: {event.operator} covers {own:,}{shares}"
        case fund.FundStandstill():
            return f"Standstill through {event.until}" if event.until else "The standstill is over"
    return None


class HalfYear:
    def __init__(self, folder: Path) -> None:
        (folder / "venue.toml").write_text(VENUE, encoding="utf-8")
        self.venue = load_venue(folder / "venue.toml")
        self.simulator = Simulator(self.venue)
        self.events: list[tuple[str, Event]] = []
        self.balances: list[Command] = []
        self.rates: dict[date, str] = {}
        self._random = random.Random(4)
        self._ids = count(1)

    def play(self) -> None:
        self.at(START, time(9))
        for day in self.business_days(HISTORY, START - timedelta(1)):
            self.report(day)
        for day in self.business_days(START, END):
            self.at(day, time(11))
            for sender, command in STORY.get(day, ()):
                self.send(sender, command)
            self.pay_calls("M1", "M3", "M4")  # M2 lets every deadline pass
            self.at(day, time(18))
            self.report(day)

    def business_days(self, first: date, last: date) -> Iterator[date]:
        days = (first + timedelta(n) for n in range((last - first).days + 1))
        return filter(self.venue.calendar.is_trading_day, days)

    def report(self, day: date) -> None:
        """The clearing house's balances and the central bank's rate, as they come each evening."""
        rows = []
        for (operator, kind, currency), (first, growth) in ACCOUNTS.items():
            balance = (first + growth * (day - HISTORY).days) * self._random.uniform(0.97, 1.03)
            account = {"operator": operator, "kind": kind, "currency": currency}
            rows.append({"date": day.isoformat(), **account, "balance": f"{balance:.2f}"})
        self.balances += rows
        self.send("S1", {"type": "margin_balances", "rows": rows})
        if day != LATE_RATE:
            self.send("S1", {"type": "fund_rate", "date": day, "rate": f"{self._random.uniform(39, 41):.2f}"})

    def pay_calls(self, *operators: str) -> None:
        positions = {event.operator: event for _, event in self.events if isinstance(event, fund.FundPosition)}
        for operator in operators:
            for call in positions[operator].calls:
                if (call.deadline - self.simulator.now.date()).days <= 3:
                    self.send("S1", payment(operator, call.amount))

    def at(self, day: date, clock: time) -> None:
        self.simulator.advance(datetime.combine(day, clock))
        self.show()

    def send(self, sender: str, command: Command) -> None:
        if command["type"] == "fund_rate":
            self.rates[command["date"]] = command["rate"]
        self.simulator.send(sender, command | {"id": f"c{next(self._ids)}"})
        self.show()

    def show(self) -> None:
        for topic, event in self.simulator.take():
            if topic == "guarantee-events":
                self.events.append((topic, event))
            if words := tell(topic, event):
                print(f"{event.at:%Y-%m-%d %H:%M}  {words}")

    def save(self, folder: Path) -> None:
        rows = {tuple(row.values())[:-1]: row.values() for row in [*self.balances, CORRECTED]}
        with (folder / "margins.csv").open("w", newline="") as file:
            csv.writer(file).writerows([CORRECTED.keys(), *rows.values()])
        with (folder / "rates.csv").open("w", newline="") as file:
            csv.writer(file).writerows([("date", "rate"), *sorted(self.rates.items())])
        lines = ({"topic": topic} | to_builtins(event) for topic, event in self.events)
        (folder / "events.jsonl").write_bytes(json.Encoder().encode_lines(lines))


def main() -> None:
    if len(sys.argv) > 2 or any(argument.startswith("-") for argument in sys.argv[1:]):
        sys.exit(__doc__)
    with TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch)
        if folder.exists() and (folder.is_file() or any(folder.iterdir())):
            sys.exit(f"{folder} is in use; name a new or empty folder")
        folder.mkdir(parents=True, exist_ok=True)
        half_year = HalfYear(folder)
        half_year.play()
        half_year.save(folder)
    if sys.argv[1:]:
        print(f"\nTry: rueda fund statement --events {folder / 'events.jsonl'}")


if __name__ == "__main__":
    main()
