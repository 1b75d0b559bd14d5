"""What is carried over from earlier days. It is announced again as each day begins, so that a reader needs no other.

None of it is news: a reader that has followed the log from its start can pass over all of these. Those that go to
`reports.<member>` have a null `id`, as does any report that answers no command.
"""

from datetime import date
from decimal import Decimal

from rueda_schemas.base import Event, Instant, Side
from rueda_schemas.events import AnnulledTerms, Fill


class CarriedOrder(Event, tag="carried_order", kw_only=True):
    """A `gtd` order as it stands when a day begins.

    `quantity` and `filled` still count the `annulled` quantity, as its reports do. `value` is the sum of price times
    quantity over its fills that stand. `amendments` has the ids of its last ten amendments.
    """

    id: str | None
    order: str
    symbol: str
    term: int
    account: str
    side: Side
    price: Decimal | None
    quantity: int
    filled: int
    leaves: int
    expires: date
    value: Decimal
    annulled: int = 0
    amendments: tuple[str, ...] = ()
    display_quantity: int | None = None
    trader: str | None = None


class UnsettledTrade(Event, tag="unsettled_trade", kw_only=True):
    """An earlier day's trade that stands, and that settles or matures today or later. It is not to be booked again."""

    trade_id: str
    traded_at: Instant
    symbol: str
    term: int
    terms: AnnulledTerms
    accrued_interest: Decimal | None = None


class UnsettledFill(Event, tag="unsettled_fill", kw_only=True):
    """A member's own side of an `unsettled_trade`.

    Its figures are in `terms` and not in `fill`, so that no reader takes it for a new trade.
    """

    id: str | None
    traded_at: Instant
    order: str
    symbol: str
    term: int
    account: str
    side: Side
    terms: Fill
