"""Orders in Primary's words, for REST and WebSocket alike: entering them, finding them and reporting on them."""

from datetime import time
from operator import attrgetter
from typing import Any

from rueda_access.errors import RequestRejected, quoted
from rueda_access.market import Book, Catalogue
from rueda_access.order_entry import OrderEntry
from rueda_access.orders import Execution, Kind
from rueda_access.primary.forms import Form
from rueda_access.primary.instruments import id_of
from rueda_access.users import User
from rueda_schemas.base import OrderType, Side, TimeInForce
from rueda_schemas.orders import New

PROPRIETARY = "api"
# Programs write a whole day as its first instant or as its last minute.
_END_OF_DAY = time(23, 59)

_SIDES: dict[str, Side] = {"buy": "buy", "sell": "sell"}
_TYPES: dict[str, OrderType] = {"limit": "limit", "market": "market"}
_TIMES: dict[str, TimeInForce] = {"day": "day", "ioc": "ioc", "fok": "fok", "gtd": "gtd"}

# Primary reports on requests. These kinds of execution have a status and a text of their own.
_OF_REQUEST: dict[Kind, tuple[str, str]] = {
    "pending_new": ("PENDING_NEW", "Enviada"),
    "pending_amend": ("PENDING_REPLACE", "Enviada"),
    "pending_cancel": ("PENDING_CANCEL", "Enviada"),
    "replaced": ("CANCELLED", "REPLACED"),
    "amend_rejected": ("REJECTED", "Rechazada"),
    "cancel_rejected": ("REJECTED", "Rechazada"),
}
_NOT_IN_PENDING_CANCEL = ("execId", "ordType", "cumQty", "leavesQty")
# Any other kind takes them from the state of its order.
_OF_ORDER = {
    "open": ("NEW", " "),
    "traded": ("PARTIALLY_FILLED", " "),
    "filled": ("FILLED", " "),
    "cancelled": ("CANCELLED", "CANCELED"),
    "expired": ("EXPIRED", "Expirada"),
    "rejected": ("REJECTED", "Rechazada"),
}


async def enter(
    order_entry: OrderEntry, user: User, book: Book, form: Form, quantity_name: str, label: str | None = None
) -> str:
    """Enter the order that a form describes, and return its `clientId`.

    REST and the WebSocket have different names for the quantity. `label` is a WebSocket's `wsClOrdId`.
    """
    is_iceberg = form.flag("iceberg")
    shown = form.whole("displayQty") or form.whole("displayQuantity")
    if (is_iceberg and not shown) or (shown and not is_iceberg):
        raise RequestRejected("malformed", "an iceberg needs both iceberg=true and the quantity to display")
    if form.flag("allOrNone"):
        raise RequestRejected("unsupported", "allOrNone is not supported; timeInForce FOK fills all at once or nothing")
    expires = form.moment("expireDate")
    if expires is not None and time.min < expires.time() < _END_OF_DAY:
        raise RequestRejected(
            "unsupported", "expireDate takes no time of day, since an order lasts until that day's close"
        )
    quantity = form.whole(quantity_name)
    if quantity is None:
        raise RequestRejected("malformed", f"{quantity_name} is missing")
    command = New(
        id=order_entry.tracker.new_id(),
        symbol=book.symbol,
        term=book.term,
        account=user.require(form.text("account")),
        side=form.choice("side", _SIDES),
        quantity=quantity,
        price=form.price("price"),
        order_type=form.choice("ordType", _TYPES, "limit"),
        tif=form.choice("timeInForce", _TIMES, "day"),
        expires=expires.date() if expires else None,
        display_quantity=shown,
    )
    if command.order_type == "market" and command.price == 0:
        command.price = None
    if (command.tif == "gtd" and not expires) or (expires and command.tif != "gtd"):
        raise RequestRejected("malformed", "a GTD order needs an expireDate, and no other order takes one")
    replacing = form.flag("cancelPrevious")
    form.finish()
    await order_entry.prepare_balance(command.account)
    order_entry.require_room(user)
    leaving = await _cancel_previous(order_entry, command) if replacing else 0
    refusal = order_entry.resting_refusal(user, command, leaving)
    order_entry.enter(command, book.term, client_id=label, refusal=refusal)
    return command.id


async def _cancel_previous(order_entry: OrderEntry, command: New) -> int:
    """Cancel the account's orders on the same side of the book, and return how many of them are still live."""
    order_entry.check(command)
    live = order_entry.tracker.live
    place_of = attrgetter("symbol", "term", "account", "side")
    place = place_of(command)
    previous = [order for order in live.values() if place_of(order) == place]
    await order_entry.share.pace().finish(order_entry.cancelling(previous))
    return len([order for order in previous if (order.symbol, order.id) in live])


