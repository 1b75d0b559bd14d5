"""A seeded script of several days. It trades every product through every way in, with sales, tenders and the fund.

A step is a time and some acts. An act is a function of a venue, and gives what its user saw.
"""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import partial
from itertools import count
from random import Random

from rueda_schemas import Trade, topics
from tests.support.doors import name as ticker
from tests.support.fix_clients import new_order, stamp
from tests.support.fund import fund_commands
from tests.support.live import wait_for
from tests.support.scenario import WEDNESDAY, instrument, write_venue

# The venue on Kafka has a clock that runs, so whatever ends by time lasts much longer than a step and its operation.
SETTINGS = """
[rules]
random_end_seconds = 0

[tenders]
sale_min_seconds = 1500
sale_max_seconds = 1800
key_wait_seconds = 1000000
award_seconds = 1000000

[[fees]]
name = "derechos"
percent = "0.05"

[[balances]]
member = "M1"
account = "7"
cash = { ARS = 900000 }
holdings = { GGAL = 300, BONO = 5000, CALL = 20 }
"""
BOND = """
[instruments.bond]
day_count = "30/360"
frequency = 1
accrues_from = 2026-01-09
coupons = [{ date = 2027-01-09, rate = 4 }, { date = 2028-01-09, rate = 4 }]
amortisations = [{ date = 2028-01-09, percent = 100 }]
"""
OPTION = 'underlying = "GGAL"\nright = "call"\nstrike = 1000\nexpires = 2027-12-17'
# Each symbol's close, the step between its prices, and its usual size.
PRODUCTS = {"GGAL": (1000, "1", 10), "BONO": (100, "0.1", 100), "CALL": (50, "0.1", 1), "PESOS": (30, "0.1", 10_000)}
WAYS_IN = {"M1": ("fix", "fix", "rest", "kafka"), "M2": ("rest", "kafka"), "M3": ("fix", "kafka")}
ACCOUNTS = ("7", "8")
_TIMES = ("11:05", "12:35", "14:00", "18:00")


def write_twin_venue(folder):
    listed = instrument("GGAL", "leader", 1000) + instrument("BONO", "bond", 100, BOND)
    listed += instrument("CALL", "option", 50, OPTION) + instrument("PESOS", "caucion", 30)
    return write_venue(folder, "byma", listed, SETTINGS)


@dataclass
class Order:
    """`request` is the name of the command that last changed it."""

    name: str
    request: str
    way: str
    member: str
    account: str
    symbol: str
    term: int
    side: str
    quantity: int
    price: Decimal
    entered: date
    expires: date | None
    shown: int | None


