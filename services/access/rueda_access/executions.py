"""One member's executions in the store: writing them, and the questions that clients ask of them.

An execution is one step in an order's life, with the whole order as it stood after that step. Rows are added and, once
they are old, deleted, but never changed. So the state of an order or of a request is its last row.

- `n` numbers the rows of all members in the order in which they were written. A FIX session remembers the last `n` that
  it was told, and a long listing keeps to the rows up to one `n`, so that it shows a single instant.
- `key` names the order, and `request` the command that the step belongs to. A member can use a command's id again on
  another day or symbol, so one `request` may appear under several keys.
- `origin` is the FIX session that must be told of the step, if any.
- `fill` is the execution's id if the step is a fill or its annulment. Those rows are kept until the log is pruned.

All members share one event loop, so a search that can be long reads a page or a row at each step, and its caller can
pause between steps.
"""

from collections.abc import Iterator
from datetime import date, timedelta

from msgspec import json

from rueda_access.orders import Execution, Order
from rueda_access.store import Store

# How long finished orders, and FIX messages that can be sent again, are kept. Trades are kept until pruned.
KEPT = timedelta(days=10)
# A long search reads this many rows at each step.
_PAGE_ROWS = 500

_decode = json.Decoder(Execution).decode


class Executions:
    """The queries on one member's rows. None of them returns another member's execution."""

    def __init__(self, store: Store, member: str) -> None:
        self._store = store
        self._member = member

    def add(self, execution: Execution, origin: str | None) -> None:
        """Append an execution. `origin` is the tag of the FIX session that must be told of it."""
        order = execution.order
        keys = (self._member, order.account, execution.at.date().isoformat(), order.key, execution.request, origin)
        fill = execution.id if execution.fill else None
        self._store.write(
            "INSERT INTO executions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", *keys, fill, json.encode(execution)
        )

    def last_number(self) -> int:
        """Return the number of the latest execution of any member, or 0 if there is none."""
        return int(self._store.read("SELECT max(n) FROM executions")[0][0] or 0)

    def numbered(self, numbers: list[int]) -> Iterator[Execution]:
        """Read, one at a time, the executions that have these numbers, passing over any that has been deleted."""
        return filter(None, (self._one("n = ?", number) for number in numbers))

    def last_of_each_use(self, request: str) -> list[Execution]:
        """Return the last execution of each order for which a command's id was used, oldest first."""
        query = "SELECT max(n) FROM executions WHERE member = ? AND request = ? GROUP BY key ORDER BY 1"
        return list(self.numbered([number for (number,) in self._store.read(query, self._member, request)]))

    def life_of(self, last: Execution) -> Iterator[Execution]:
        """Return every execution that has the same order and request as `last`, oldest first."""
        query = "SELECT n FROM executions WHERE member = ? AND request = ? AND key = ? ORDER BY n"
        rows = self._store.read(query, self._member, last.request, last.order.key)
        return self.numbered([number for (number,) in rows])

    def last_of_request(self, request: str) -> Execution | None:
        """Return the latest execution that belongs to a command with this id."""
        return self._one("request = ? ORDER BY n DESC", request)

    def last_of_order(self, key: str) -> Order | None:
        """Return an order as it stood after its latest execution."""
        last = self._one("key = ? ORDER BY n DESC", key)
        return last.order if last else None

    def fill(self, execution_id: str) -> Execution | None:
        """Return the fill or the annulment that has this id."""
        return self._one("fill = ?", execution_id)

    def accounts(self) -> Iterator[str]:
        """Yield the accounts that have traded or have had an order lately. One may come more than once."""
        yield from self._distinct("account", "holdings WHERE member = ?")
        for day in self._distinct("day", "executions INDEXED BY by_account WHERE member = ?"):
            yield from self.accounts_on(date.fromisoformat(day))

    def accounts_on(self, day: date) -> Iterator[str]:
        """Yield each account that has an execution on a day."""
        rows = "executions INDEXED BY by_account WHERE member = ? AND day = ?"
        return self._distinct("account", rows, day.isoformat())

    def requests_on(self, day: date, account: str, up_to: int) -> Iterator[list[tuple[int, str, str]]]:
        """Yield an account's executions of a day, up to the number `up_to`, a page at a time.

        A row is the number, the order's key and the request. There is always a page, even if it is empty, so that a
        search through many idle accounts can pause too.
        """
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

    def latest_of_live(self, order: Order, up_to: int) -> Execution | None:
        """Return the last execution, up to the number `up_to`, of the request that last changed an order.

        There is none if the order has since ended and been deleted.
        """
        return self._one("key = ? AND request = ? AND n <= ? ORDER BY n DESC", order.key, order.request, up_to)

    def for_session(self, origin: str, after: int, limit: int) -> list[tuple[int, Execution]]:
        """Return the next executions that a FIX session must be told of, each with its number.

        Another member can put the session's tag in an id of its own, so the member is checked too.
        """
        query = "SELECT n, body FROM executions INDEXED BY by_origin WHERE origin = ? AND member = ? AND n > ? "
        rows = self._store.read(f"{query} ORDER BY n LIMIT ?", origin, self._member, after, limit)
        return [(n, _decode(body)) for n, body in rows]

    def fills_before(self, day: date) -> Iterator[int]:
        """Pass over whole pages of fills that are older than `day`, yielding each page's last number."""
        query = (
            "SELECT n, day FROM executions INDEXED BY fills WHERE member = ? AND fill IS NOT NULL AND n > ? "
            "ORDER BY n LIMIT ?"
        )
        after = 0
        while page := self._store.read(query, self._member, after, _PAGE_ROWS):
            if max(made_on for _, made_on in page) >= day.isoformat():
                return
            after = page[-1][0]
            yield after

    def fills(self, since: date, after: int, limit: int) -> list[tuple[int, Execution]]:
        """Return the next fills and annulments that are of the day `since` or later, each with its number."""
        query = (
            "SELECT n, body FROM executions INDEXED BY fills "
            "WHERE member = ? AND fill IS NOT NULL AND n > ? AND day >= ? ORDER BY n LIMIT ?"
        )
        rows = self._store.read(query, self._member, after, since.isoformat(), limit)
        return [(n, _decode(body)) for n, body in rows]

    def _distinct(self, column: str, rows: str, *values: object) -> Iterator[str]:
        """Yield a column's values in order, with one look at the index for each, where DISTINCT could read every row.

        `rows` is a table and its WHERE clause, whose first parameter is the member.
        """
        query = f"SELECT {column} FROM {rows} AND {column} > ? ORDER BY {column} LIMIT 1"
        last = ""
        while found := self._store.read(query, self._member, *values, last):
            [(last,)] = found
            yield last

    def _one(self, condition: str, *values: object) -> Execution | None:
        """Return the first of the member's executions that an SQL condition selects."""
        query = f"SELECT body FROM executions WHERE member = ? AND {condition} LIMIT 1"
        rows = self._store.read(query, self._member, *values)
        return _decode(rows[0][0]) if rows else None


