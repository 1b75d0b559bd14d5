"""Orders that the doors learn of from the log: those sent straight to Kafka, and every order after a restore."""

from msgspec.structs import replace

from rueda_access import session_ids
from rueda_access.orders import Order
from rueda_schemas.carried import CarriedOrder
from rueda_schemas.events import Report


def order_in(report: Report, key: str) -> Order | None:
    """Gives the order as it was entered, or None if the report is about no order."""
    if not (report.order and report.symbol and report.account and report.side) or report.term is None:
        return None
    origin, client_id = session_ids.split(report.order)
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
        expires=report.expires,
        display_quantity=report.display_quantity,
        state="pending",
        origin=origin,
        client_id=client_id,
        trader=report.trader,
        is_recovered=True,
    )


def carried_order(carried: CarriedOrder, key: str) -> Order:
    origin, client_id = session_ids.split(carried.order)
    order = Order(
        key=key,
        id=carried.order,
        request=carried.order,
        symbol=carried.symbol,
        term=carried.term,
        account=carried.account,
        side=carried.side,
        quantity=carried.quantity - carried.annulled,
        price=carried.price,
        tif="gtd",
        expires=carried.expires,
        state="open",
        filled=carried.filled - carried.annulled,
        leaves=carried.leaves,
        annulled=carried.annulled,
        value=carried.value,
        display_quantity=carried.display_quantity,
        origin=origin,
        client_id=client_id,
        trader=carried.trader,
        is_recovered=True,
    )
    for amendment in carried.amendments:
        order = replace(order, request=amendment, client_id=own_client_id(order, amendment) or order.client_id)
    return order


def own_client_id(order: Order, command_id: str | None) -> str | None:
    """Gives the ClOrdID of a command on an order, if it came from the session that entered the order."""
    session, client_id = session_ids.split(command_id)
    return client_id if session == order.origin else None