class Script:
    def __init__(self, seed, twin, calendar, acts_per_step=7):
        self.orders = {}
        # The day on which each request was made, by its name.
        self.made = {}
        self.today = WEDNESDAY
        # The last day that runs under an earlier revision of the rules, which keeps no history of an order.
        self.last_old_day = date.max
        self.loan_terms = (1, 3, 6, 7)
        self._random, self._twin, self._calendar = Random(seed), twin, calendar
        self._acts_per_step = acts_per_step
        self._numbers = count(1)
        self._fund = iter(fund_commands(["M1", "M2", "M4"], WEDNESDAY, 5000, seed))

    def steps(self):
        """They never end. Each act is drawn only once the one before it has been carried out."""
        while True:
            for clock in _TIMES:
                yield datetime.combine(self.today, time.fromisoformat(clock)), self._acts(clock)
            self.today = self._calendar.add_business_days(self.today, 1)

    def live_orders(self):
        actives = (each for member in WAYS_IN for each in active_orders(self._twin, member))
        requests = {self._twin.in_common_words(each["clOrdId"]).rpartition("-")[2] for each in actives}
        return [order for order in self.orders.values() if order.request in requests]

    def _acts(self, clock):
        if clock == _TIMES[-1]:
            return
        yield from self._tenders(clock)
        yield from self._sale(clock)
        for _ in range(17 if (self.today, clock) == (WEDNESDAY, _TIMES[0]) else 2):
            yield partial(_send, "S1", next(self._fund))
        for _ in range(self._acts_per_step):
            chance, live = self._random.random(), self.live_orders()
            if chance < 0.3 and live:
                yield self._change(self._random.choice(live))
            elif chance < 0.4 and self.today > self.last_old_day:
                yield from self._annulment()
            else:
                yield from self._new_orders()

    def _name(self):
        name = f"n{next(self._numbers)}"
        self.made[name] = self.today
        return name

    def _price(self, symbol, steps):
        close, step, _ = PRODUCTS[symbol]
        return close + steps * Decimal(step)

    def _new_orders(self):
        """An order, and often a smaller one of another member that trades with it."""
        random = self._random
        symbol = random.choice(list(PRODUCTS))
        term = random.choice(self.loan_terms) if symbol == "PESOS" else random.choice((0, 1, 1, 1))
        sides, members = random.sample(("buy", "sell"), 2), random.sample(list(WAYS_IN), 2)
        price = self._price(symbol, random.randint(1, 4) * (-1 if sides[0] == "buy" else 1))
        sizes = [random.randint(4, 9), *[random.randint(1, 3)] * (random.random() < 0.7)]
        for side, member, size in zip(sides, members, sizes, strict=False):
            name, lot = self._name(), PRODUCTS[symbol][2]
            order = self.orders[name] = Order(
                name=name,
                request=name,
                way=random.choice(WAYS_IN[member]),
                member=member,
                account=random.choice(ACCOUNTS),
                symbol=symbol,
                term=term,
                side=side,
                quantity=size * lot,
                price=price,
                entered=self.today,
                expires=self.today + timedelta(random.randint(1, 8)) if random.random() < 0.7 else None,
                shown=2 * lot if symbol == "GGAL" and size > 3 and random.random() < 0.5 else None,
            )
            yield partial(_ENTER[order.way], order)

    def _change(self, order):
        name, previous = self._name(), order.request
        if self._random.random() < 0.3 or self.today <= self.last_old_day:
            return partial(_CHANGE[order.way], order, previous, name, None)
        quantity = order.quantity + self._random.choice((-1, 1, 2)) * PRODUCTS[order.symbol][2]
        terms = (quantity, self._price(order.symbol, self._random.randint(-3, 3)))

        def amend(order, venue):
            seen = _CHANGE[order.way](order, previous, name, terms, venue)
            if seen["is_done"]:
                order.request, order.quantity = name, quantity
            return seen

        return partial(amend, order)

    def _annulment(self):
        """Of a trade that has not settled, which is often an earlier day's."""
        trades = [each for each in self._twin.events(topics.TRADES) if isinstance(each, Trade)]
        if unsettled := [each for each in trades if each.settlement_date >= self.today]:
            trade, name = self._random.choice(unsettled), self._name()
            about = {"symbol": trade.symbol, "id": name}

            def annul(venue):
                venue.in_common_words(str(venue.events(topics.TRADES)))
                why = {"trade_id": venue.trade_ids[trade.trade_id], "ground": "breach", "reason": "a drill"}
                return _send("S1", {"type": "annul"} | about | why, venue)

            yield annul
            yield partial(_send, "G1", {"type": "consent", "requester": "S1", "request": name} | about)

    def _sale(self, clock):
        if clock == _TIMES[0]:
            offer = {"symbol": "GGAL", "quantity": 500, "min_price": "1000", "min_quantity": 100, "account": "8"}
            yield partial(_send, "M2", {"type": "offer_sale", "id": self._name()} | offer)
        elif clock == _TIMES[1]:
            for member in ("M1", "M3"):
                bid = {"sale": f"{self.today:%Y%m%d}-1", "account": "8", "quantity": 300}
                bid["price"] = str(self._random.randint(1000, 1005))
                yield partial(_send, member, {"type": "sale_bid", "id": self._name()} | bid)

    def _tenders(self, clock):
        """One is called each day, and each period of it is likely to last over a midnight."""
        if clock == _TIMES[0]:
            deadline = f"{self._calendar.add_business_days(self.today, 1)}T12:00:00"
            terms = {"symbol": "BONO", "quantity": 1000, "by": "price", "pricing": "uniform", "deadline": deadline}
            call = {"type": "call_tender", "id": self._name(), "name": f"T{self.today:%m%d}", "account": "8"}
            yield partial(_in_tender, "M2", call | terms)
        for name, record in self._twin.tenders().items():
            command, is_time = {"id": self._name(), "tender": name}, self._random.random() < 0.5
            if record.stage == "bidding":
                bid = {"account": "8", "quantity": 400, "limit": str(self._price("BONO", self._random.randint(0, 5)))}
                yield partial(_in_tender, self._random.choice(("M1", "M3")), {"type": "tender_bid"} | command | bid)
            elif record.stage == "opening" and is_time:
                yield partial(_open_tender, {"type": "open_tender"} | command)
            elif record.stage == "award" and is_time:
                yield partial(_in_tender, "M2", {"type": "award_tender"} | command)


