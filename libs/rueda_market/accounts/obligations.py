"""A member's obligations (obligaciones): the postings of its accounts, added up for clearing."""

from decimal import Decimal

from msgspec import Struct

from rueda_market.postings import Posting

ZERO = Decimal("0.00")


class Obligation(Struct):
    """What a member delivers, receives and pays on one date. A positive net figure is owed to the member."""

    bought: int = 0
    sold: int = 0
    paid: Decimal = ZERO
    received: Decimal = ZERO
    fees: Decimal = ZERO

    def post(self, posting: Posting, sign: int) -> None:
        """Add a trade's posting. With `sign` -1 it is annulled, and comes off the column that it was added to."""
        amount = sign * abs(posting.amount)
        if posting.is_fee:
            self.fees += amount
        elif posting.asset.is_cash and posting.amount > 0:
            self.received += amount
        elif posting.asset.is_cash:
            self.paid += amount
        elif posting.amount > 0:
            self.bought += int(amount)
        else:
            self.sold += int(amount)

    @property
    def net_quantity(self) -> int:
        return self.bought - self.sold

    @property
    def net_cash(self) -> Decimal:
        return self.received - self.paid - self.fees
