"""Seeded order flows. Each is played on a book as it is made, so that every cancel and amend names a live order."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from random import Random
from typing import Any, Literal, NamedTuple

from rueda_matcher.book import OrderBook, Resting

MIDDLE = 2000
OPENING = datetime(2026, 4, 15, 10, 25)
CONTINUOUS = datetime(2026, 4, 15, 11)


class Operation(NamedTuple):
    """An amend moves what is left of an order, `quantity`, to a new price. `total` includes what has filled."""

    kind: Literal["new", "cancel", "amend"]
    order: int
    buying: bool
    price: int
    quantity: int
    total: int


class Flow(NamedTuple):
    name: str
    # Played before the clock starts.
    setup: list[Operation]
    timed: list[Operation]


class _Maker:
    def __init__(self, seed: int, usual_distance: float = 4.5) -> None:
        self.random = Random(seed)
        self._usual_distance = usual_distance
        self._book: OrderBook[Resting] = OrderBook()
        self._live: list[tuple[int, Resting, int]] = []
        self._count = 0

    def new(self, away: int) -> Operation:
        """`away` is in ticks to the passive side of the middle."""
        self._count += 1
        quantity = self.random.randint(1, 10) * 100
        return self._enter("new", self._count, self.random.random() < 0.5, away, quantity, quantity)

    def trade(self, count: int) -> list[Operation]:
        return [self.change("cancel") if self.random.random() < 0.42 else self.new(self.near()) for _ in range(count)]

    def forget(self) -> None:
        """The orders so far stay in the book, and are never cancelled or amended."""
        self._live.clear()

    def near(self) -> int:
        return round(self.random.gauss(self._usual_distance, 3.5))

    def change(self, kind: Literal["cancel", "amend"], away: int = 0) -> Operation:
        while self._live:
            place = self.random.randrange(len(self._live))
            self._live[place], self._live[-1] = self._live[-1], self._live[place]
            number, order, total = self._live.pop()
            if left := order.size:
                self._book.reduce(order, left)
                if kind == "cancel":
                    return Operation(kind, number, order.buying, 0, 0, 0)
                # At its old price it would keep its place here, and lose it in the other books.
                away += abs(order.rank) == MIDDLE + (-away if order.buying else away)
                return self._enter(kind, number, order.buying, away, left, total)
        return self.new(self.near())

    def _enter(self, kind: Any, number: int, buying: bool, away: int, quantity: int, total: int) -> Operation:
        price = MIDDLE - away if buying else MIDDLE + away
        order = Resting(buying, price if buying else -price, quantity, buying, "")
        self._book.match(order, order.rank, False)
        if order.size:
            self._book.add(order)
            self._live.append((number, order, total))
        return Operation(kind, number, buying, price, quantity, total)


def near_the_touch(count: int, resting: int = 1000, seed: int = 1) -> Flow:
    """Limit orders and 42% cancels, on top of `resting` orders spread over 400 prices on each side."""
    maker = _Maker(seed)
    setup = [maker.new(maker.random.randint(1, 400)) for _ in range(resting)]
    maker.forget()
    return Flow("near the touch", setup, maker.trade(count))


def thin_book(count: int) -> Flow:
    """The same a tick closer, so that orders trade before queues can build up."""
    return Flow("thin book", [], _Maker(1, usual_distance=3.5).trade(count))


def mostly_amends(count: int) -> Flow:
    maker = _Maker(2)
    setup = [maker.new(maker.random.randint(1, 40)) for _ in range(1000)]
    timed = []
    for chance in (maker.random.random() for _ in range(count)):
        away = maker.random.randint(0, 40)
        timed.append(
            maker.change("amend", away)
            if chance < 0.88
            else maker.change("cancel")
            if chance < 0.93
            else maker.new(away)
        )
    return Flow("mostly amends", setup, timed)


def command_of(operation: Operation, number: int, symbol: str = "X") -> dict[str, Any]:
    """One member buys for one account and sells for another."""
    kind, order, buying, price, _, total = operation
    if kind == "new":
        side, account = ("buy", "A") if buying else ("sell", "B")
        terms = {"account": account, "side": side, "quantity": total, "price": str(price)}
        return {"type": kind, "id": f"o{order}", "symbol": symbol} | terms
    change = {"price": str(price)} if kind == "amend" else {}
    return {"type": kind, "id": f"c{number}", "symbol": symbol, "order": f"o{order}"} | change


def timed_commands(operations: list[Operation]) -> Iterator[tuple[datetime, dict[str, Any]]]:
    """A thousand a second, in continuous trading."""
    for number, operation in enumerate(operations):
        yield CONTINUOUS + timedelta(milliseconds=number), command_of(operation, number)


def full_day(count: int, symbols: list[str], day: int = 0) -> Iterator[tuple[datetime, dict[str, Any]]]:
    """From the opening auction to the close, where debt has another."""
    random = Random(day)
    flows = {symbol: iter(near_the_touch(count // len(symbols), 0, seed).timed) for seed, symbol in enumerate(symbols)}
    turns = symbols * (count // len(symbols))
    random.shuffle(turns)
    step = timedelta(minutes=395) / len(turns)
    for number, symbol in enumerate(turns):
        yield OPENING + timedelta(days=day) + step * number, command_of(next(flows[symbol]), number, symbol)


def write_venue(path: Path, symbols: list[str], members: int = 1) -> Path:
    """BYMA with every check on. Every fourth symbol is a bond."""
    names = [f"M{number + 1}" for number in range(members)]
    lines = ['rulebook = "byma"', f"members = {names}", "partitions = 1", "[limits]", "commands_per_second = false"]
    # One member stands for the whole market. The limits are still checked, as on any venue.
    lines += [f"resting_orders_per_{each} = 10_000_000" for each in ("symbol", "member", "user")]
    for number, symbol in enumerate(symbols):
        kind = "bond" if number % 4 == 3 else "leader"
        lines += ["[[instruments]]", f'symbol = "{symbol}"', f'class = "{kind}"', f"previous_close = {MIDDLE}"]
    path.write_text("\n".join(lines), encoding="utf-8")
    return path