def active_orders(venue, member):
    return [each for name in ACCOUNTS for each in venue.rest(member).get("order/actives", accountId=name)["orders"]]


def _send(sender, command, venue):
    answer = venue.send(sender, command)
    return {"is_done": answer.status != "rejected", "reason": answer.reason, "leaves": answer.leaves}


def _in_tender(sender, step, venue):
    if step["type"] == "tender_bid":
        wait_for(lambda: step["tender"] in venue.tenders())
    calls = [record.call for record in venue.tenders().values()]
    return [_send(sender, command, venue) for command in venue.machines.commands(sender, step, calls)]


def _open_tender(step, venue):
    seen = _in_tender("M2", step, venue)
    wait_for(lambda: venue.tenders()[step["tender"]].stage != "opening")
    return seen


def _enter_on_kafka(order, venue):
    terms = {"symbol": order.symbol, "term": order.term, "account": order.account, "side": order.side}
    terms |= {"quantity": order.quantity, "price": str(order.price), "display_quantity": order.shown}
    terms |= {"tif": "gtd", "expires": str(order.expires)} if order.expires else {}
    return _send(order.member, {"type": "new", "id": order.name} | terms, venue)


def _change_on_kafka(order, previous, name, terms, venue):
    command = {"type": "cancel", "id": name, "symbol": order.symbol, "order": order.name}
    command |= {"type": "amend", "quantity": terms[0], "price": str(terms[1])} if terms else {}
    return _send(order.member, command, venue)


def _enter_by_rest(order, venue):
    term = f"{order.term}D" if order.symbol == "PESOS" else ("CI", "24hs")[order.term]
    terms = {"symbol": ticker(order.symbol, term), "side": order.side, "account": order.account, "marketId": "ROFX"}
    terms |= {"orderQty": order.quantity, "price": order.price}
    terms |= {"timeInForce": "GTD", "expireDate": f"{order.expires:%Y%m%d}"} if order.expires else {}
    terms |= {"iceberg": "true", "displayQty": order.shown} if order.shown else {}
    return _by_rest(venue, order.member, order.name, "order/newSingleOrder", terms)


def _change_by_rest(order, previous, name, terms, venue):
    query = {"clOrdId": venue.rest_ids[previous], "proprietary": "api"}
    query |= {"orderQty": terms[0], "price": terms[1]} if terms else {}
    return _by_rest(venue, order.member, name, "order/replaceById" if terms else "order/cancelById", query)


def _by_rest(venue, member, name, path, query):
    session = venue.rest(member)
    sent = session.get(path, **query)
    if sent["status"] != "OK":
        return {"is_done": False, "reason": sent["description"]}
    venue.rest_ids[name] = request = sent["order"]["clientId"]
    wait_for(lambda: not session.status(request)["status"].startswith("PENDING"))
    return {"is_done": session.status(request)["status"] != "REJECTED"}


def _enter_by_fix(order, venue):
    term = f"D{order.term}" if order.symbol == "PESOS" else order.term + 1
    more = f"1={order.account}|63={term}|453=1|448=ana|447=D|452=53"
    more += f"|59=6|432={order.expires:%Y%m%d}" if order.expires else ""
    more += f"|1138={order.shown}" if order.shown else ""
    request = new_order(order.name, order.symbol, _fix_side(order), order.quantity, order.price, more)
    return _by_fix(venue, order, request)


def _change_by_fix(order, previous, name, terms, venue):
    about = f"11={name}|41={previous}|55={order.symbol}|54={_fix_side(order)}|60={stamp()}"
    return _by_fix(venue, order, f"35=G|{about}|40=2|38={terms[0]}|44={terms[1]}" if terms else f"35=F|{about}")


def ask_by_fix(order, venue):
    return _by_fix(venue, order, f"35=H|11={order.name}|55={order.symbol}|54={_fix_side(order)}")


def _by_fix(venue, order, request):
    answer = venue.desks[order.member].ask(venue.live, request)
    return {"is_done": answer[35] == "8" and answer[150] != "8"} | answer


def _fix_side(order):
    return 1 if order.side == "buy" else 2


_ENTER = {"kafka": _enter_on_kafka, "rest": _enter_by_rest, "fix": _enter_by_fix}
_CHANGE = {"kafka": _change_on_kafka, "rest": _change_by_rest, "fix": _change_by_fix}