def forget_before(store: Store, day: date, limit: int, pruned: date = date.min) -> int:
    """Delete old rows of every member, up to `limit` of each kind, and return how many went.

    FIX messages and executions other than fills go if they are older than `day`. Fills and the clearing house's trades
    go only if they settled before `pruned`, the first day that the log still has. Nothing of a live order is deleted.
    """

    def delete(table: str, key: str, condition: str, before: date) -> int:
        chosen = f"SELECT {key} FROM {table} AS old WHERE day < ?1 AND {condition} LIMIT ?2"
        return store.write(f"DELETE FROM {table} WHERE ({key}) IN ({chosen})", before.isoformat(), limit)

    ended = "NOT EXISTS (SELECT 1 FROM orders WHERE member = old.member AND key = old.key)"
    settled = "coalesce(json_extract(CAST(body AS TEXT), '$.{within}settlement_date'), day) < ?1"
    count = delete("executions", "n", f"fill IS NULL AND {ended}", day)
    count += delete("executions", "n", f"fill IS NOT NULL AND {settled.format(within='fill.')} AND {ended}", pruned)
    # The last trade stays, or SQLite would give its number to the next one, which a session would take as told.
    count += delete("trades", "n", f"{settled.format(within='')} AND n < (SELECT max(n) FROM trades)", pruned)
    return count + delete("messages", "session, seq", "true", day)
