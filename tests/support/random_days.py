"""Seeded days in which members and officers do everything that they can, wisely or not."""

from datetime import datetime, timedelta
from decimal import Decimal
from random import Random

from tests.support.scenario import WEDNESDAY, instrument, write_venue

# Every instrument starts at 100 and ticks by 0.10, so that one flow suits them all.
CLASSES = {"byma": ("leader", "general", "bond"), "bvm": ("local", "foreign", "lrm")}
SYMBOLS = ("A", "B", "C")
MEMBERS = ("M1", "M2", "M3")


def random_venue(folder, rulebook, partitions=2, settings="", close="11:40", more=""):
    listed = "".join(instrument(s, k, 100, 'tick = "0.10"') for s, k in zip(SYMBOLS, CLASSES[rulebook], strict=True))
    settings = f'partitions = {partitions}\nhours = {{ open = "11:00", close = "{close}" }}\n{settings}'
    return write_venue(folder, rulebook, listed + more, settings, f"{rulebook}-{partitions}.toml")


def random_days(seed, days=2, per_day=500):
    """Gives time, sender and command, from before each opening until after each close."""
    flow = Flow(seed)
    for number in range(days):
        start = datetime.combine(WEDNESDAY + timedelta(days=number), datetime.min.time()) + timedelta(minutes=659)
        for offset in sorted(flow.random.randrange(58 * 60 * 20) * 50 for _ in range(per_day)):
            at = start + timedelta(milliseconds=offset)
            yield at, *flow.next(at)


class Flow:
    def __init__(self, seed):
        self.random = Random(seed)
        self._count = 0
        self._orders = []
        self._follow_ups = []
        self._middle = dict.fromkeys(SYMBOLS, 1000)

    def next(self, at):
        self._count += 1
        chance = self.random.random()
        if self._follow_ups and chance < 0.1:
            sender, command = self._follow_ups.pop(0)
        else:
            sender, command = self._act(at) if chance > 0.96 else self._trade(at)
        return sender, {"id": f"c{self._count}"} | command

    def _price(self, symbol):
        random = self.random
        self._middle[symbol] += random.choice((-1, 0, 1)) + (1000 - self._middle[symbol]) // 40
        return str(Decimal(self._middle[symbol] + round(random.gauss(0, random.choice((3, 3, 3, 25))))).scaleb(-1))

    def _trade(self, at):
        random, chance = self.random, self.random.random()
        quantity = random.choice((1, 7, 100, 600, 6000, 12_000))
        if self._orders and chance < 0.3:
            member, symbol, order = random.choice(self._orders[-30:])
            changes = random.choice(({}, {}, {"quantity": quantity}, {"price": self._price(symbol)}))
            return member, {"type": "amend" if changes else "cancel", "symbol": symbol, "order": order} | changes
        member, symbol = random.choice(MEMBERS), random.choice(SYMBOLS)
        terms = {"symbol": symbol, "quantity": quantity, "price": self._price(symbol)}
        if chance > 0.97:
            return member, {"type": "cross", "buy_account": "A", "sell_account": "B"} | terms
        kinds = [{"tif": "ioc"}, {"tif": "fok"}, {"tif": "cpx"}, {"min_quantity": 1 + quantity // 2}, {"term": 0}]
        kinds += [{"tif": "gtd", "expires": str(at.date() + timedelta(days=1))}, {"order_type": "market"}, *[{}] * 9]
        terms |= random.choice(kinds)
        if "order_type" in terms:
            del terms["price"]
        self._orders.append((member, symbol, f"c{self._count}"))
        return member, {"type": "new", "account": random.choice("ABC"), "side": random.choice(("buy", "sell"))} | terms

    def _act(self, at):
        random = self.random
        about = {"symbol": random.choice(SYMBOLS)}
        trade_id = f"{at - timedelta(days=random.random() < 0.3):%Y%m%d}-{about['symbol']}-1-{random.randint(1, 12)}"
        annul = {"type": "annul", "trade_id": trade_id, "reason": "at random"} | about
        consent = {"type": "consent", "requester": "S1", "request": f"c{self._count}"}
        first, *later = random.choice(
            [
                [("S1", {"type": "halt"} | about), ("S1", {"type": "resume"} | about)],
                [("S1", {"type": "start_auction"} | about), ("S1", {"type": "end_auction"} | about)],
                [("S1", {"type": "stop_market"}), ("S1", {"type": "resume_market"})],
                [("S1", {"type": "free_opening"} | about)],
                [("S1", {"type": "set_price", "price": self._price(about["symbol"]), "source": "a screen"} | about)],
                [("S1", annul | {"ground": "error"})],
                [("S1", annul | {"ground": "breach"}), ("G1", consent | about)],
                [
                    ("S1", {"type": "suspend", "symbols": [about["symbol"]], "reason": "at random"}),
                    ("G1", consent),
                    ("S1", {"type": "lift_suspension"}),
                ],
                [(random.choice(MEMBERS), {"type": "cancel_all"})],
            ]
        )
        self._follow_ups += later
        return first
