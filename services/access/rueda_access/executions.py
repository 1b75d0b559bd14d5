"""One member's executions and holdings in the store: writing them, and the questions that clients ask."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal

from msgspec import Struct, json

from rueda_access.orders import Execution, Order
from rueda_access.store import Store
from rueda_schemas.base import Side

# How long finished orders, and FIX messages that can be sent again, are kept. Trades are kept until pruned.
KEPT = timedelta(days=10)
# A long search reads this many rows at each step.
_PAGE_ROWS = 500

_decode = json.Decoder(Execution).decode


class Leg(Struct):
    """One side's trades: their quantity, and their sum of price times quantity."""

    quantity: int = 0
    value: Decimal = Decimal(0)

    def plus(self, other: "Leg") -> "Leg":
        return Leg(self.quantity + other.quantity, self.value + other.value)


class Holding(Struct):
    bought: Leg
    sold: Leg

    @classmethod
    def empty(cls) -> "Holding":
        return cls(Leg(), Leg())

    def plus(self, other: "Holding") -> "Holding":
        return Holding(self.bought.plus(other.bought), self.sold.plus(other.sold))

    @property
    def net(self) -> Leg:
        return Leg(self.bought.quantity - self.sold.quantity, self.bought.value - self.sold.value)


class Executions:
    def __init__(self, store: Store, member: str) -> None:
        self._store = store
        self._member = member

    def add(self, execution: Execution, origin: str | None) -> None:
        """`origin` is the FIX session that must be told of it."""
        order = execution.order
        keys = (self._member, order.account, execution.at.date().isoformat(), order.key, execution.request, origin)
        fill = execution.id if execution.fill else None
        self._store.write(
            "INSERT INTO executions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", *keys, fill, json.encode(execution)
        )

    def add_trade(self, account: str, book: tuple[str, int], day: date, side: Side, leg: Leg) -> None:
        """An annulment is a negative `leg`, on the day of its trade."""
        key = (self._member, account, *book, day.isoformat())
        found = self._store.read(
            "SELECT body FROM holdings WHERE member = ? AND account = ? AND symbol = ? AND term = ? AND day = ?", *key
        )
        holding = json.decode(found[0][0], type=Holding) if found else Holding.empty()
        holding = holding.plus(Holding(leg, Leg()) if side == "buy" else Holding(Leg(), leg))
        self._store.write("INSERT OR REPLACE INTO holdings VALUES (?, ?, ?, ?, ?, ?)", *key, json.encode(holding))

    def holdings(self, account: str, today: date) -> dict[tuple[str, int], list[Holding]]:
        """For each book, the account's trades before today, and today's."""
        books: dict[tuple[str, int], list[Holding]] = defaultdict(lambda: [Holding.empty(), Holding.empty()])
        query = "SELECT symbol, term, day >= ?, body FROM holdings WHERE member = ? AND account = ?"
        for symbol, term, is_today, body in self._store.read(query, today.isoformat(), self._member, account):
            books[symbol, term][is_today] = books[symbol, term][is_today].plus(json.decode(body, type=Holding))
        return books

    def last_number(self) -> int:
        """Executions are numbered as they come, so a long answer can keep to those up to this one."""
        return int(self._store.read("SELECT max(n) FROM executions")[0][0] or 0)

    def numbered(self, numbers: list[int]) -> Iterator[Execution]:
        for number in numbers:
            yield from self._select("n = ?", number)

    def last_of_each_use(self, request: str) -> list[Execution]:
        """A command's id may have been used for several orders. This gives the last word on each, oldest first."""
        query = "SELECT max(n) FROM executions WHERE member = ? AND request = ? GROUP BY key ORDER BY 1"
        return list(self.numbered([number for (number,) in self._store.read(query, self._member, request)]))

    def life_of(self, last: Execution) -> Iterator[Execution]:
        """All the executions of one order under one request."""
        query = "SELECT n FROM executions WHERE member = ? AND request = ? AND key = ? ORDER BY n"
        rows = self._store.read(query, self._member, last.request, last.order.key)
        return self.numbered([number for (number,) in rows])

    def last_of_request(self, request: str) -> Execution | None:
        return next(iter(self._select("request = ? ORDER BY n DESC LIMIT 1", request)), None)

    def last_of_order(self, key: str) -> Order | None:
        return next((each.order for each in self._select("key = ? ORDER BY n DESC LIMIT 1", key)), None)

    def fill(self, execution_id: str) -> Execution | None:
        return next(iter(self._select("fill = ?", execution_id)), None)

    def accounts(self) -> Iterator[str]:
        """Those that have traded, or have had an order lately. One may come more than once."""
        account = ""
        query = "SELECT account FROM holdings WHERE member = ? AND account > ? ORDER BY account LIMIT 1"
        while found := self._store.read(query, self._member, account):
            [(account,)] = found
            yield account
        day = ""
        query = "SELECT day FROM executions INDEXED BY by_account WHERE member = ? AND day > ? ORDER BY day LIMIT 1"
        while found := self._store.read(query, self._member, day):
            [(day,)] = found
            yield from self.accounts_on(date.fromisoformat(day))

    def accounts_on(self, day: date) -> Iterator[str]:
        account = ""
        query = (
            "SELECT account FROM executions INDEXED BY by_account WHERE member = ? AND day = ? AND account > ? "
            "ORDER BY account LIMIT 1"
        )
        while found := self._store.read(query, self._member, day.isoformat(), account):
            [(account,)] = found
            yield account

    def requests_on(self, day: date, account: str, up_to: int) -> Iterator[list[tuple[int, str, str]]]:
        """The number, the order's key and the request of each execution, a page at a time, and at least one page."""
        query = (
            "SELECT n, key, request FROM executions INDEXED BY by_account "
            "WHERE member = ? AND day = ? AND account = ? AND n > ? AND n <= ? ORDER BY n LIMIT ?"
        )
        after = 0
        while True:
            page = self._store.read(query, self._member, day.isoformat(), account, after, up_to, _PAGE_ROWS)
            yield page
            if len(page) < _PAGE_ROWS:
                return
            after = page[-1][0]

    def latest_of_live(self, order: Order, up_to: int) -> list[Execution]:
        """It has none if the order has since ended and been forgotten."""
        condition = "key = ? AND request = ? AND n <= ? ORDER BY n DESC LIMIT 1"
        return self._select(condition, order.key, order.request, up_to)

    def for_session(self, origin: str, after: int, limit: int) -> list[tuple[int, Execution]]:
        """Another member can put the session's tag in an id of its own, so the member is checked too."""
        query = "SELECT n, body FROM executions INDEXED BY by_origin WHERE origin = ? AND member = ? AND n > ? "
        rows = self._store.read(f"{query} ORDER BY n LIMIT ?", origin, self._member, after, limit)
        return [(n, _decode(body)) for n, body in rows]

    def fills_before(self, day: date) -> Iterator[int]:
        """Passes over the fills that come before the first of a day. Each step gives how far it has come."""
        query = (
            "SELECT n, day FROM executions INDEXED BY fills WHERE member = ? AND fill IS NOT NULL AND n > ? "
            "ORDER BY n LIMIT ?"
        )
        after, first = 0, day.isoformat()
        while page := self._store.read(query, self._member, after, _PAGE_ROWS):
            if any(made >= first for _, made in page):
                return
            after = page[-1][0]
            yield after

    def fills(self, since: date, after: int, limit: int) -> list[tuple[int, Execution]]:
        """Fills and annulments."""
        query = (
            "SELECT n, body FROM executions INDEXED BY fills "
            "WHERE member = ? AND fill IS NOT NULL AND n > ? AND day >= ? ORDER BY n LIMIT ?"
        )
        rows = self._store.read(query, self._member, after, since.isoformat(), limit)
        return [(n, _decode(body)) for n, body in rows]

    def _select(self, condition: str, *values: object) -> list[Execution]:
        rows = self._store.read(f"SELECT body FROM executions WHERE member = ? AND {condition}", self._member, *values)
        return [_decode(body) for (body,) in rows]


def forget_before(store: Store, day: date, limit: int, pruned: date = date.min) -> int:
    """Deletes some of what is older than `day`, and trades that settled before `pruned`. Gives how much.

    Nothing of a live order is deleted.
    """
    ended = "NOT EXISTS (SELECT 1 FROM orders WHERE member = old.member AND key = old.key)"
    settled = "day < ?1 AND coalesce(json_extract(CAST(body AS TEXT), '$.{}settlement_date'), day) < ?1"
    doomed = (
        ("executions", "n", f"fill IS NULL AND day < ?1 AND {ended}", day),
        ("executions", "n", f"fill IS NOT NULL AND {settled.format('fill.')} AND {ended}", pruned),
        ("trades", "n", f"{settled.format('')} AND n < (SELECT max(n) FROM trades)", pruned),
        ("messages", "session, seq", "day < ?1", day),
    )
    statement = "DELETE FROM {0} WHERE ({1}) IN (SELECT {1} FROM {0} AS old WHERE {2} LIMIT ?2)"
    return sum(store.write(statement.format(*what), before.isoformat(), limit) for *what, before in doomed)
