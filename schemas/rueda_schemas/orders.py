"""The commands of a member (agente), sent to `orders.<member>`."""

from datetime import date
from decimal import Decimal

from rueda_schemas.base import Command, Id, Name, OrderType, Side, Text, TimeInForce


class New(Command, tag="new", kw_only=True):
    """Enter an order. It is known by this `id` for life. A market order has no price; a `gtd` order has `expires`.

    An iceberg shows `display_quantity` at a time. `trader` (operador) is the member's own name for who entered it.
    """

    symbol: Id
    account: Id
    side: Side
    quantity: int
    price: Decimal | None = None
    order_type: OrderType = "limit"
    tif: TimeInForce = "day"
    expires: date | None = None
    min_quantity: int | None = None
    term: int | None = None
    display_quantity: int | None = None
    trader: Id | None = None


class Amend(Command, tag="amend", kw_only=True):
    """Change an order's total quantity, its price or both. Only a lower quantity keeps its place in the queue."""

    symbol: Id
    order: Id
    quantity: int | None = None
    price: Decimal | None = None


class Cancel(Command, tag="cancel", kw_only=True):
    """Remove what is left of an order."""

    symbol: Id
    order: Id


class Cross(Command, tag="cross", kw_only=True):
    """Trade between two of the member's own accounts (aplicación), strictly inside the spread."""

    symbol: Id
    buy_account: Id
    sell_account: Id
    quantity: int
    price: Decimal
    term: int | None = None


class CancelAll(Command, tag="cancel_all", kw_only=True):
    """Cancel all of a member's orders, in one symbol or in all (the kill switch). A supervisor gives `of_member`."""

    symbol: Id | None = None
    of_member: Name | None = None
    reason: Text | None = None


class RequestAnnulment(Command, tag="request_annulment", kw_only=True):
    """Ask, as a party to a trade, for its annulment. Both parties must ask, and the supervisor decides."""

    symbol: Id
    trade_id: Id
    reason: Text
