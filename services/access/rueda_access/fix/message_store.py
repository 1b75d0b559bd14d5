"""A FIX session's sequence numbers and sent messages, in the store."""

from collections.abc import Callable
from datetime import date

from msgspec import Struct, json, msgpack

from rueda_access.fix.session import Sent
from rueda_access.session_ids import tag_of
from rueda_access.store import Store


class Saved(Struct, kw_only=True):
    """A session's row in the store."""

    next_in: int = 1
    next_out: int = 1
    # The number of the last execution, or for the clearing house the last trade, that has become a message.
    told: int = 0
    # The venue's day at the first Logon, and the real day and the venue's at the last.
    began: date
    active: date | None = None
    active_at_venue: date | None = None
    # While this is set, the session's orders are to be cancelled when it is found not to be connected.
    cancel_on_disconnect: bool = False


class StoredJournal:
    """The `Journal` of one session, which is known by its user and its SenderCompID together.

    A message is written to the store at once. The numbers, and the rest of `saved`, are written only by `save`.
    """

    def __init__(self, store: Store, user: str, sender: str, today: Callable[[], date]) -> None:
        self.name = f"{user} {sender}"
        self.tag = tag_of(self.name)
        self._store = store
        self.user = user
        self._today = today
        found = store.read("SELECT body FROM sessions WHERE name = ?", self.name)
        self.is_new = not found
        self.saved = json.decode(found[0][0], type=Saved) if found else Saved(began=today())
        self.next_in, self.next_out = self.saved.next_in, self.saved.next_out
        self._last_saved = b""

    def keep(self, message: Sent) -> None:
        row = (self.name, message.seq, self._today().isoformat(), msgpack.encode(message))
        self._store.write("INSERT OR REPLACE INTO messages VALUES (?, ?, ?, ?)", *row)

    def kept(self, first: int, last: int, limit: int) -> list[Sent]:
        query = "SELECT body FROM messages WHERE session = ? AND seq BETWEEN ? AND ? ORDER BY seq LIMIT ?"
        return [msgpack.decode(body, type=Sent) for (body,) in self._store.read(query, self.name, first, last, limit)]

    def reset(self) -> None:
        self.next_in = self.next_out = 1
        self._store.write("DELETE FROM messages WHERE session = ?", self.name)

    def save(self) -> None:
        """Write the session's row into the store's open transaction, if it has changed."""
        self.saved.next_in, self.saved.next_out = self.next_in, self.next_out
        body = json.encode(self.saved)
        if body != self._last_saved:
            self._last_saved = body
            self._store.write("INSERT OR REPLACE INTO sessions VALUES (?, ?, ?)", self.name, self.user, body)


def sessions_of(store: Store, user: str) -> int:
    """Return how many SenderCompIDs a user has ever logged on with."""
    return int(store.read("SELECT count(*) FROM sessions WHERE user = ?", user)[0][0])


def left_armed(store: Store) -> list[tuple[str, str]]:
    """Return the user and SenderCompID of each session that asked for cancel on disconnect and has not had it."""
    rows = store.read("SELECT name, user, body FROM sessions")
    armed = [(name, user) for name, user, body in rows if json.decode(body, type=Saved).cancel_on_disconnect]
    return [(user, name.removeprefix(f"{user} ")) for name, user in armed]
