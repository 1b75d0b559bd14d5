"""Each party's side of a trade, which is what contract notes and obligations are made of."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from rueda_market.unsettled import sides_of
from rueda_schemas import Annulment, Fill, Report, Side, Trade
from rueda_schemas.carried import UnsettledFill, UnsettledTrade

ZERO = Decimal("0.00")


class Leg(NamedTuple):
    """That of an annulment has `sign` -1, and reverses the trade's."""

    at: datetime
    member: str
    account: str
    order: str
    side: Side
    symbol: str
    term: int
    fill: Fill
    sign: int = 1
    accrued_interest: Decimal | None = None

    @property
    def fees(self) -> Decimal:
        return self.sign * sum((self.fill.fees or {}).values(), ZERO)

    @property
    def due(self) -> Decimal:
        return self.sign * self.fill.settlement_amount

    @property
    def pays(self) -> bool:
        """The buyer does, but in a caución the seller lends."""
        return (self.side == "buy") == (self.fill.maturity_date is None)

    @property
    def quantity(self) -> int:
        return self.sign * self.fill.quantity


def legs_of(events: Iterable[Trade | Annulment | UnsettledTrade]) -> Iterator[Leg]:
    for event in events:
        terms = event if isinstance(event, Trade) else event.terms
        if terms is None:
            continue
        at = event.traded_at if isinstance(event, UnsettledTrade) else event.at
        for side, party, fill in sides_of(event.trade_id, terms):
            leg = Leg(at, party.member, party.account, party.order, side, event.symbol, event.term, fill)
            if isinstance(event, Annulment):
                yield leg._replace(sign=-1)
            else:
                yield leg._replace(accrued_interest=event.accrued_interest or ZERO)


def own_legs(member: str, reports: Iterable[object]) -> Iterator[Leg]:
    """From a member's own reports, which do not split out accrued interest."""
    for r in reports:
        if isinstance(r, Report) and r.fill and r.side and r.symbol and r.term is not None:
            sign = -1 if r.status == "annulled" else 1
            yield Leg(r.at, member, r.account or "", r.order or "", r.side, r.symbol, r.term, r.fill, sign)


def carried_legs(member: str, reports: Iterable[object]) -> Iterator[Leg]:
    """From what a member's reports announce of its earlier days' trades."""
    for r in reports:
        if isinstance(r, UnsettledFill):
            yield Leg(r.traded_at, member, r.account, r.order, r.side, r.symbol, r.term, r.terms)


def standing(legs: Iterable[Leg]) -> list[Leg]:
    """A trade and its annulment cancel out where both are there."""
    legs = sorted(legs, key=lambda leg: leg.at)
    made, void = ({leg.fill.trade_id for leg in legs if leg.sign == sign} for sign in (1, -1))
    both = made & void
    return [leg for leg in legs if leg.fill.trade_id not in both]