def cancel(order_entry: OrderEntry, user: User, form: Form, id_name: str) -> str:
    """Cancel the order that the parameter `id_name` names, and return the cancel's own `clientId`."""
    order = order_entry.tracker.current(last_state(order_entry, user, form, id_name).order)
    request_id = order_entry.tracker.new_id()
    form.finish()
    order_entry.cancel(order, request_id)
    return request_id


async def replace(order_entry: OrderEntry, user: User, form: Form) -> str:
    """Amend the quantity or the price of the order that a form names, and return the amendment's own `clientId`."""
    order = last_state(order_entry, user, form, "clOrdId").order
    request_id = order_entry.tracker.new_id()
    quantity, price = form.whole("orderQty"), form.price("price")
    form.finish()
    await order_entry.prepare_balance(order.account)
    order_entry.require_room(user)
    order_entry.amend(order_entry.tracker.current(order), request_id, quantity, price)
    return request_id


def last_state(order_entry: OrderEntry, user: User, form: Form, id_name: str) -> Execution:
    """Return the last execution of the request that the parameter `id_name` names.

    The request of an account that the user does not reach looks like one that does not exist.
    """
    name = form.text(id_name)
    form.optional("proprietary")
    found = [last for last in order_entry.records.last_of_each_use(name) if user.reaches(last.order.account)]
    if not found:
        raise RequestRejected("unknown_order", f"Order {quoted(name)} doesn't exist")
    # Only an id that was chosen elsewhere can have been used more than once.
    live = [last for last in found if order_entry.tracker.current(last.order).is_live]
    if len(live) > 1:
        raise RequestRejected(
            "duplicate_id", f"{quoted(name)} names live orders in several symbols; use the door it came by"
        )
    return live[0] if live else found[-1]


def order_report(execution: Execution, member: str, catalogue: Catalogue) -> dict[str, Any]:
    """Return an execution as Primary's order report."""
    order, kind = execution.order, execution.kind
    state = "traded" if order.state == "open" and order.filled else order.state
    status, text = _OF_REQUEST.get(kind) or _OF_ORDER[state]
    fill = execution.fill if kind == "fill" else None
    order_id = _order_id(execution)
    is_own_cancel = kind == "cancelled" and execution.previous_request is not None
    unfilled = order.quantity - order.filled if status in ("CANCELLED", "EXPIRED") else order.leaves
    report = {
        "orderId": order_id,
        "numericOrderId": order_id if order_id and order_id.isdigit() else None,
        "clOrdId": execution.request,
        "proprietary": PROPRIETARY,
        "execId": execution.id,
        "accountId": {"id": order.account},
        "instrumentId": id_of(Book(order.symbol, order.term), catalogue),
        "price": order.price,
        "orderQty": order.quantity,
        "ordType": order.order_type.upper(),
        "side": order.side.upper(),
        "timeInForce": order.tif.upper(),
        "transactTime": f"{execution.at:%Y%m%d-%H:%M:%S}.{execution.at.microsecond // 1000:03}{execution.at:%z}",
        "avgPx": order.average_price,
        "lastPx": fill.price if fill else 0,
        "lastQty": fill.quantity if fill else 0,
        "cumQty": order.filled,
        "leavesQty": 0 if status == "REJECTED" else unfilled,
        "status": status,
        "text": "Cancelled by Owner" if is_own_cancel else (execution.text or text),
        "originatingUsername": member,
        # Primary says "true" of plain BYMA orders too.
        "iceberg": "true",
        "displayQty": order.shown or 0,
    }
    if fill:
        report["secondaryTradeID"] = fill.trade_id
    if kind == "pending_cancel":
        report = {key: value for key, value in report.items() if key not in _NOT_IN_PENDING_CANCEL}
    if execution.previous_request:
        report["origClOrdId"] = execution.previous_request
    if kind == "pending_new" and execution.client_id and not order.origin:
        report["wsClOrdId"] = execution.client_id
    return report


def _order_id(execution: Execution) -> str | None:
    """Return a report's `orderId`, which is the id of the request that entered the order or last replaced it.

    At Primary a replacement is a new order, with a new id, and a cancel is not.
    """
    if execution.kind.startswith("pending"):
        return None
    if execution.kind.endswith("rejected"):
        return "NONE"
    if execution.kind == "cancelled" and execution.previous_request:
        return execution.previous_request
    return execution.request
