"""One open page. Ten times a second it is sent the panels that have changed, of those that its user may see.

Nothing is queued: a slow page skips states, and neither falls behind nor holds up another.
"""

from collections.abc import Callable
from datetime import date
from typing import Annotated, Any, Literal

from msgspec import Meta

from rueda_console.context import ConsoleContext, User
from rueda_console.sources.account import Account
from rueda_console.sources.clock import Clock
from rueda_console.sources.fund import Fund
from rueda_console.sources.market import Market
from rueda_console.sources.offerings import Offerings, tender_detail
from rueda_console.sources.oversight import Counterparties, Health, Supervision
from rueda_schemas.base import Strict

Word = Annotated[str, Meta(max_length=200)]


class Watch(Strict, kw_only=True):
    """What the page is showing."""

    view: Literal["market", "trade", "supervision", "replay", "offerings", "fund"] = "market"
    symbol: Word | None = None
    term: int | None = None
    # Whether own orders and fills are wanted in that symbol alone.
    only_symbol: bool = False
    tender: Word | None = None
    operator: Word | None = None


class Viewer:
    """What one page is watching, and what it has been sent."""

    def __init__(self, context: ConsoleContext) -> None:
        self.watch = Watch()
        self.context = context
        self._pool = context.pool
        # What each panel was built from when it was last sent.
        self._stamps: dict[str, object] = {}
        self._changes: dict[str, Any] = {}
        self._board_version = self._candles_version = 0

    def changes(self, user: User) -> dict[str, Any]:
        """Return the panels that have changed since the last call, by name. Sources that are not ready are left out."""
        self._changes = {}
        self._offer("me", user, lambda: self._introduce(user))
        clock = self._pool.if_ready(Clock)
        if clock is None:
            return self._changes
        self._offer("clock", clock.version, clock.panel)
        today = clock.now.date()
        if market := self._pool.if_ready(Market, today):
            self._market(market)
        if account := self._pool.if_ready(Account, today, user.name):
            self._account(account)
        if user.is_officer:
            self._supervision(user, today)
        elif self.watch.view == "trade" and (record := self._pool.if_ready(Supervision)):
            requests = record.requests_of(user.name)
            self._offer("requests", requests, lambda: requests)
        if self.watch.view == "offerings" and (offerings := self._pool.if_ready(Offerings, today)):
            self._offerings(offerings)
        if self.watch.view == "fund" and (fund := self._pool.if_ready(Fund, today)):
            self._fund(user, fund)
        return self._changes

    def _offer(self, panel: str, stamp: object, build: Callable[[], Any]) -> bool:
        """Build a panel and add it to the changes, unless its stamp is the one last sent. Tell whether it was."""
        if self._stamps.get(panel) == stamp:
            return False
        self._stamps[panel] = stamp
        self._changes[panel] = build()
        return True

    def _introduce(self, user: User) -> dict[str, Any]:
        """Return who the user is, and which commands and views the page should offer it."""
        may = [command for command, roles in self.context.host.roles.items() if set(roles) & set(user.roles)]
        sight = {"counterparties": user.sees_counterparties, "whole_fund": user.sees_whole_fund}
        return {"name": user.name, "roles": user.roles, "may": may, **sight}

    def _market(self, market: Market) -> None:
        # The board and the candles are sent as changes, so the page is told when to start them afresh.
        if self._offer("new_board", market.born, lambda: True):
            self._board_version = 0
        self._offer("reference", market.reference_version, lambda: market.reference(self.context.host.conventions))
        self._offer("news", market.news_version, market.news)
        changed = (book.row() for book in market.books.values() if book.version > self._board_version)
        if rows := [row for row in changed if row]:
            self._changes["board"] = rows
        self._board_version = market.version

        book = market.books.get((self.watch.symbol, self.watch.term))  # type: ignore[arg-type]
        if book is None or self.watch.view not in ("market", "trade"):
            return
        if self._offer("new_candles", (market.born, book.symbol, book.term), lambda: True):
            self._candles_version = 0
        if self._offer("book", (book.symbol, book.term, book.version), book.detail):
            self._changes["candles"] = book.candles_since(self._candles_version)
            self._candles_version = market.version

    def _account(self, account: Account) -> None:
        symbol = self.watch.symbol if self.watch.only_symbol else None
        self._offer("messages", account.messages_version, lambda: list(account.messages))
        if self.watch.view in ("trade", "offerings"):
            self._offer("account", (account.version, symbol), lambda: account.panel(symbol))

    def _supervision(self, user: User, today: date) -> None:
        if supervision := self._pool.if_ready(Supervision):
            self._offer("supervision", supervision.version, supervision.panel)
        if self.watch.view != "supervision":
            return
        if health := self._pool.if_ready(Health):
            self._offer("health", health.version, lambda: health.services)
        if user.sees_counterparties and (trades := self._pool.if_ready(Counterparties, today)):
            self._offer("counterparties", trades.version, trades.panel)

    def _offerings(self, offerings: Offerings) -> None:
        self._offer("offerings", offerings.version, offerings.panel)
        if tender := offerings.record.tenders.get(self.watch.tender or ""):
            self._offer("tender", (tender.call, tender.stage), lambda: tender_detail(tender))

    def _fund(self, user: User, fund: Fund) -> None:
        """Offer a member its own statement. Whoever sees the whole fund can choose an operator's."""
        operator = None if user.is_officer else user.name
        if user.sees_whole_fund:
            self._offer("fund", fund.version, fund.overview)
            operator = self.watch.operator
        if operator is not None:
            self._offer("statement", (fund.version, operator), lambda: fund.statement(operator))
