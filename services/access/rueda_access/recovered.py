"""Orders that the doors learn of from the log: those sent straight to Kafka, and every order after a restore."""

from typing import Any

from msgspec.structs import replace

from rueda_access import session_ids
from rueda_access.orders import Order
from rueda_schemas.carried import CarriedOrder
from rueda_schemas.events import Report

# The fields that have the same name and meaning in an event as in an `Order`.
_COPIED = ("symbol", "term", "account", "side", "price", "expires", "display_quantity", "trader")


def order_in(report: Report, key: str) -> Order | None:
    """Return the order that a report is about, as it was entered, or None if the report is about no order."""
    if not (report.order and report.symbol and report.account and report.side) or report.term is None:
        return None
    terms = _terms_in(report, key)
    return Order(**terms, state="pending", quantity=report.quantity or 0, order_type=report.order_type, tif=report.tif)


def carried_order(carried: CarriedOrder, key: str) -> Order:
    """Return an order that was carried over from an earlier day, as it stands after its fills and amendments."""
    order = Order(
        **_terms_in(carried, key),
        state="open",
        tif="gtd",
        quantity=carried.quantity - carried.annulled,
        filled=carried.filled - carried.annulled,
        leaves=carried.leaves,
        annulled=carried.annulled,
        value=carried.value,
    )
    for amendment in carried.amendments:
        order = replace(order, request=amendment, client_id=own_client_id(order, amendment) or order.client_id)
    return order


def _terms_in(event: Report | CarriedOrder, key: str) -> dict[str, Any]:
    """Return the fields of an `Order` that a report and a carried order give in the same way."""
    origin, client_id = session_ids.split(event.order)
    ids = {"key": key, "id": event.order, "request": event.order, "origin": origin, "client_id": client_id}
    return {name: getattr(event, name) for name in _COPIED} | ids | {"is_recovered": True}


def own_client_id(order: Order, command_id: str | None) -> str | None:
    """Return the ClOrdID of a command on an order, if it came from the session that entered the order."""
    session, client_id = session_ids.split(command_id)
    return client_id if session == order.origin else None
