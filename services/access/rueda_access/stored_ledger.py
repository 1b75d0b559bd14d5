"""A member's ledger as the doors keep it on disk, so that a restart need not read the member's reports again."""

from collections import defaultdict
from datetime import date

from msgspec import json

from rueda_access.orders import trade_date
from rueda_access.store import Store
from rueda_market.accounts.holdings import BookHolding, Holding, traded_in
from rueda_market.accounts.ledger import Account, Ledger
from rueda_schemas.balances import Balance
from rueda_schemas.events import Report


class StoredLedger(Ledger):
    """Balances are in memory too. The prices at which every account has traded are many, and stay on disk."""

    def __init__(self, store: Store, member: str) -> None:
        super().__init__()
        self._store = store
        self._member = member
        for account, body in store.read("SELECT account, body FROM balances WHERE member = ?", member):
            self[account] = json.decode(body, type=Account)

    def apply(self, partition: int, event: Balance | Report) -> bool:
        if isinstance(event, Report) and event.fill and (traded := traded_in(event)):
            self._add_trade(event, trade_date(event.fill.trade_id), traded)
        has_changed = super().apply(partition, event)
        if has_changed:
            body = json.encode(self[event.account or ""])
            self._store.write("INSERT OR REPLACE INTO balances VALUES (?, ?, ?)", self._member, event.account, body)
        return has_changed

    def traded(self, account: str, today: date) -> dict[tuple[str, int], BookHolding]:
        """Return an account's trades by symbol and term. A book that it has not traded in reads as empty."""
        books: dict[tuple[str, int], BookHolding] = defaultdict(BookHolding)
        query = "SELECT symbol, term, day, body FROM holdings WHERE member = ? AND account = ?"
        for symbol, term, day, body in self._store.read(query, self._member, account):
            if date.fromisoformat(day) < today:
                books[symbol, term].initial += json.decode(body, type=Holding)
            else:
                books[symbol, term].today += json.decode(body, type=Holding)
        return books

    def _add_trade(self, report: Report, day: date, traded: Holding) -> None:
        key = (self._member, report.account, report.symbol, report.term, day.isoformat())
        query = "SELECT body FROM holdings WHERE member = ? AND account = ? AND symbol = ? AND term = ? AND day = ?"
        if found := self._store.read(query, *key):
            traded += json.decode(found[0][0], type=Holding)
        elif report.status == "annulled":
            # The day of its trade was pruned, or left out of a restore, so the trade was never counted.
            return
        self._store.write("INSERT OR REPLACE INTO holdings VALUES (?, ?, ?, ?, ?, ?)", *key, json.encode(traded))
