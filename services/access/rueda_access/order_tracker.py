"""A member's orders as its reports tell them, joined with the requests that came through the doors.

The venue's reports are the truth, but they do not say which session asked, or under which ClOrdID. The tracker joins
the two, and writes each step of an order's life as an `Execution`, which is what both doors tell their clients.

1. A door calls `note` for a request that it is about to send, or `decline` for one that it refuses itself. A noted
   request stays `unanswered`, and is sent again after a crash, until a report carries its id.
2. `apply` takes each report. It finds the live order by symbol and id, moves it on, and records the execution. An order
   that the tracker does not know was sent straight to Kafka, or by doors whose database is gone, and is `recovered`
   from the report.
3. `carry_over` takes the announcement of a `gtd` order as each day begins, which is news only to a tracker that never
   read the earlier days.

An order is never changed in place: each step makes a new one. Everything is written in the same transaction as the
position in the reports, and listeners hear of it only after the commit. So a restart goes on exactly where the disk is.
What a fill does to money is not the tracker's business, but the ledger's.
"""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from itertools import pairwise
from random import Random
from typing import Any

from msgspec import json
from msgspec.structs import replace

from rueda_access import recovered, session_ids
from rueda_access.errors import RequestRejected
from rueda_access.executions import KEPT, Executions
from rueda_access.orders import Execution, Kind, Order, Request, State, fill_id
from rueda_access.store import Store
from rueda_access.stored_ledger import StoredLedger
from rueda_schemas import topics
from rueda_schemas.carried import CarriedOrder
from rueda_schemas.events import Fill, Report
from rueda_schemas.orders import Amend, Cancel, New

Listener = Callable[[Execution], None]

_FIRST_ID = 10**18
_PENDING: dict[type, Kind] = {New: "pending_new", Amend: "pending_amend", Cancel: "pending_cancel"}


