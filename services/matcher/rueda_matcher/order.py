"""An order, and the sender that it belongs to."""

from datetime import date, datetime
from decimal import Decimal

from msgspec import Struct

from rueda_bus.machine import Stream
from rueda_matcher.book import Resting
from rueda_schemas.base import Side, TimeInForce
from rueda_schemas.log import Admission

AMENDMENTS_KEPT = 10


class SenderState(Struct, eq=False):
    """One sender in one symbol: its live orders, and the ids that it has used today."""

    name: str
    reports: Stream
    # Set only for a member that has a limit or is barred, so that the others pay for one test.
    restrictions: Admission | None
    # The most orders that it may have resting here, if it has such a limit.
    resting_limit: int | None
    orders: dict[str, "Order"] = {}
    used_ids: set[str] = set()


class History(Struct, omit_defaults=True, gc=False):
    """What the reports have told of a `gtd` order so far, kept for a reader that lacks earlier days' reports.

    `value` is the sum of price times quantity over its fills, in millionths, and `annulled` the quantity annulled.
    """

    value: int = 0
    annulled: int = 0
    amendments: tuple[str, ...] = ()
    trader: str | None = None

    def add_amendment(self, command_id: str) -> None:
        """Note the id of an amendment. Only the last `AMENDMENTS_KEPT` are kept."""
        self.amendments = (*self.amendments, command_id)[-AMENDMENTS_KEPT:]


class Order(Resting, eq=False):
    """A live order.

    `quantity` is its total, `filled` what has traded, and `leaves` what can still trade. `leaves` is `size`, the part
    in the book, plus whatever an oficialización holds. A market order has no `price`, and ranks at the furthest price
    that it accepts.
    """

    owner: SenderState
    id: str
    term: int
    side: Side
    price: Decimal | None
    quantity: int
    leaves: int
    tif: TimeInForce
    expires: date | None
    filled: int = 0
    # A cancelled order stays alive until its held quantity is resolved.
    withdrawn: bool = False
    # An annulment uses this to tell the order from an earlier one of the same id.
    first_filled: datetime | None = None
    history: History | None = None


class ClosingCrossOrders(dict[Order, None]):
    """The `cpx` orders that wait, unseen and in order of arrival, for the closing cross.

    It has `add` and `reduce` as a book does, so that amending and cancelling need not tell the two apart.
    """

    def add(self, order: Order) -> None:
        self[order] = None

    def reduce(self, order: Order, quantity: int) -> None:
        order.size -= quantity
        if not order.size:
            del self[order]
