"""One sale and one tender, as a script of valid commands and as a scenario to depart from."""

from datetime import date, datetime, time

from msgspec import to_builtins

from rueda.sandbox.simulation.tender_clients import TenderClients
from rueda_market.tenders.public_record import PublicRecord
from rueda_schemas import Report, Trade, topics
from rueda_schemas.tenders import TenderCalled
from tests.support.scenario import WEDNESDAY, Scenario, instrument, write_venue

TENDER = "M1.NEW"
# What `sale_and_tender` trades, as buyer, quantity and price. M1 is always the seller.
AWARDS = [("M2", 300, "1002"), ("M3", 200, "1001"), ("M2", 600, "1000"), ("M3", 200, "1000"), ("M4", 200, "1000")]


def sale_and_tender(symbol="GGAL", day: date = WEDNESDAY):
    """Steps of (venue time, sender, command), for the default `[tenders]` and a symbol that closed near 1000.

    Send each at its time or up to a minute after it, through `Machines.commands`. Opening takes a round trip through
    the gateway, so on Kafka wait for `tender_opened` before the award, as for `tender_called` before a bid.
    """
    sale, terms = f"{day:%Y%m%d}-1", {"symbol": symbol, "quantity": 1000, "by": "price", "pricing": "uniform"}
    offer = {"symbol": symbol, "quantity": 500, "min_price": "1000", "min_quantity": 100}
    steps = [
        ("11:05:00", "M1", "offer_sale", offer | {"account": "A"}),
        ("11:05:00", "M1", "call_tender", {"name": "NEW", "account": "A", "deadline": f"{day}T13:00:00"} | terms),
        ("12:00:00", "M2", "tender_bid", {"tender": TENDER, "account": "B", "quantity": 600, "limit": "1005"}),
        ("12:00:00", "M3", "tender_bid", {"tender": TENDER, "account": "C", "quantity": 500, "limit": "1000"}),
        ("12:00:00", "M4", "tender_bid", {"tender": TENDER, "account": "D", "quantity": 500, "limit": "1000"}),
        ("12:30:00", "M2", "sale_bid", {"sale": sale, "account": "B", "quantity": 300, "price": "1002"}),
        ("12:30:00", "M3", "sale_bid", {"sale": sale, "account": "C", "quantity": 400, "price": "1001"}),
        ("13:00:00", "M1", "open_tender", {"tender": TENDER}),
        ("13:05:00", "M1", "award_tender", {"tender": TENDER, "cutoff": "1000"}),
    ]
    return [
        (datetime.combine(day, time.fromisoformat(clock)), sender, {"type": kind, "id": f"t{number}"} | fields)
        for number, (clock, sender, kind, fields) in enumerate(steps, 1)
    ]


class Machines(TenderClients):
    """The members' own machines, which add the keys and seal the bids."""

    def commands(self, sender, step, public_events):
        """The commands to send for one step, in order, given the events of `tender-events` so far."""
        self.calls = {event.tender: event for event in public_events if isinstance(event, TenderCalled)}
        return [to_builtins(command) for command in self.complete(sender, step)]


class Placing(Scenario):
    """At 11:00, with the default timetable: a call made now is published at 11:10 and takes bids from 11:40."""

    def __init__(self, folder, settings="", instruments=None, rulebook="byma"):
        listed = instruments or instrument("GGAL", "leader", 1000) + instrument("ALUA", "leader", 500, "lot = 10")
        super().__init__(write_venue(folder, rulebook, listed, settings))
        self.machines = Machines(self.venue)
        self.at("11:00")

    def prepared(self, sender, kind, **fields):
        """A command with its keys and seals, which has not been sent."""
        step = {"type": kind, "id": f"c{next(self._ids)}"} | fields
        *before, command = self.machines.commands(sender, step, self.events(TenderCalled))
        for each in before:
            self.raw(sender, each)
        return command

    def raw(self, sender, command, **changes):
        fields = to_builtins(command) | changes
        return self.desk(sender, fields.pop("type"), **fields)

    def do(self, sender, kind, **fields):
        return self.raw(sender, self.prepared(sender, kind, **fields))

    def call(self, issuer="M1", name="NEW", kind="call_tender", **fields):
        terms = {"symbol": self.symbol, "quantity": 1000, "by": "price", "pricing": "multiple"}
        whose = {"name": name, "account": "A"} if kind == "call_tender" else {"tender": f"{issuer}.{name}"}
        return self.do(issuer, kind, **whose, **terms | {"deadline": f"{self.day}T13:00:00"} | fields)

    def bidding(self, **fields):
        assert self.call(**fields).status == "accepted"
        return self.at("12:00")

    def bid(self, member, quantity, limit, tender=TENDER, **fields):
        return self.do(member, "tender_bid", tender=tender, account="B", quantity=quantity, limit=str(limit), **fields)

    def open(self):
        assert self.at("13:00").do("M1", "open_tender", tender=TENDER).status == "accepted"
        return self.tender()

    def award(self, **fields):
        return self.desk("M1", "award_tender", tender=TENDER, **fields)

    def record(self):
        return PublicRecord(event for topic, event in self.log if topic == topics.TENDER_EVENTS)

    def tender(self):
        return self.record().tenders[TENDER]

    def awards(self):
        return [f"{t.buyer.member} {t.quantity}@{t.price}" for t in self.events(Trade, topics.TENDER_TRADES)]

    def statuses(self, member, order):
        return [report.status for report in self.events(Report, f"reports.{member}", order=order)]
