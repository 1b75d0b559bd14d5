"""The matcher agrees with the plainest possible reading of the rules."""

from copy import deepcopy
from dataclasses import dataclass
from math import inf

from hypothesis import given, settings
from hypothesis import strategies as st

from rueda_matcher.machine import Matcher
from rueda_schemas import Trade
from tests.support.scenario import Scenario, instrument, write_venue

NO_LIMITS = "[rules]\nband_percent = false\nmarket_limit_percent = false\nvolatility_percent = false"
REFERENCE = 1005
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

sides = st.sampled_from(("buy", "sell"))
quantities = st.integers(1, 9)
prices = st.integers(1001, 1009)
members = st.sampled_from(("M1", "M2", "M3"))
earlier = st.integers(0, 39)
steps = st.one_of(
    st.tuples(st.just("new"), members, sides, quantities, prices, st.just("day")),
    st.tuples(st.just("new"), members, sides, quantities, st.none() | prices, st.sampled_from(("day", "ioc", "fok"))),
    st.tuples(st.just("iceberg"), members, sides, st.integers(4, 25), prices, st.integers(1, 4)),
    st.tuples(st.just("restore")),
    st.tuples(st.just("cancel"), earlier),
    st.tuples(st.just("amend"), earlier, quantities, st.none() | prices),
)


@dataclass(eq=False)
class Order:
    id: str
    member: str
    side: str
    quantity: int
    price: int | None
    filled: int = 0
    peak: int | None = None
    shown: int = 0

    @property
    def left(self):
        return self.quantity - self.filled

    def show(self):
        self.shown = min(self.peak or self.left, self.left)

    def accepts(self, price):
        return self.price is None or (price <= self.price if self.side == "buy" else price >= self.price)


def by_priority(orders, side):
    sign = -1 if side == "buy" else 1
    return sorted((o for o in orders if o.side == side), key=lambda o: (o.price is not None, sign * (o.price or 0)))


class NaiveBook:
    """A list in order of arrival, sorted afresh for every order."""

    def __init__(self):
        self.resting, self.trades = [], []

    def enter(self, order, tif="day", at=None):
        if tif == "fok":
            trial, copy = deepcopy((self, order))
            trial.enter(copy, "ioc", at)
            if copy.left:
                return
        while order.left:
            facing = by_priority(self.resting, "sell" if order.side == "buy" else "buy")
            other = next((o for o in facing if order.accepts(o.price)), None)
            if other is None:
                break
            if other.member == order.member:
                return
            other.shown -= self.fill(order, other, at or other.price, other.shown)
            if not other.shown:
                self.resting.remove(other)
                self.rest(other)
        if tif == "day" and order.price:
            self.rest(order)

    def rest(self, order):
        order.show()
        if order.left:
            self.resting.append(order)

    def amend(self, order, quantity, price):
        if order in self.resting and quantity > order.filled:
            keeps_place = quantity <= order.quantity and price in (None, order.price)
            order.quantity, order.price = quantity, price or order.price
            order.shown = min(order.shown, order.left)
            if not keeps_place:
                self.resting.remove(order)
                self.enter(order)

    def fill(self, one, other, price, most=inf):
        if quantity := min(one.left, other.left, most):
            one.filled += quantity
            other.filled += quantity
            buy, sell = (one, other) if one.side == "buy" else (other, one)
            self.trades.append((buy.id, sell.id, quantity, price))
        return quantity

    def levels(self, side):
        ranked = by_priority(self.resting, side)
        return [(p, sum(o.shown for o in ranked if o.price == p)) for p in dict.fromkeys(o.price for o in ranked)][:5]


def naive_auction_price(orders):
    def balance(price):
        demand, supply = (sum(o.left for o in orders if o.side == s and o.accepts(price)) for s in ("buy", "sell"))
        return min(demand, supply), demand - supply

    balances = {o.price: balance(o.price) for o in orders if o.price}
    best = max(((volume, -abs(surplus)) for volume, surplus in balances.values()), default=(0, 0))
    if not best[0]:
        return REFERENCE if balance(REFERENCE)[0] else None
    tied = {price: surplus for price, (volume, surplus) in balances.items() if (volume, -abs(surplus)) == best}
    if all(surplus > 0 for surplus in tied.values()):
        return max(tied)
    if all(surplus < 0 for surplus in tied.values()):
        return min(tied)
    return min(tied, key=lambda price: (abs(price - REFERENCE), -price))


