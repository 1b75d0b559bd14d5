"""One member's accounts, as any reader of `reports.<member>` can rebuild them from one day's events.

A balance (saldo) is what an account was given, plus the postings of its fills since. Several matchers write those
fills, each to its own partition, and partitions can be read in any order. So each matcher repeats the balance on its
partition, and only the fills that follow it there count.
"""

from collections.abc import Collection
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from msgspec import Struct

from rueda_market.accounts.reserves import Reserves
from rueda_market.accounts.totals import merged, positions_of, postings_in, postings_of, total_by
from rueda_market.money import exactly
from rueda_market.postings import Asset, Posting, holding
from rueda_schemas.balances import Balance, Position
from rueda_schemas.base import MAX_QUANTITY
from rueda_schemas.events import Report

MAX_CASH = Decimal(10**18)


def fault_of(position: Position) -> str | None:
    """Say why a position cannot be part of a balance, if it cannot. Only what is still to settle may be owed."""
    for _, asset, amount, _ in postings_in([position]):
        if not amount.is_finite() or not -MAX_CASH <= amount <= MAX_CASH or amount != round(amount, 2):
            return f"the amount of {asset.name} must be a number with at most two decimals, up to {MAX_CASH}"
        if amount < 0 and position.settles is None:
            return f"the settled amount of {asset.name} cannot be negative"
    if any(abs(quantity) > MAX_QUANTITY for quantity in position.holdings.values()):
        return f"a holding is limited to {MAX_QUANTITY}"
    return None


class Account(Struct):
    """An account that has been given a balance."""

    latest: Balance
    # What its fills have posted, by partition, for those that have sent the latest balance.
    moved: dict[int, tuple[Position, ...]] = {}

    @exactly()
    def positions(self, today: date) -> tuple[Position, ...]:
        """Return its balance: what has settled by `today`, and then what settles on each later date."""
        moved = (position for positions in self.moved.values() for position in positions)
        return merged([*(self.latest.given or ()), *moved], today)


class Shortfall(NamedTuple):
    """An order needs more of an asset than the account has free, from `day` on."""

    asset: Asset
    day: date
    needed: Decimal
    available: Decimal


class Ledger(dict[str, Account]):
    """The accounts that have been given a balance, by name. Whoever checks orders keeps their `reserves` here too."""

    def __init__(self) -> None:
        self.reserves: dict[str, Reserves] = {}

    @exactly()
    def apply(self, partition: int, event: Balance | Report) -> bool:
        """Take in an event of the member's reports, and return whether it changed its account's balance."""
        name = event.account or ""
        account = self.get(name)
        if isinstance(event, Balance):
            if account is None or event.number > account.latest.number:
                account = self[name] = Account(event)
            if event.number < account.latest.number:
                return False
            account.moved[partition] = event.moved
        elif account and event.fill and partition in account.moved:
            posted = positions_of(postings_of(event))
            account.moved[partition] = merged([*account.moved[partition], *posted], event.at.date())
        else:
            return False
        return True

    def checked(self, name: str) -> Account | None:
        """Return an account if its orders are checked, which they are not once its balance is taken away."""
        account = self.get(name)
        return account if account and account.latest.given is not None else None

    @exactly()
    def shortfall(self, name: str, wanted: list[Posting], tickers: Collection[str], today: date) -> Shortfall | None:
        """Say what a checked account lacks to cover a further reserve, or return None if it is covered.

        It is covered if the account, less its other reserves, does not go below zero on any date on which the reserve
        takes something. Later dates count too, since a trade that settles then may already rely on the money. The
        `tickers` are those of the order's security, which are all one holding.
        """
        free = [*postings_in(self[name].positions(today)), *self.reserves[name].postings()]
        for asset in sorted({posting.asset for posting in wanted}, key=lambda asset: asset.is_cash):
            alike = {asset} if asset.is_cash else {holding(ticker) for ticker in tickers}
            has = [posting for posting in free if posting.asset in alike]
            takes = [posting for posting in wanted if posting.asset == asset]
            days = sorted({posting.settles or today for posting in has + takes})
            needs = [Shortfall(asset, day, -total_by(day, takes), max(total_by(day, has), Decimal(0))) for day in days]
            worst = max(needs, key=lambda need: need.needed - need.available)
            if worst.needed > worst.available:
                return worst._replace(day=next(need.day for need in needs if need.needed > 0))
        return None
