"""Every trade and annulment in one order, for the clearing house's drop copy."""

from collections.abc import Callable
from datetime import date

from msgspec import json
from msgspec.structs import asdict

from rueda_access.store import Store
from rueda_access.subscriptions import Record, Subscription
from rueda_schemas import Annulment, Trade, decode_event, topics

_decode = json.Decoder(Trade | Annulment).decode


class ClearingLog:
    """A numbered copy, in the store, of the clearing topics. `listeners` are called after each batch.

    The topics' partitions have no common order. The copy gives them one, so that a session's place is a single number.
    """

    def __init__(self, store: Store) -> None:
        self.subscription = Subscription(topics.CLEARING, self._receive, store)
        self.listeners: set[Callable[[], None]] = set()
        self._store = store

    def events(self, since: date, after: int, limit: int) -> list[tuple[int, Trade | Annulment]]:
        """Return the next events after the number `after` that are of the day `since` or later, numbered."""
        query = "SELECT n, body FROM trades NOT INDEXED WHERE n > ? AND day >= ? ORDER BY n LIMIT ?"
        return [(n, _decode(body)) for n, body in self._store.read(query, after, since.isoformat(), limit)]

    def last_number(self) -> int:
        """Return the number of the latest event, or 0 if there is none."""
        return int(self._store.read("SELECT max(n) FROM trades")[0][0] or 0)

    def annulled_trade(self, annulment: Annulment) -> Trade | None:
        """Return the trade that an annulment undoes.

        If the trade's day is not on the log, it is rebuilt from the terms that the annulment repeats. An annulment of
        revision 1 has none, and then the result is None.
        """
        query = "SELECT body FROM trades WHERE trade_id = ? ORDER BY n LIMIT 1"
        first = _decode(self._store.read(query, annulment.trade_id)[0][0])
        if isinstance(first, Trade):
            return first
        if annulment.terms is None:
            return None
        shared = {name: getattr(annulment, name) for name in ("seq", "at", "trade_id", "symbol", "term")}
        return Trade(**shared, kind="continuous", **asdict(annulment.terms))

    def _receive(self, partition: int, records: list[Record]) -> None:
        for record in records:
            if isinstance(event := decode_event(record.topic, record.value), Trade | Annulment):
                day = event.at.date().isoformat()
                self._store.write("INSERT INTO trades VALUES (NULL, ?, ?, ?)", day, event.trade_id, record.value)
        for listener in self.listeners:
            listener()
