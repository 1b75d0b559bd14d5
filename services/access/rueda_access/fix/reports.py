"""The FIX messages that tell a session about its orders: ExecutionReport (8) and OrderCancelReject (9)."""

import secrets
from datetime import datetime
from decimal import Decimal

from rueda_access.errors import DoorReason, RequestRejected
from rueda_access.fix.codec import Fields, Message
from rueda_access.fix.instruments import naming, terms_of
from rueda_access.fix.tags import Tag
from rueda_access.market import Book, Catalogue
from rueda_access.orders import Execution, Order, fill_id

SIDES = {"buy": "1", "sell": "2"}
ORDER_TYPES = {"market": "1", "limit": "2"}
TIMES_IN_FORCE = {"day": "0", "ioc": "3", "fok": "4", "gtd": "6"}
TRADER_ROLE = "53"
# BYMA's answers come on behalf of its order gateway. It is a header field, so it goes first.
FROM_GATEWAY = (Tag.OnBehalfOfCompID, "FGW")

# OrdStatus by an order's state, and ExecType by an execution's kind.
_STATUSES = {"pending": "A", "open": "0", "filled": "2", "cancelled": "4", "expired": "C", "rejected": "8"}
_EXEC_TYPES = {
    "accepted": "0",
    "rejected": "8",
    "amended": "5",
    "fill": "F",
    "cancelled": "4",
    "expired": "C",
    "annulled": "H",
}
_OTHER = 99
# OrdRejReason, and then CxlRejReason. Any other reason is `_OTHER`.
_ORDER_REJECTIONS: dict[DoorReason | None, int] = {
    "unknown_symbol": 1,
    "market_closed": 2,
    "halted": 2,
    "limit_exceeded": 3,
    "unknown_order": 5,
    "duplicate_id": 6,
    "too_late": 8,
    "unsupported": 11,
    "bad_quantity": 13,
    "price_band": 16,
    "outside_collar": 16,
    "bad_tick": 18,
}
_CHANGE_REJECTIONS: dict[DoorReason | None, int] = {
    "duplicate_id": 6,
    "price_band": 8,
    "outside_collar": 8,
    "bad_tick": 18,
}


def report_of(execution: Execution, catalogue: Catalogue) -> tuple[str, Fields]:
    """Return the MsgType and the fields of the message that tells of an execution."""
    order, kind, fill = execution.order, execution.kind, execution.fill
    ids: Fields = [
        (Tag.ClOrdID, execution.client_id or order.client_id),
        (Tag.OrigClOrdID, execution.previous_client_id),
    ]
    if kind in ("amend_rejected", "cancel_rejected"):
        is_amendment = kind == "amend_rejected"
        return "9", _cancel_reject(is_amendment, order, ids, execution.at, reason=execution.reason, text=execution.text)
    # An order is restated after an amendment that came by another door, or a cancel that left the part which an
    # oficialización holds.
    is_restated = (kind == "amended" and not execution.client_id) or (kind == "cancelled" and order.is_live)
    exec_type = "D" if is_restated else _EXEC_TYPES[kind]
    fields = _execution_report(order, ids, catalogue, exec_id=execution.id, exec_type=exec_type)
    fields += [(Tag.TransactTime, execution.at), (Tag.Text, _explained(execution.reason, execution.text))]
    if is_restated:
        fields.append((Tag.ExecRestatementReason, _OTHER))
    if kind == "rejected":
        fields.append((Tag.OrdRejReason, _ORDER_REJECTIONS.get(execution.reason, _OTHER)))
    if fill:
        fields += [
            (Tag.ExecRefID, fill_id(fill.trade_id, order.side) if kind == "annulled" else None),
            (Tag.TrdMatchID, fill.trade_id),
            (Tag.LastPx, fill.price),
            (Tag.LastQty, fill.quantity),
            (Tag.GrossTradeAmt, fill.amount),
            (Tag.SettlCurrAmt, fill.settlement_amount),
            (Tag.SettlDate, fill.settlement_date),
            (Tag.EndDate, fill.maturity_date),
            (Tag.EndCash, fill.maturity_amount),
            *fees(fill.fees, fill.currency),
        ]
    # PossResend is a header field, so it goes first.
    return "8", [(Tag.PossResend, execution.may_be_repeat or None), *fields]


def status_report(order: Order, request: Message, now: datetime, catalogue: Catalogue) -> Fields:
    """Return the ExecutionReport that answers an OrderStatusRequest."""
    ids: Fields = [(Tag.ClOrdID, order.client_id), (Tag.OrdStatusReqID, request.get(Tag.OrdStatusReqID))]
    return [*_execution_report(order, ids, catalogue, exec_id="0", exec_type="I"), (Tag.TransactTime, now)]


