"""Adding up an account's cash and holdings, by settlement date."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal

from msgspec import Struct

from rueda_market.money import exactly
from rueda_schemas.balances import Balance, Position
from rueda_schemas.base import MAX_QUANTITY
from rueda_schemas.events import Report

MAX_CASH = Decimal(10**18)


def fault_of(position: Position) -> str | None:
    """Says why it cannot be part of a balance. Only what is still to settle may be owed."""
    for name, amount in [*position.cash.items(), *((each, Decimal(n)) for each, n in position.holdings.items())]:
        if not amount.is_finite() or not -MAX_CASH <= amount <= MAX_CASH or amount != round(amount, 2):
            return f"the amount of {name} must be a number with at most two decimals, up to {MAX_CASH}"
        if amount < 0 and position.settles is None:
            return f"the settled amount of {name} cannot be negative"
    if any(abs(quantity) > MAX_QUANTITY for quantity in position.holdings.values()):
        return f"a holding is limited to {MAX_QUANTITY}"
    return None


def movements(report: Report) -> list[Position]:
    """What a fill, or its annulment, does to its account."""
    fill = report.fill
    if fill is None or report.symbol is None:
        return []
    sign, way = -1 if report.status == "annulled" else 1, 1 if report.side == "buy" else -1
    fees = sum((fill.fees or {}).values())
    if fill.maturity_amount is not None:
        return [
            Position(settles=fill.settlement_date, cash={fill.currency: sign * (way * fill.settlement_amount - fees)}),
            Position(settles=fill.maturity_date, cash={fill.currency: -sign * way * fill.maturity_amount}),
        ]
    paid = way * fill.settlement_amount + fees
    holdings = {report.symbol: sign * way * fill.quantity}
    return [Position(settles=fill.settlement_date, cash={fill.currency: -sign * paid}, holdings=holdings)]


def merged(positions: Iterable[Position], today: date = date.min) -> tuple[Position, ...]:
    """One for each date, in order. What has settled by `today` comes first, with no date."""
    by_date: dict[date, Position] = {}
    for each in positions:
        settles = each.settles if each.settles and each.settles > today else None
        total = by_date.setdefault(settles or date.min, Position(settles=settles))
        for currency, amount in each.cash.items():
            total.cash[currency] = total.cash.get(currency, 0) + amount
        for symbol, quantity in each.holdings.items():
            total.holdings[symbol] = total.holdings.get(symbol, 0) + quantity
    return tuple(by_date[day] for day in sorted(by_date))


class Account(Struct):
    """A balance as a reader of `reports.<member>` knows it. Partitions may be read in any order."""

    latest: Balance
    # By partition, for those that have sent the latest balance.
    moved: dict[int, tuple[Position, ...]] = {}

    @exactly()
    def positions(self, today: date) -> tuple[Position, ...]:
        return merged([*(self.latest.given or ()), *(each for own in self.moved.values() for each in own)], today)


class Ledger(dict[str, Account]):
    """One member's accounts."""

    def apply(self, partition: int, event: Balance | Report) -> str | None:
        """Gives the account that it changed, if any."""
        account = self.get(name := event.account or "")
        if isinstance(event, Balance):
            if account is None or event.number > account.latest.number:
                account = self[name] = Account(event)
            if event.number == account.latest.number:
                account.moved[partition] = event.moved
                return name
        elif account and event.fill and partition in account.moved:
            with exactly():
                account.moved[partition] = merged([*account.moved[partition], *movements(event)], event.at.date())
            return name
        return None

    def checked(self, name: str) -> Account | None:
        account = self.get(name)
        return account if account and account.latest.given is not None else None
