"""Each party's side of a trade, which is what contract notes and obligations are made of."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from rueda_market.accounts.obligations import ZERO
from rueda_market.postings import Posting
from rueda_market.products import product_behind
from rueda_market.unsettled import sides_of
from rueda_schemas import Annulment, Fill, Report, Side, Trade
from rueda_schemas.carried import UnsettledFill, UnsettledTrade


class Leg(NamedTuple):
    """One party's side of a trade. An annulment's has `sign` -1, and reverses the trade's."""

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

    def postings(self) -> list[Posting]:
        """Return what the trade posts to this side, before any annulment."""
        return product_behind(self.fill).postings(self.symbol, self.side, self.fill)


def legs_of(events: Iterable[Trade | Annulment | UnsettledTrade]) -> Iterator[Leg]:
    """Yield both sides of each trade or annulment. An annulment of revision 1 has no terms, and so gives none."""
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


def own_legs(member: str, events: Iterable[object]) -> Iterator[Leg]:
    """Yield a member's sides from its own reports, which do not split out accrued interest."""
    for report in events:
        if isinstance(report, Report) and report.fill and report.side and report.symbol and report.term is not None:
            whose = (member, report.account or "", report.order or "")
            sign = -1 if report.status == "annulled" else 1
            yield Leg(report.at, *whose, report.side, report.symbol, report.term, report.fill, sign)


def carried_legs(member: str, events: Iterable[object]) -> Iterator[Leg]:
    """Yield a member's sides of earlier days' trades, from what its reports announce as a day begins."""
    for fill in events:
        if isinstance(fill, UnsettledFill):
            yield Leg(fill.traded_at, member, fill.account, fill.order, fill.side, fill.symbol, fill.term, fill.terms)


def standing(legs: Iterable[Leg]) -> list[Leg]:
    """Return legs in order of time, less each trade that is there together with its annulment."""
    legs = sorted(legs, key=lambda leg: leg.at)
    made = {leg.fill.trade_id for leg in legs if leg.sign > 0}
    both = {leg.fill.trade_id for leg in legs if leg.sign < 0} & made
    return [leg for leg in legs if leg.fill.trade_id not in both]