def order_declined(request: Message, why: RequestRejected, now: datetime) -> Fields:
    """Return the ExecutionReport for a new order or a status request that the door refused."""
    is_question = request.type == "H"
    echoed = (Tag.ClOrdID, Tag.OrdStatusReqID, Tag.Account, Tag.Side)
    return [
        FROM_GATEWAY,
        (Tag.OrderID, "NONE"),
        (Tag.ExecID, "0" if is_question else secrets.token_hex(8)),
        (Tag.ExecType, "I" if is_question else "8"),
        (Tag.OrdStatus, "8"),
        # The door's own `not_authorised` is always about the account, and 15 is "unknown account".
        (Tag.OrdRejReason, 15 if why.reason == "not_authorised" else _ORDER_REJECTIONS.get(why.reason, _OTHER)),
        *((tag, request.get(tag)) for tag in echoed),
        (Tag.Symbol, request.get(Tag.Symbol) or request.get(Tag.SecurityID) or "[N/A]"),
        (Tag.OrderQty, request.number(Tag.OrderQty)),
        (Tag.Price, request.number(Tag.Price)),
        (Tag.LeavesQty, 0),
        (Tag.CumQty, 0),
        (Tag.AvgPx, 0),
        (Tag.TransactTime, now),
        (Tag.Text, _explained(why.reason, str(why))),
    ]


def change_declined(request: Message, order: Order | None, why: RequestRejected, now: datetime) -> Fields:
    """Return the OrderCancelReject for a cancel or a replacement that the door refused."""
    ids: Fields = [(tag, request.get(tag)) for tag in (Tag.ClOrdID, Tag.OrigClOrdID)]
    return _cancel_reject(request.type == "G", order, ids, now, reason=why.reason, text=str(why))


def party(name: str, role: str) -> Fields:
    """Return a Parties group that has one entry."""
    return [(Tag.NoPartyIDs, 1), (Tag.PartyID, name), (Tag.PartyIDSource, "D"), (Tag.PartyRole, role)]


def fees(due: dict[str, Decimal] | None, currency: str) -> Fields:
    """Return the MiscFees group, which is left out of the message if no fee is due."""
    if not due:
        return []
    fields: Fields = [(Tag.NoMiscFees, len(due))]
    for amount in due.values():
        fields += [(Tag.MiscFeeAmt, amount), (Tag.MiscFeeCurr, currency), (Tag.MiscFeeType, 4)]
    return fields


def _execution_report(order: Order, ids: Fields, catalogue: Catalogue, *, exec_id: str, exec_type: str) -> Fields:
    """Return the fields that every ExecutionReport about a known order has."""
    book = Book(order.symbol, order.term)
    return [
        FROM_GATEWAY,
        (Tag.OrderID, "NONE" if order.state == "rejected" else order.id),
        *ids,
        *(party(order.trader, TRADER_ROLE) if order.trader else []),
        (Tag.ExecID, exec_id),
        (Tag.ExecType, exec_type),
        (Tag.OrdStatus, _status(order)),
        (Tag.Account, order.account),
        *naming(book, catalogue),
        *terms_of(book, catalogue),
        (Tag.Side, SIDES[order.side]),
        (Tag.OrderQty, order.quantity),
        (Tag.OrdType, ORDER_TYPES[order.order_type]),
        (Tag.Price, order.price),
        (Tag.TimeInForce, TIMES_IN_FORCE.get(order.tif, "0")),
        (Tag.ExpireDate, order.expires),
        (Tag.DisplayQty, order.shown),
        (Tag.LeavesQty, order.leaves),
        (Tag.CumQty, order.filled),
        (Tag.AvgPx, order.average_price),
    ]


def _cancel_reject(
    is_amendment: bool, order: Order | None, ids: Fields, at: datetime, *, reason: DoorReason | None, text: str | None
) -> Fields:
    """Return the fields of an OrderCancelReject. `order` is None if the session has no such order."""
    is_known = order is not None and order.state != "rejected"
    code = _CHANGE_REJECTIONS.get(reason, _OTHER)
    if reason == "unknown_order":
        code = 0 if is_known else 1  # "Too late to cancel", or "unknown order".
    return [
        FROM_GATEWAY,
        (Tag.OrderID, order.id if order and is_known else "NONE"),
        *ids,
        (Tag.OrdStatus, _status(order) if order else "8"),
        (Tag.CxlRejResponseTo, 2 if is_amendment else 1),
        (Tag.CxlRejReason, code),
        (Tag.TransactTime, at),
        (Tag.Text, _explained(reason, text)),
    ]


def _status(order: Order) -> str:
    """Return an order's OrdStatus, which tells an open order that is partly filled from one that is not."""
    return "1" if order.state == "open" and order.filled else _STATUSES[order.state]


def _explained(reason: DoorReason | None, text: str | None) -> str | None:
    return f"{reason}: {text}" if reason else text
