"""A member's orders as its reports tell them, joined with the requests that came through the doors."""

from collections.abc import Callable
from datetime import date, datetime
from functools import partial
from random import Random
from typing import Any

from msgspec import json
from msgspec.structs import replace

from rueda_access.errors import RequestRejected
from rueda_access.executions import Executions, Leg
from rueda_access.orders import Execution, Kind, Order, Request, State, fill_id
from rueda_access.store import Store
from rueda_market.balances import Account, Ledger
from rueda_schemas import topics
from rueda_schemas.balances import Balance
from rueda_schemas.events import Fill, Report
from rueda_schemas.orders import Amend, Cancel, New

Listener = Callable[[Execution], None]

_PENDING: dict[type, Kind] = {New: "pending_new", Amend: "pending_amend", Cancel: "pending_cancel"}


class OrderTracker:
    def __init__(self, store: Store, member: str, random: Random) -> None:
        self._random = random
        self.records = Executions(store, member)
        self.member = member
        # By symbol and id.
        self.live: dict[tuple[str, str], Order] = {}
        self.unanswered: dict[str, Request] = {}
        # Each hears of an execution once it is on disk. Those under None hear all, and the rest one FIX session's.
        self.listeners: dict[str | None, set[Listener]] = {}
        self._store = store
        for (body,) in store.read("SELECT body FROM orders WHERE member = ?", member):
            order = json.decode(body, type=Order)
            self.live[order.symbol, order.id] = order
        for name, body in store.read("SELECT id, body FROM requests WHERE member = ? ORDER BY n", member):
            self.unanswered[name] = json.decode(body, type=Request)
        saved = store.read("SELECT account, body FROM balances WHERE member = ?", member)
        self.ledger = Ledger((account, json.decode(body, type=Account)) for account, body in saved)

    def new_id(self) -> str:
        """All digits, as Primary's are, and within 63 bits."""
        return str(self._random.randrange(10**18, 9 * 10**18))

    def current(self, order: Order) -> Order:
        """An order as it now stands."""
        live = self.live.get((order.symbol, order.id))
        return live if live and live.key == order.key else self.records.last_of_order(order.key) or order

    def note(self, request: Request, order: Order | None, at: datetime) -> None:
        """Records a request that is about to be sent."""
        command = request.command
        self.unanswered[command.id] = request
        self._store.write("INSERT INTO requests VALUES (NULL, ?, ?, ?)", self.member, command.id, json.encode(request))
        if order is not None:
            self._keep(order)
            kind = _PENDING[type(command)]
            self._record(None, kind, self.new_id(), at, order, **_about(request, order))

    def decline(self, request: Request, order: Order, why: RequestRejected, at: datetime) -> None:
        """Rejects a request at the door, in its turn among the venue's reports."""
        if isinstance(request.command, New):
            self._record(None, "pending_new", self.new_id(), at, order, **_about(request, order))
            order = replace(order, state="rejected", leaves=0)
            self._record(order.origin, "rejected", self.new_id(), at, order, reason=why.reason, text=str(why))
        else:
            self._reject_change(request, order, self.new_id(), at, reason=why.reason, text=str(why))

    def move_balance(self, partition: int, event: Balance | Report) -> None:
        if account := self.ledger.apply(partition, event):
            body = json.encode(self.ledger[account])
            self._store.write("INSERT OR REPLACE INTO balances VALUES (?, ?, ?)", self.member, account, body)

    def apply(self, partition: int, report: Report) -> None:
        if partition != topics.GATEWAY_PARTITION and partition < topics.FIRST_MATCHER_PARTITION:
            # A tender's bids and awards are not orders, but its trades are the account's.
            self._count_trade(report)
            return
        request = self._answered_by(report)
        execution_id = f"{partition}-{report.seq}"
        live = self.live.get((report.symbol or "", report.order or ""))
        if report.status == "rejected":
            # With no request it is a repeat of the door's own, or a command that was sent straight to Kafka.
            if request is not None:
                self._reject(report, request, execution_id)
        elif report.status == "annulled" and report.fill:
            self._annul(report, report.fill)
        elif order := live or _order_in(report, execution_id):
            self._advance(report, request, order, execution_id)
        self._count_trade(report)

    def _answered_by(self, report: Report) -> Request | None:
        request = self.unanswered.get(report.id or "")
        if request is None or request.command.symbol != report.symbol:
            return None
        del self.unanswered[request.command.id]
        self._store.write("DELETE FROM requests WHERE member = ? AND id = ?", self.member, report.id)
        return request

    def _advance(self, report: Report, request: Request | None, before: Order, execution_id: str) -> None:
        fill, kind = report.fill, report.status
        ended: State = "filled" if report.filled == report.quantity else "expired" if kind == "expired" else "cancelled"
        order = replace(
            before,
            state="open" if report.leaves else ended,
            price=report.price,
            quantity=(report.quantity or 0) - before.annulled,
            filled=report.filled - before.annulled,
            leaves=report.leaves,
            value=before.value + fill.price * fill.quantity if fill else before.value,
        )
        details: dict[str, Any] = {"reason": report.reason, "text": report.text, "fill": fill}
        if report.id is not None and kind != "accepted":
            if kind == "amended":
                self._record(None, "replaced", f"{execution_id}-0", report.at, order)
            order = replace(order, request=report.id)
            details["previous_request"] = before.request
            if request and request.origin and request.origin == order.origin:
                order = replace(order, client_id=request.client_id)
                details |= {"client_id": request.client_id, "previous_client_id": before.client_id}
        self._keep(order)
        execution_id = fill_id(fill.trade_id, order.side) if fill else execution_id
        self._record(order.origin, kind, execution_id, report.at, order, **details)
        if report.id is not None and kind == "cancelled":
            self._record(None, "withdrawn", execution_id, report.at, order, request=before.request)

    def _reject(self, report: Report, request: Request, execution_id: str) -> None:
        why: dict[str, Any] = {"reason": report.reason, "text": report.text}
        command = request.command
        if report.command == "cancel" and isinstance(command, New | Amend):
            why = {"reason": "too_late", "text": "it could not be delivered to the venue in time; send it anew"}
        order = self.records.last_of_order(request.key or "")
        if order is None:
            return
        if isinstance(command, New):
            order = replace(order, state="rejected", leaves=0)
            self._keep(order)
            self._record(order.origin, "rejected", execution_id, report.at, order, **why)
        else:
            self._reject_change(request, order, execution_id, report.at, **why)

    def _reject_change(self, request: Request, order: Order, execution_id: str, at: datetime, **why: Any) -> None:
        kind: Kind = "amend_rejected" if isinstance(request.command, Amend) else "cancel_rejected"
        self._record(request.origin, kind, execution_id, at, order, **_about(request, order), **why)

    def _annul(self, report: Report, fill: Fill) -> None:
        annulled = self.records.fill(fill_id(fill.trade_id, report.side or "buy"))
        if annulled is None:
            return
        before = self.current(annulled.order)
        order = replace(
            before,
            # The quantity does not go back to the market.
            state="cancelled" if before.state == "filled" else before.state,
            quantity=before.quantity - fill.quantity if before.is_live else before.quantity,
            filled=before.filled - fill.quantity,
            annulled=before.annulled + fill.quantity,
            value=before.value - fill.price * fill.quantity,
        )
        if order.is_live:
            self._keep(order)
        self._record(order.origin, "annulled", f"{annulled.id}-X", report.at, order, text=report.text, fill=fill)

    def _count_trade(self, report: Report) -> None:
        fill = report.fill
        # A caución is a loan, and no holding.
        if (
            fill
            and not fill.maturity_date
            and report.account
            and report.symbol
            and report.side
            and report.term is not None
        ):
            quantity = -fill.quantity if report.status == "annulled" else fill.quantity
            day = trade_date(fill.trade_id) if report.status == "annulled" else report.at.date()
            leg = Leg(quantity, fill.price * quantity)
            self.records.add_trade(report.account, (report.symbol, report.term), day, report.side, leg)

    def _keep(self, order: Order) -> None:
        if order.is_live:
            self.live[order.symbol, order.id] = order
            self._store.write(
                "INSERT OR REPLACE INTO orders VALUES (?, ?, ?)", self.member, order.key, json.encode(order)
            )
        elif self.live.pop((order.symbol, order.id), None):
            self._store.write("DELETE FROM orders WHERE member = ? AND key = ?", self.member, order.key)

    def _record(self, origin: str | None, kind: Kind, name: str, at: datetime, order: Order, **details: Any) -> None:
        details.setdefault("request", order.request)
        execution = Execution(kind=kind, id=name, at=at, order=order, **details)
        self.records.add(execution, origin)
        for key in {None, origin}:
            for listener in self.listeners.get(key, ()):
                self._store.after_commit(partial(listener, execution))


def trade_date(trade_id: str) -> date:
    return date.fromisoformat(trade_id[:8])


def _about(request: Request, order: Order) -> dict[str, Any]:
    details = {"request": request.command.id, "client_id": request.client_id}
    if isinstance(request.command, New):
        return details
    return details | {"previous_request": order.request, "previous_client_id": order.client_id}


def _order_in(report: Report, key: str) -> Order | None:
    """The order of a report, for one that did not come through a door."""
    if not (report.order and report.symbol and report.account and report.side) or report.term is None:
        return None
    return Order(
        key=key,
        id=report.order,
        request=report.order,
        symbol=report.symbol,
        term=report.term,
        account=report.account,
        side=report.side,
        quantity=report.quantity or 0,
        price=report.price,
        order_type=report.order_type,
        tif=report.tif,
        display_quantity=report.display_quantity,
        state="pending",
    )
