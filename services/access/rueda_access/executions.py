"""One member's executions and holdings in the store: writing them, and the questions that clients ask."""

from collections import defaultdict
from datetime import date
from decimal import Decimal

from msgspec import Struct, json

from rueda_access.errors import RequestRejected
from rueda_access.orders import Execution, Order
from rueda_access.store import Store
from rueda_schemas.base import Side

MAX_LISTED = 20_000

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

    def of_request(self, request: str) -> list[Execution]:
        """Everything under a command's id, which may have been used for several orders."""
        return self._select("request = ? ORDER BY n", request)

    def last_of_request(self, request: str) -> Execution | None:
        return next(iter(self._select("request = ? ORDER BY n DESC LIMIT 1", request)), None)

    def last_of_order(self, key: str) -> Order | None:
        return next((each.order for each in self._select("key = ? ORDER BY n DESC LIMIT 1", key)), None)

    def fill(self, execution_id: str) -> Execution | None:
        return next(iter(self._select("fill = ?", execution_id)), None)

    def accounts(self) -> list[str]:
        """Those that have traded, or have had an order lately."""
        query = " UNION ".join(f"SELECT account FROM {table} WHERE member = ?1" for table in ("holdings", "executions"))
        return [name for (name,) in self._store.read(f"{query} LIMIT ?2", self._member, MAX_LISTED)]

    def latest(self, accounts: frozenset[str] | None, today: date) -> list[Execution]:
        """The last execution of each request that had any today, in some accounts or in all."""
        among = "AND account IN (SELECT value FROM json_each(?))" if accounts else ""
        query = (
            f"SELECT body, max(n) FROM executions INDEXED BY by_account WHERE member = ? AND day = ? {among} "
            "GROUP BY key, request ORDER BY 2 LIMIT ?"
        )
        named = [json.encode(accounts).decode()] if accounts else []
        rows = self._store.read(query, self._member, today.isoformat(), *named, MAX_LISTED + 1)
        if len(rows) > MAX_LISTED:
            raise RequestRejected(
                "limit_exceeded", f"there are over {MAX_LISTED} requests today; ask for the active orders"
            )
        return [_decode(body) for body, _ in rows]

    def latest_of_live(self, order: Order) -> Execution:
        return self._select("key = ? AND request = ? ORDER BY n DESC LIMIT 1", order.key, order.request)[0]

    def for_session(self, origin: str, after: int, limit: int) -> list[tuple[int, Execution]]:
        query = "SELECT n, body FROM executions WHERE origin = ? AND n > ? ORDER BY n LIMIT ?"
        return [(n, _decode(body)) for n, body in self._store.read(query, origin, after, limit)]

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
