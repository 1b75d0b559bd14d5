"""A venue in this process, driven in the words of a trading floor."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import count

from rueda import Simulator, load_venue
from rueda_gateway.day_roll import resume_day
from rueda_gateway.machine import Gateway
from rueda_schemas import ClosingPrice, Depth, Report, Session, Trade

WEDNESDAY = date(2026, 4, 15)
THURSDAY = date(2026, 4, 16)
FRIDAY = date(2026, 4, 17)
MONDAY = date(2026, 4, 20)

PEOPLE = """
members = ["M1", "M2", "M3", "M4"]
officers = { supervisor = ["S1"], general_manager = ["G1"], board = ["B1"] }
"""


def instrument(symbol, kind, close, extra=""):
    return f'[[instruments]]\nsymbol = "{symbol}"\nclass = "{kind}"\nprevious_close = "{close}"\n{extra}\n'


OPTION = instrument(
    "GFGC6500AB", "option", "52.5", 'underlying = "GGAL"\nright = "call"\nstrike = 6500\nexpires = 2026-04-17'
)


def write_venue(folder, rulebook, instruments, settings="", name="venue.toml"):
    """`settings` is TOML that goes before the instruments, top-level keys first."""
    path = folder / name
    path.write_text(f'rulebook = "{rulebook}"\n{PEOPLE}\n{settings}\n{instruments}', encoding="utf-8")
    return path


class Scenario:
    """Commands go to the first symbol unless they name another. Each gives its answer."""

    def __init__(self, venue_file, day=WEDNESDAY, seed="0"):
        self.venue = load_venue(venue_file)
        self.simulator = Simulator(self.venue, seed)
        self.symbol = next(iter(self.venue.issues), None)
        self.day = day
        self.log = []
        self._ids = count(1)
        self.at("00:00")

    def at(self, clock, day=None):
        self.day = day or self.day
        self.simulator.advance(datetime.combine(self.day, time.fromisoformat(clock)))
        self.log += self.simulator.take()
        return self

    def send(self, sender, kind, **fields):
        """A field given as None is left out, so `symbol=None` makes a command that has none."""
        command = {"type": kind, "id": f"c{next(self._ids)}", "symbol": self.symbol} | fields
        self.simulator.send(sender, {key: value for key, value in command.items() if value is not None})
        fresh = self.simulator.take()
        self.log += fresh
        [answer] = [e for t, e in fresh if t == f"reports.{sender}" and getattr(e, "id", None) == command["id"]]
        return answer

    def desk(self, sender, kind, **fields):
        """A command about no symbol."""
        return self.send(sender, kind, **{"symbol": None} | fields)

    def buy(self, member, quantity, price, **fields):
        return self._order(member, "buy", quantity, price, fields)

    def sell(self, member, quantity, price, **fields):
        return self._order(member, "sell", quantity, price, fields)

    def trade(self, quantity, price, **fields):
        """M3 sells to M4. Gives the trade."""
        before = len(self.events(Trade))
        self.sell("M3", quantity, price, **fields)
        self.buy("M4", quantity, price, **fields)
        [made] = self.events(Trade)[before:]
        return made

    def events(self, kind, topic=None, /, **having):
        return [
            event
            for where, event in self.log
            if isinstance(event, kind) and topic in (None, where)
            if all(getattr(event, key) == value for key, value in having.items())
        ]

    def trades(self, **having):
        """Each trade as `M1 100@1000 M2`, the buyer first."""
        return [f"{t.buyer.member} {t.quantity}@{t.price} {t.seller.member}" for t in self.events(Trade, **having)]

    def life(self, answer):
        """The status of each report on an order, with its reason if it has one."""
        reports = self.events(Report, order=answer.order)
        return [f"{report.status}:{report.reason}" if report.reason else report.status for report in reports]

    def phases(self, symbol=None, term=None):
        """Each change of phase as `HH:MM:SS phase`."""
        return [f"{s.at:%H:%M:%S} {s.phase}" for s in self._of_book(Session, symbol, term) if s.at.time() != time.min]

    def phase(self, symbol=None, term=None):
        return self._of_book(Session, symbol, term)[-1].phase

    def depth(self, symbol=None, term=None):
        """Lets the feed's interval pass first."""
        self.simulator.advance(self.simulator.now.replace(microsecond=0) + timedelta(seconds=1))
        self.log += self.simulator.take()
        return self._of_book(Depth, symbol, term)[-1]

    def close(self, symbol=None, term=None):
        latest = self._of_book(ClosingPrice, symbol, term)[-1]
        return str(latest.price), latest.method

    def _of_book(self, kind, symbol, term):
        symbol = symbol or self.symbol
        if term is None:
            term = self.simulator.gateway.context.state.issues[symbol].instrument.rules.standard_term
        return self.events(kind, symbol=symbol, term=term)

    def _order(self, member, side, quantity, price, fields):
        terms = {"order_type": "market"} if price is None else {"price": Decimal(str(price))}
        return self.send(member, "new", **{"account": "A", "side": side, "quantity": quantity} | terms | fields)


def restart_gateway(simulator, venue):
    """As after a stop, from its stored state and with a venue file that may have been edited."""
    old = simulator.gateway
    simulator.venue, simulator.gateway = venue, Gateway(venue, lambda: "0", old.dump(), old.memo())
    simulator.gateway.context.secret = old.context.secret
    resume_day(simulator.gateway.context)
    # The streams are new objects, so their readers are looked up again.
    simulator._readers.clear()
    simulator._routed.clear()
    simulator.gateway.tick()
    simulator._pump()