def open_market(tmp_path_factory):
    listed = instrument("X", "leader", REFERENCE)
    return Scenario(write_venue(tmp_path_factory.getbasetemp(), "byma", listed, NO_LIMITS, "naive.toml")).at("11:00")


def send(day, order, **terms):
    (day.buy if order.side == "buy" else day.sell)(
        order.member, order.quantity, order.price, id=order.id, display_quantity=order.peak, **terms
    )


def restore(day):
    machines = day.simulator.machines
    machines["matcher", 0] = Matcher(0, machines["matcher", 0].dump())
    day.simulator._readers.clear()


def assert_same(day, naive):
    depth = day.depth()
    assert trades_of(day) == naive.trades
    assert [(level.price, level.quantity) for level in depth.bids] == naive.levels("buy")
    assert [(level.price, level.quantity) for level in depth.offers] == naive.levels("sell")


def trades_of(day):
    return [(t.buyer.order, t.seller.order, t.quantity, t.price) for t in day.events(Trade)]


@seeded
@given(script=st.lists(steps, min_size=15, max_size=40))
def test_continuous_trading(tmp_path_factory, script):
    day, naive, orders = open_market(tmp_path_factory), NaiveBook(), []
    for kind, *terms in script:
        if kind == "new":
            orders.append(Order(f"o{len(orders)}", *terms[:4]))
            send(day, orders[-1], tif=terms[4])
            naive.enter(orders[-1], terms[4])
        elif kind == "iceberg":
            orders.append(Order(f"o{len(orders)}", *terms[:4], peak=terms[4]))
            send(day, orders[-1])
            naive.enter(orders[-1])
        elif kind == "restore":
            restore(day)
        elif orders:
            order = orders[terms[0] % len(orders)]
            if kind == "cancel":
                day.send(order.member, "cancel", order=order.id)
                naive.resting = [each for each in naive.resting if each is not order]
            else:
                day.send(order.member, "amend", order=order.id, quantity=terms[1], price=terms[2])
                naive.amend(order, *terms[1:])
    assert_same(day, naive)


@seeded
@given(
    script=st.lists(
        st.tuples(sides, quantities, prices | prices | st.none(), st.booleans(), st.integers(1, 12)), max_size=14
    )
)
def test_a_call(tmp_path_factory, script):
    day, naive = open_market(tmp_path_factory), NaiveBook()
    day.send("S1", "start_auction")
    for number, (side, quantity, price, withdraw_oldest, peak) in enumerate(script):
        peak = peak if price and peak <= quantity else None
        naive.rest(Order(f"o{number}", "M1" if side == "buy" else "M2", side, quantity, price, peak=peak))
        send(day, naive.resting[-1])
        if withdraw_oldest and number % 3 == 2:
            gone = naive.resting.pop(0)
            day.send(gone.member, "cancel", order=gone.id)
        assert day.depth().indicative.price == naive_auction_price(naive.resting)
    restore(day)
    day.send("S1", "end_auction")
    if price := naive_auction_price(naive.resting):
        for buy in by_priority(naive.resting, "buy"):
            for sell in by_priority(naive.resting, "sell"):
                if buy.accepts(price) and sell.accepts(price):
                    naive.fill(buy, sell, price)
    naive.resting = [each for each in naive.resting if each.left and each.price]
    for each in naive.resting:
        each.show()
    assert_same(day, naive)


@settings(seeded, max_examples=40)
@given(
    offers=st.lists(st.tuples(st.integers(4, 25), st.integers(1001, 1009), st.integers(1, 4)), max_size=5),
    bids=st.lists(quantities, max_size=8),
)
def test_icebergs_in_the_closing_cross(tmp_path_factory, offers, bids):
    day, naive = open_market(tmp_path_factory), NaiveBook()
    for number, (quantity, price, peak) in enumerate(offers):
        send(day, order := Order(f"s{number}", "M2", "sell", quantity, price, peak=peak))
        naive.enter(order)
    assert day.at("17:06").phase() == "closing_cross"
    for number, quantity in enumerate(bids):
        send(day, order := Order(f"b{number}", "M1", "buy", quantity, REFERENCE))
        naive.enter(order, at=REFERENCE)
    assert_same(day, naive)
