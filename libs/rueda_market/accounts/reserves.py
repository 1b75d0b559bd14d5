"""What live orders could still take from an account.

An order may trade or not, so the account cannot count on what it would bring, and must be ready for what it would take.
Its reserve is therefore the postings of a fill of all that is left, cut off wherever their running total is above zero.
A purchase reserves cash, and a sale the holding. A lender reserves the principal until it is repaid, and a borrower the
interest from the maturity on. None of that is written here: it follows from each product's postings.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from rueda_market.accounts.totals import reversal_of, total_by
from rueda_market.money import exactly, from_cents, to_units
from rueda_market.postings import Asset, Posting
from rueda_market.products import Product
from rueda_market.settlement import accrual, fees_due
from rueda_schemas.base import Side
from rueda_schemas.events import Fill
from rueda_schemas.reference import Day


class Reserves:
    """The reserves of one account's live orders, and their running total."""

    def __init__(self) -> None:
        self.by_order: dict[str, list[Posting]] = {}
        self._totals: defaultdict[tuple[date | None, Asset], Decimal] = defaultdict(Decimal)

    def postings(self) -> list[Posting]:
        """Return what all the orders reserve, as one posting for each date and asset that has any."""
        return [Posting(settles, asset, amount) for (settles, asset), amount in self._totals.items() if amount]

    @exactly()
    def hold(self, order: str, reserve: list[Posting]) -> None:
        """Set an order's reserve, in place of the one that it had. An empty one releases it."""
        for posting in [*reversal_of(self.by_order.pop(order, ())), *reserve]:
            self._totals[posting.settles, posting.asset] += posting.amount
        if reserve:
            self.by_order[order] = reserve


def postings_if_filled(
    product: Product, day: Day, term: int, side: Side, price: Decimal, quantity: int
) -> list[Posting]:
    """Return what an order would post if it traded in one piece on that day."""
    instrument = product.instrument
    # A `gtd` order can outlast its book's last open day, and still holds its reserve.
    settles = product.settlement_date(day, term) or day.date
    accrued = accrual(instrument.bond, settles) if instrument.bond else None
    amounts = product.amounts(to_units(price), quantity, day.date, term, accrued)
    fill = Fill(
        trade_id="",
        price=price,
        quantity=quantity,
        amount=from_cents(amounts.cents),
        settlement_amount=from_cents(amounts.settlement_cents),
        currency=instrument.currency,
        settlement_date=settles,
        fees=fees_due(instrument.fees, side, amounts.settlement_cents),
        maturity_date=amounts.maturity_date,
        maturity_amount=amounts.maturity_amount,
    )
    return product.postings(instrument.symbol, side, fill)


def reserve_for(outcomes: Sequence[list[Posting]]) -> list[Posting]:
    """Return the reserve of an order that will post one of some outcomes, or nothing.

    For each asset and date, it adds up to the lowest running total of any outcome.
    """
    reserve = []
    for asset in dict.fromkeys(posting.asset for outcome in outcomes for posting in outcome):
        of_asset = [[posting for posting in outcome if posting.asset == asset] for outcome in outcomes]
        reserved = Decimal(0)
        for day in sorted({posting.settles for outcome in of_asset for posting in outcome if posting.settles}):
            lowest = min(Decimal(0), *(total_by(day, outcome) for outcome in of_asset))
            if lowest != reserved:
                reserve.append(Posting(day, asset, lowest - reserved))
                reserved = lowest
    return reserve
