"""The doors' SQLite database. Whatever one turn of the event loop writes is one transaction.

Nothing leaves for a client or for Kafka until the transaction that records it is on disk. So after a crash, sequence
numbers, messages, requests and positions in Kafka always agree with each other.
"""

import asyncio
import logging
import sqlite3
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from msgspec import json

from rueda_access.session_ids import tag_of
from rueda_base.errors import StateError
from rueda_base.formats import Format

log = logging.getLogger(__name__)

_BALANCES = "CREATE TABLE balances (member TEXT, account TEXT, body BLOB, PRIMARY KEY (member, account)) WITHOUT ROWID"


def _name_sessions_by_tag(database: sqlite3.Connection) -> None:
    """Migrate from format 2, which named a FIX session by its user and SenderCompID. The log gives back only a tag."""

    def tagged(body: bytes) -> bytes:
        record = json.decode(body)
        for part in (record, record.get("order", {})):
            if "origin" in part:
                part["origin"] = tag_of(part["origin"])
        return json.encode(record)

    database.create_function("tagged", 1, tagged)
    database.create_function("tag_of", 1, tag_of)
    for table in ("requests", "orders", "executions"):
        database.execute(f"""UPDATE {table} SET body = tagged(body) WHERE instr(CAST(body AS TEXT), '"origin":')""")
    database.execute("UPDATE executions SET origin = tag_of(origin) WHERE origin IS NOT NULL")
    database.execute("ALTER TABLE origin ADD COLUMN began TEXT")


# Each migration is given the open database, inside a transaction.
FORMAT = Format(lambda database: database.execute(_BALANCES), _name_sessions_by_tag)

_TABLES = """
CREATE TABLE origin (log_id TEXT, began TEXT);
CREATE TABLE offsets (topic TEXT, partition INT, next INT, PRIMARY KEY (topic, partition)) WITHOUT ROWID;
CREATE TABLE requests (n INTEGER PRIMARY KEY, member TEXT, id TEXT, body BLOB, UNIQUE (member, id));
CREATE TABLE orders (member TEXT, key TEXT, body BLOB, PRIMARY KEY (member, key)) WITHOUT ROWID;
CREATE TABLE executions (
    n INTEGER PRIMARY KEY AUTOINCREMENT,
    member TEXT, account TEXT, day TEXT, key TEXT, request TEXT, origin TEXT, fill TEXT, body BLOB
);
CREATE INDEX by_account ON executions (member, day, account);
CREATE INDEX by_order ON executions (member, key);
CREATE INDEX by_request ON executions (member, request);
CREATE INDEX by_origin ON executions (origin) WHERE origin IS NOT NULL;
CREATE INDEX by_fill ON executions (member, fill) WHERE fill IS NOT NULL;
CREATE INDEX fills ON executions (member) WHERE fill IS NOT NULL;
CREATE INDEX perishable ON executions (day) WHERE fill IS NULL;
CREATE TABLE holdings (
    member TEXT, account TEXT, symbol TEXT, term INT, day TEXT, body BLOB,
    PRIMARY KEY (member, account, symbol, term, day)
) WITHOUT ROWID;
CREATE TABLE trades (n INTEGER PRIMARY KEY, day TEXT, trade_id TEXT, body BLOB);
CREATE INDEX trades_by_id ON trades (trade_id);
CREATE TABLE sessions (name TEXT PRIMARY KEY, user TEXT, body BLOB) WITHOUT ROWID;
CREATE TABLE messages (session TEXT, seq INT, day TEXT, body BLOB, PRIMARY KEY (session, seq)) WITHOUT ROWID;
CREATE INDEX messages_by_day ON messages (day);
"""


class Store:
    """The open database. `log_id` names the venue's history, and a database of another history is set aside.

    `began` is the venue's time when the database was made. Clients may have heard of anything until then.
    """

    def __init__(self, folder: Path, log_id: str, now: datetime | None = None) -> None:
        self._path = folder / "doors.sqlite"
        self._waiting: list[Callable[[], None]] = []
        self.failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        try:
            other = self._open(log_id, now)
            if other != log_id:
                self._database.close()
                kept = self._path.replace(self._path.with_suffix(f".{other}.sqlite"))
                log.warning("the doors' database was of another log, and was set aside", extra={"path": kept})
                self._open(log_id, now)
            [(began,)] = self.read("SELECT began FROM origin")
            self.began = datetime.fromisoformat(began) if began else None
        except sqlite3.Error as error:
            fix = "stop the other doors process" if "locked" in str(error) else "restore it from a backup"
            raise StateError(f"cannot use {self._path}: {error}; {fix}") from None

    def read(self, query: str, *values: object) -> list[Any]:
        return self._database.execute(query, values).fetchall()

    def write(self, statement: str, *values: object) -> int:
        """Run a statement in this turn's transaction, and return the number of rows that it changed."""
        if self.failure.done():
            self.failure.result()
        try:
            if not self._database.in_transaction:
                self._database.execute("BEGIN")
                asyncio.get_running_loop().call_soon(self.commit)
            return self._database.execute(statement, values).rowcount
        except sqlite3.Error as error:
            self._fail(error)
            raise

    def after_commit(self, act: Callable[[], None]) -> None:
        """Do something once all that has been written so far is on disk."""
        if self._database.in_transaction or self.failure.done():
            self._waiting.append(act)
        else:
            act()

    def commit(self) -> None:
        if self.failure.done() or not self._database.in_transaction:
            return
        try:
            self._database.execute("COMMIT")
        except sqlite3.Error as error:
            self._fail(error)
            return
        waiting, self._waiting = self._waiting, []
        for act in waiting:
            act()

    def close(self) -> None:
        self.commit()
        self.failure.cancel()
        self._database.close()

    def _fail(self, error: sqlite3.Error) -> None:
        # Memory is now ahead of the disk, so the process must end and start again from the disk.
        self.failure.set_exception(OSError(f"cannot write {self._path}: {error}"))

    def _open(self, log_id: str, now: datetime | None) -> str:
        """Open the database, making or migrating it if need be, and return the id of the log that it belongs to."""
        self._database = database = sqlite3.connect(self._path, isolation_level=None, timeout=5)
        database.executescript("PRAGMA locking_mode=EXCLUSIVE; PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL;")
        [(found,)] = self.read("PRAGMA user_version")
        if found == 0:
            database.executescript(f"BEGIN; {_TABLES} {_BALANCES}; PRAGMA user_version={FORMAT.number};")
            database.execute("INSERT INTO origin VALUES (?, ?)", (log_id, now and now.isoformat()))
            database.execute("COMMIT")
        elif found != FORMAT.number:
            database.execute("BEGIN")
            FORMAT.migrate(self._path, found, database)
            database.execute(f"PRAGMA user_version={FORMAT.number}")
            database.execute("COMMIT")
        return str(self.read("SELECT log_id FROM origin")[0][0])
