"""What has not settled: how long a trade stays open, and each party's own side of it."""

from collections.abc import Iterator
from datetime import date
from typing import Any

from rueda_schemas.base import Side
from rueda_schemas.carried import UnsettledTrade
from rueda_schemas.events import AnnulledTerms, Fill, Party, Trade


def last_payment(terms: Trade | AnnulledTerms) -> date:
    """Return the last day on which a trade is open: its maturity if it has one, or else its settlement date."""
    return terms.maturity_date or terms.settlement_date


def sides_of(trade_id: str, terms: Trade | AnnulledTerms) -> Iterator[tuple[Side, Party, Fill]]:
    """Yield each side with its party and its fill, which does not name the other."""
    sides: tuple[tuple[Side, Party], ...] = (("buy", terms.buyer), ("sell", terms.seller))
    for side, party in sides:
        fill = Fill(
            trade_id=trade_id,
            price=terms.price,
            quantity=terms.quantity,
            amount=terms.amount,
            settlement_amount=terms.settlement_amount,
            currency=terms.currency,
            settlement_date=terms.settlement_date,
            fees=party.fees,
            maturity_date=terms.maturity_date,
            maturity_amount=terms.maturity_amount,
        )
        yield side, party, fill


def fills_of(trade: UnsettledTrade) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each party's name, with the fields of the `unsettled_fill` that it is sent."""
    about = {"id": None, "traded_at": trade.traded_at, "symbol": trade.symbol, "term": trade.term}
    for side, party, fill in sides_of(trade.trade_id, trade.terms):
        yield party.member, about | {"order": party.order, "account": party.account, "side": side, "terms": fill}
