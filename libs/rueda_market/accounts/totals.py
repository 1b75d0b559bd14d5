"""Adding up postings by asset and date. On the log and on disk, the totals of one date are a `Position`."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal

from rueda_market.postings import Posting, cash, holding
from rueda_market.products import product_behind
from rueda_schemas.balances import Position
from rueda_schemas.events import Report


def total_by(day: date, postings: Iterable[Posting]) -> Decimal:
    """Return the sum of the postings that have settled by the end of a day."""
    return sum((posting.amount for posting in postings if (posting.settles or day) <= day), Decimal(0))


def reversal_of(postings: Iterable[Posting]) -> list[Posting]:
    """Return the postings that undo these."""
    return [posting._replace(amount=-posting.amount) for posting in postings]


def postings_of(report: Report) -> list[Posting]:
    """Return what a report does to its account. A fill posts what its product says, and an annulment undoes that."""
    if report.fill is None or report.symbol is None or report.side is None:
        return []
    postings = product_behind(report.fill).postings(report.symbol, report.side, report.fill)
    return reversal_of(postings) if report.status == "annulled" else postings


def postings_in(positions: Iterable[Position]) -> Iterator[Posting]:
    """Yield each amount of some positions as a posting."""
    for position in positions:
        for currency, amount in position.cash.items():
            yield Posting(position.settles, cash(currency), amount)
        for symbol, quantity in position.holdings.items():
            yield Posting(position.settles, holding(symbol), Decimal(quantity))


def positions_of(postings: Iterable[Posting]) -> tuple[Position, ...]:
    """Add postings up into one position for each date."""
    return merged(
        Position(settles=settles, cash={asset.name: amount})
        if asset.is_cash
        else Position(settles=settles, holdings={asset.name: int(amount)})
        for settles, asset, amount, _ in postings
    )


def merged(positions: Iterable[Position], today: date = date.min) -> tuple[Position, ...]:
    """Add positions up into one for each date, in order. What has settled by `today` comes first, with no date."""
    by_date: dict[date, Position] = {}
    for position in positions:
        settles = position.settles if position.settles and position.settles > today else None
        total = by_date.setdefault(settles or date.min, Position(settles=settles))
        for currency, amount in position.cash.items():
            total.cash[currency] = total.cash.get(currency, 0) + amount
        for symbol, quantity in position.holdings.items():
            total.holdings[symbol] = total.holdings.get(symbol, 0) + quantity
    return tuple(by_date[day] for day in sorted(by_date))
