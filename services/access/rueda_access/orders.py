"""What the doors keep about a member's orders. These are stored, so a change needs a new `store.FORMAT`."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from rueda_access.errors import DoorReason
from rueda_schemas.base import OrderType, Side, TimeInForce
from rueda_schemas.events import Fill
from rueda_schemas.orders import Amend, Cancel, CancelAll, New

State = Literal["pending", "open", "filled", "cancelled", "expired", "rejected"]
Kind = Literal[
    # A request has been sent to the venue.
    "pending_new",
    "pending_amend",
    "pending_cancel",
    # The venue's reports.
    "accepted",
    "rejected",
    "amended",
    "fill",
    "cancelled",
    "expired",
    "annulled",
    "amend_rejected",
    "cancel_rejected",
    # The last word on a request whose order has passed to an amendment, or to a cancel.
    "replaced",
    "withdrawn",
]


class Order(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """An order at one moment. Annulled trades are left out of `filled`, `value` and a live order's `quantity`.

    `id` is the venue's, which a member may use again on another day or symbol; `key` is never used again.
    `request` is the command that last changed it. `origin` is the tag of the FIX session that entered it, if any.
    """

    key: str
    id: str
    request: str
    symbol: str
    term: int
    account: str
    side: Side
    quantity: int
    price: Decimal | None
    order_type: OrderType = "limit"
    tif: TimeInForce = "day"
    expires: date | None = None
    state: State
    filled: int = 0
    leaves: int = 0
    annulled: int = 0
    # The sum of price times quantity over its fills.
    value: Decimal = Decimal(0)
    origin: str | None = None
    client_id: str | None = None
    trader: str | None = None
    # The most that a market order was expected to pay, which is what it reserves.
    ceiling: Decimal | None = None
    display_quantity: int | None = None
    # The partition of the member's reports that tells of it, once one has.
    partition: int | None = None
    # Whether it is known only from the log, and not from its request.
    is_recovered: bool = False

    @property
    def is_live(self) -> bool:
        """Say whether the order is resting or is still on its way to the venue."""
        return self.state in ("pending", "open")

    @property
    def shown(self) -> int | None:
        """Return the part of an iceberg that the market sees now, or None for any other order."""
        return None if self.display_quantity is None else min(self.display_quantity, self.leaves)

    @property
    def average_price(self) -> Decimal:
        return average(self.value, self.filled)


class Request(Struct, kw_only=True, omit_defaults=True):
    """A command that the venue has not answered yet. `client_id` is its ClOrdID or wsClOrdId."""

    command: New | Amend | Cancel | CancelAll
    # Seconds since the epoch, on the real clock.
    made: float
    key: str | None = None
    origin: str | None = None
    client_id: str | None = None


class Execution(Struct, kw_only=True, omit_defaults=True):
    """One step in an order's life, and the order after it. `request` is the command that it belongs to."""

    kind: Kind
    id: str
    at: datetime
    order: Order
    request: str
    previous_request: str | None = None
    client_id: str | None = None
    previous_client_id: str | None = None
    reason: DoorReason | None = None
    text: str | None = None
    fill: Fill | None = None
    # Whether its session may have been told already, by doors whose database is gone.
    may_be_repeat: bool = False


def average(value: Decimal, quantity: int) -> Decimal:
    """Return `value` over `quantity` to eight decimals, with no trailing zeros, or 0 for no quantity."""
    return Decimal(f"{round(value / quantity, 8).normalize():f}") if quantity else Decimal(0)


def fill_id(trade_id: str, side: Side) -> str:
    """Return the execution id of one side of a trade, which is the trade's id with `-B` or `-S`."""
    return f"{trade_id}-{side[0].upper()}"


def trade_date(trade_id: str) -> date:
    """Return the day of a trade, with which its id begins."""
    return date.fromisoformat(trade_id[:8])
