"""Each party's side of a trade, which is what contract notes and obligations are made of."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from rueda_schemas import Annulment, Fill, Report, Side, Trade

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


def legs_of(events: Iterable[Trade | Annulment]) -> Iterator[Leg]:
    for event in events:
        t, sign, interest = (
            (event, 1, event.accrued_interest or ZERO) if isinstance(event, Trade) else (event.terms, -1, None)
        )
        if t is None:
            continue
        money = (t.price, t.quantity, t.amount, t.settlement_amount, t.currency, t.settlement_date)
        sides: tuple[Side, ...] = ("buy", "sell")
        for side, party in zip(sides, (t.buyer, t.seller), strict=True):
            fill = Fill(event.trade_id, *money, party.fees, t.maturity_date, t.maturity_amount)
            yield Leg(
                event.at, party.member, party.account, party.order, side, event.symbol, event.term, fill, sign, interest
            )


def own_legs(member: str, reports: Iterable[object]) -> Iterator[Leg]:
    """From a member's own reports, which do not split out accrued interest."""
    for r in reports:
        if isinstance(r, Report) and r.fill and r.side and r.symbol and r.term is not None:
            sign = -1 if r.status == "annulled" else 1
            yield Leg(r.at, member, r.account or "", r.order or "", r.side, r.symbol, r.term, r.fill, sign)


def standing(legs: Iterable[Leg]) -> list[Leg]:
    """A trade and its annulment cancel out where both are there."""
    legs = sorted(legs, key=lambda leg: leg.at)
    made, void = ({leg.fill.trade_id for leg in legs if leg.sign == sign} for sign in (1, -1))
    both = made & void
    return [leg for leg in legs if leg.fill.trade_id not in both]