class OrderTracker:
    """One member's live orders and unanswered requests, with its executions and its ledger."""

    def __init__(self, store: Store, member: str, random: Random) -> None:
        self._random = random
        self.records = Executions(store, member)
        self.member = member
        # By symbol and id.
        self.live: dict[tuple[str, str], Order] = {}
        self.unanswered: dict[str, Request] = {}
        # The amendments among those, by their order's key.
        self.amendments: dict[str | None, list[Amend]] = {}
        # It is given a live order as it was and as it is, whenever the order or its amendments have changed.
        self.on_change: Callable[[Order | None, Order], None] = lambda before, after: None
        # Each hears of an execution once it is on disk. Those under None hear all, and the rest one FIX session's.
        self.listeners: dict[str | None, set[Listener]] = {}
        self._store = store
        for (body,) in store.read("SELECT body FROM orders WHERE member = ?", member):
            order = json.decode(body, type=Order)
            self.live[order.symbol, order.id] = order
        for (body,) in store.read("SELECT body FROM requests WHERE member = ? ORDER BY n", member):
            self._await_answer(json.decode(body, type=Request))
        self.ledger = StoredLedger(store, member)

    def new_id(self) -> str:
        """Return a new id for a request. It is all digits, as Primary's are, and within 63 bits."""
        return str(self._random.randrange(_FIRST_ID, 9 * _FIRST_ID))

    def current(self, order: Order) -> Order:
        """Return an order as it now stands."""
        live = self.live.get((order.symbol, order.id))
        if live and live.key == order.key:
            return live
        last = self.records.last_of_order(order.key) or order
        # One that was last heard of as open has ended in reports that were pruned unread.
        return replace(last, state="expired", leaves=0) if last.state == "open" else last

    def note(self, request: Request, order: Order | None, at: datetime) -> None:
        """Record a request that is about to be sent."""
        command = request.command
        self._await_answer(request)
        self._store.write("INSERT INTO requests VALUES (NULL, ?, ?, ?)", self.member, command.id, json.encode(request))
        if order is not None:
            self._keep(order)
            kind = _PENDING[type(command)]
            self._record(None, kind, self.new_id(), at, order, **_about(request, order))

    def decline(self, request: Request, order: Order, why: RequestRejected, at: datetime) -> None:
        """Reject a request at the door, in its turn among the venue's reports."""
        if isinstance(request.command, New):
            self._record(None, "pending_new", self.new_id(), at, order, **_about(request, order))
        self._record_rejection(request, order, self.new_id(), at, reason=why.reason, text=str(why))

    def apply(self, partition: int, report: Report) -> None:
        """Take in a report, and record what it means for its order."""
        if topics.writer_of(partition) not in ("gateway", "matcher"):
            # The bids and awards of sales and tenders are not orders.
            return
        request = self._answered_by(report)
        execution_id = _execution_id(partition, report)
        live = self.live.get((report.symbol or "", report.order or ""))
        if report.status == "rejected":
            if request is not None:
                self._reject(report, request, execution_id)
            else:
                self._recover_rejection(report, live, execution_id)
        elif report.status == "annulled" and report.fill:
            self._annul(report, report.fill, live, execution_id)
        elif order := live or recovered.order_in(report, execution_id):
            self._advance(report, order, partition, execution_id)

    def carry_over(self, partition: int, carried: CarriedOrder) -> None:
        """Take in an order from an earlier day, which is news only if the reports of that day were never read."""
        if known := self.live.get((carried.symbol, carried.order)):
            if known.partition is None:
                self._keep(replace(known, partition=partition))
            return
        execution_id = _execution_id(partition, carried)
        lost = self._lost_track_of(carried)
        order = replace(recovered.carried_order(carried, lost.key if lost else execution_id), partition=partition)
        self._keep(order)
        # It can still be named by any id that it has had, and each amendment replaced the request before it.
        *earlier, latest = pairwise((None, carried.order, *carried.amendments))
        for previous, request in earlier:
            if self.records.last_of_request(request or "") is None:
                about = {"request": request, "previous_request": previous}
                self._record(None, "replaced", f"{execution_id}-0", carried.at, order, **about)
        kind: Kind = "amended" if earlier else "accepted"
        self._record(None, kind, execution_id, carried.at, order, previous_request=latest[0])

    def _lost_track_of(self, carried: CarriedOrder) -> Order | None:
        """Return the order as it was last heard of, if that was before reports were pruned unread."""
        uses = (self.records.last_of_order(use.order.key) for use in self.records.last_of_each_use(carried.order))
        return next((last for last in uses if last and last.symbol == carried.symbol and last.state == "open"), None)

    def lose_track(self, partition: int) -> None:
        """Forget the orders whose reports were pruned unread. The first day kept announces the live ones."""
        for order in [live for live in self.live.values() if live.partition == partition]:
            self._keep(replace(order, state="expired"))

    def _await_answer(self, request: Request) -> None:
        self.unanswered[request.command.id] = request
        if isinstance(request.command, Amend):
            self.amendments.setdefault(request.key, []).append(request.command)

    def _answered_by(self, report: Report) -> Request | None:
        """Return the request that a report answers, if any, which is then no longer awaited."""
        request = self.unanswered.get(report.id or "")
        if request is None or request.command.symbol != report.symbol:
            return None
        del self.unanswered[request.command.id]
        self._store.write("DELETE FROM requests WHERE member = ? AND id = ?", self.member, report.id)
        if isinstance(request.command, Amend):
            self.amendments[request.key].remove(request.command)
            if not self.amendments[request.key]:
                del self.amendments[request.key]
            if order := self.live.get((request.command.symbol, request.command.order)):
                self.on_change(order, order)
        return request

    def _advance(self, report: Report, before: Order, partition: int, execution_id: str) -> None:
        """Move an order on by a report that accepts, amends, fills, cancels or expires it."""
        fill, kind = report.fill, report.status
        order = replace(
            before,
            state=_state_after(report),
            price=report.price,
            quantity=(report.quantity or 0) - before.annulled,
            filled=report.filled - before.annulled,
            leaves=report.leaves,
            value=before.value + fill.price * fill.quantity if fill else before.value,
            partition=partition,
        )
        details: dict[str, Any] = {"reason": report.reason, "text": report.text, "fill": fill}
        if report.id is not None and kind != "accepted":
            if kind == "amended":
                self._record(None, "replaced", f"{execution_id}-0", report.at, order)
            order = replace(order, request=report.id)
            details["previous_request"] = before.request
            if client_id := recovered.own_client_id(order, report.id):
                order = replace(order, client_id=client_id)
                details |= {"client_id": client_id, "previous_client_id": before.client_id}
        self._keep(order)
        execution_id = fill_id(fill.trade_id, order.side) if fill else execution_id
        self._tell(report, kind, execution_id, order, **details)
        if report.id is not None and kind == "cancelled":
            self._record(None, "withdrawn", execution_id, report.at, order, request=before.request)

    def _reject(self, report: Report, request: Request, execution_id: str) -> None:
        """Record the venue's rejection of a request that these doors sent."""
        why: dict[str, Any] = {"reason": report.reason, "text": report.text}
        command = request.command
        if report.command == "cancel" and isinstance(command, New | Amend):
            why = {"reason": "too_late", "text": "it could not be delivered to the venue in time; send it anew"}
        order = self.records.last_of_order(request.key or "")
        if order is None:
            return
        if isinstance(command, New):
            self._keep(replace(order, state="rejected"))
        self._record_rejection(request, order, execution_id, report.at, **why)

    def _record_rejection(self, request: Request, order: Order, execution_id: str, at: datetime, **why: Any) -> None:
        """Record that a request was rejected. That ends a new order, and leaves any other as it was."""
        if isinstance(request.command, New):
            self._record(order.origin, "rejected", execution_id, at, replace(order, state="rejected", leaves=0), **why)
        else:
            kind: Kind = "amend_rejected" if isinstance(request.command, Amend) else "cancel_rejected"
            self._record(request.origin, kind, execution_id, at, order, **_about(request, order), **why)

    def _recover_rejection(self, report: Report, live: Order | None, execution_id: str) -> None:
        """Record the rejection of a request that earlier doors sent.

        Any other with no request is a repeat of the door's own, or of a command that was sent straight to Kafka.
        """
        is_doors_id = session_ids.split(report.id)[0] or _is_new_id(report.id or "")
        if not (is_doors_id and self._is_before_database(report)) or report.reason == "duplicate_id":
            return
        why: dict[str, Any] = {"reason": report.reason, "text": report.text, "request": report.id}
        if report.command == "new" and (order := recovered.order_in(report, execution_id)):
            self._record(None, "rejected", execution_id, report.at, replace(order, state="rejected"), **why)
        elif live is not None:
            kind: Kind = "amend_rejected" if report.command == "amend" else "cancel_rejected"
            self._record(None, kind, execution_id, report.at, live, previous_request=live.request, **why)

    def _annul(self, report: Report, fill: Fill, live: Order | None, execution_id: str) -> None:
        """Take an annulled trade off its order, which may have ended since."""
        name = fill_id(fill.trade_id, report.side or "buy")
        if annulled := self.records.fill(name):
            before = self.current(annulled.order)
        elif live and report.leaves:
            # The day of its trade was pruned, or left out of a restore.
            before = live
        elif ended := recovered.order_in(report, execution_id):
            traded = {"quantity": fill.quantity, "filled": fill.quantity, "value": fill.price * fill.quantity}
            before = replace(ended, state="filled", price=fill.price, **traded)
        else:
            return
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
        self._tell(report, "annulled", f"{name}-X", order, text=report.text, fill=fill)

    def _keep(self, order: Order) -> None:
        """Store an order that is live, or forget one that has ended."""
        before = self.live.get((order.symbol, order.id))
        if order.is_live:
            self.live[order.symbol, order.id] = order
            body = json.encode(order)
            self._store.write("INSERT OR REPLACE INTO orders VALUES (?, ?, ?)", self.member, order.key, body)
        elif before is not None:
            del self.live[order.symbol, order.id]
            self._store.write("DELETE FROM orders WHERE member = ? AND key = ?", self.member, order.key)
        self.on_change(before, order)

    def _is_before_database(self, report: Report) -> bool:
        return self._store.began is not None and report.at <= self._store.began

    def _tell(self, report: Report, kind: Kind, name: str, order: Order, **details: Any) -> None:
        """Record a report for the order's FIX session.

        Nothing says what a session had been told before a restore. It has had the answers to its own requests, and is
        told the recent news again, marked as a possible repeat.
        """
        session = order.origin
        began = self._store.began
        if began and order.is_recovered and self._is_before_database(report):
            if recovered.own_client_id(order, report.id) or report.at < began - KEPT:
                session = None
            details["may_be_repeat"] = session is not None
        self._record(session, kind, name, report.at, order, **details)

    def _record(self, origin: str | None, kind: Kind, name: str, at: datetime, order: Order, **details: Any) -> None:
        """Store an execution, and tell the listeners once it is on disk. `origin` is the FIX session to be told."""
        details.setdefault("request", order.request)
        execution = Execution(kind=kind, id=name, at=at, order=order, **details)
        self.records.add(execution, origin)
        for key in {None, origin}:
            for listener in self.listeners.get(key, ()):
                self._store.after_commit(partial(listener, execution))


def _state_after(report: Report) -> State:
    if report.leaves:
        return "open"
    if report.filled == report.quantity:
        return "filled"
    return "expired" if report.status == "expired" else "cancelled"


def _execution_id(partition: int, event: Report | CarriedOrder) -> str:
    """Name an execution by its report. The time is part of it, since a restore can give a lost `seq` to another."""
    return f"{partition}-{event.seq}-{event.at.microsecond}"


def _is_new_id(command_id: str) -> bool:
    return len(command_id) == len(str(_FIRST_ID)) and command_id.isdigit()


def _about(request: Request, order: Order) -> dict[str, Any]:
    """Return the ids by which an execution names its request, and the one that it follows."""
    details = {"request": request.command.id, "client_id": request.client_id}
    if isinstance(request.command, New):
        return details
    return details | {"previous_request": order.request, "previous_client_id": order.client_id}
