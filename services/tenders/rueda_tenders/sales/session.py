"""The day's session of best-offer sales: publication, one negotiation after another, and the summary (art. 2a).

The session waits in `registration` until the offers are published, and in `publication` until negotiation begins. Then
each offer has its turn on the screens, in two stages. In `negotiation` bids only collect. At the minimum time the stage
becomes `awarding`: the waiting bids are filled by price and time, and each later one as it comes. The sale ends when it
is sold or at the maximum time, and the next begins at once.
"""

from datetime import datetime, timedelta

from msgspec.structs import replace

from rueda_bus.machine import NEVER
from rueda_market.money import divide_half_up, from_cents, from_units, to_units
from rueda_schemas.sales import SaleLevel, SaleList, SaleNegotiation, SaleOutcome, SaleResult, SaleSummary, SaleTotal
from rueda_tenders.awards import Dealer
from rueda_tenders.context import TendersContext
from rueda_tenders.state import Offer, RestingSaleBid, SaleSession

_SHOWN_BIDS = 10


def due(context: TendersContext) -> datetime:
    """Return when the session's present stage ends. With no offers, nothing is ever due."""
    session = context.state.sales
    if not session.offers:
        return NEVER
    if session.stage == "registration":
        return context.rules.sale_publication
    if session.stage == "publication":
        return context.rules.sale_negotiation
    award_at, ends_at = _times(context)
    return award_at if session.stage == "negotiation" else ends_at


def on_due(context: TendersContext) -> None:
    """Move the session on from the stage that has ended."""
    session = context.state.sales
    if session.stage == "registration":
        _publish(context)
    elif session.stage == "publication":
        _begin(context)
    elif session.stage == "negotiation":
        session.stage = "awarding"
        proceed(context)
    else:
        finish(context, session.offers[0])


def proceed(context: TendersContext) -> None:
    """Award what can be awarded of the sale on the screens, and then publish how it stands, or end it.

    Nothing is awarded before the minimum time. After it, a stoppage cancels the sale.
    """
    session = context.state.sales
    offer = session.offers[0]
    if session.stage == "awarding":
        if stoppage := context.stoppage(offer.public.symbol):
            finish(context, offer, stoppage)
            return
        dealer = Dealer(context, "sale", offer.instrument, offer.public.term, offer.stake)
        for bid in _waiting(offer):
            if quantity := min(bid.stake.quantity, left_of(offer)):
                offer.cents += dealer.deal(bid.stake, bid.price, quantity)
                offer.awards.append(SaleLevel(from_units(bid.price), quantity))
        if not left_of(offer):
            finish(context, offer)
            return
    award_at, ends_at = _times(context)
    best = tuple(SaleLevel(from_units(bid.price), bid.stake.quantity) for bid in _waiting(offer)[:_SHOWN_BIDS])
    left = left_of(offer)
    context.publish(SaleNegotiation, offer=offer.public, award_at=award_at, ends_at=ends_at, left=left, bids=best)


def finish(context: TendersContext, offer: Offer, cancelled: str | None = None) -> None:
    """End a published sale, and go on to the next or to the day's summary.

    `cancelled` says why, if the sale is cut short.
    """
    session, public, sold = context.state.sales, offer.public, offer.stake.filled
    outcome = "cancelled" if cancelled else _outcome(offer)
    amount = from_cents(offer.cents)
    facts = {"offer": public, "outcome": outcome, "sold": sold, "amount": amount}
    context.publish(SaleResult, **facts, awards=tuple(offer.awards), text=cancelled)
    text = f"sale {public.sale} ended {outcome.replace('_', ' ')}" + (f": {cancelled}" if cancelled else "")
    for stake in (offer.stake, *(bid.stake for bid in offer.bids)):
        context.release(stake, public.symbol, text, cancelled=bool(cancelled))
    value = sum(to_units(award.price) * award.quantity for award in offer.awards)
    average = from_units(divide_half_up(value, sold)) if sold else None
    prices = [award.price for award in offer.awards]
    highest, lowest = max(prices, default=None), min(prices, default=None)
    session.totals.append(SaleTotal(public, outcome, sold, amount, highest, lowest, average))
    if context.revised:
        context.state.ended_sales[public.sale] = None

    was_on_screen = offer is on_screen(context)
    session.offers = [other for other in session.offers if other is not offer]
    if not session.offers:
        # In the order of the numbers in their names, since one that was cancelled ended before its turn.
        totals = sorted(session.totals, key=lambda total: int(total.offer.sale.rpartition("-")[2]))
        context.publish(SaleSummary, date=context.day.date, sales=tuple(totals))
        context.state.sales = SaleSession()
    elif was_on_screen:
        _begin(context)


def on_screen(context: TendersContext) -> Offer | None:
    """Return the offer that is under negotiation, if there is one."""
    session = context.state.sales
    return session.offers[0] if session.stage in ("negotiation", "awarding") else None


def left_of(offer: Offer) -> int:
    return offer.stake.quantity - offer.stake.filled


def drop_member(context: TendersContext, member: str, why: str) -> None:
    """Take a removed member's offers and waiting bids out of the session."""
    session = context.state.sales
    # From the last, so that none of them comes on the screens on the way.
    for offer in [offer for offer in reversed(session.offers) if offer.stake.member == member]:
        if session.stage == "registration":
            session.offers.remove(offer)
            context.release(offer.stake, offer.public.symbol, why, cancelled=True)
        else:
            finish(context, offer, "its seller is no longer a member")
    current = on_screen(context)
    if current and (dropped := [bid for bid in _waiting(current) if bid.stake.member == member]):
        for bid in dropped:
            current.bids.remove(bid)
            context.release(bid.stake, current.public.symbol, why, cancelled=True)
        proceed(context)


def _publish(context: TendersContext) -> None:
    """Publish the offers in alphabetical order of symbol (LISTADO DE OFERTAS), and give each its public name."""
    session = context.state.sales
    session.stage = "publication"
    session.offers.sort(key=lambda offer: offer.public.symbol.upper())
    for number, offer in enumerate(session.offers, 1):
        offer.public = replace(offer.public, sale=f"{context.day.date:%Y%m%d}-{number}")
        text = f"published as sale {offer.public.sale}"
        context.tell(offer.stake, offer.public.symbol, "amended", leaves=offer.stake.quantity, text=text)
        if offer.notice:
            context.alert(f"{offer.stake.member} offers sale {offer.public.sale} under its notice {offer.notice!r}")
    offers = tuple(offer.public for offer in session.offers)
    context.publish(SaleList, date=context.day.date, negotiation_from=context.rules.sale_negotiation, offers=offers)


def _begin(context: TendersContext) -> None:
    """Put the first offer on the screens."""
    context.state.sales.stage = "negotiation"
    context.state.sales.began = context.now
    proceed(context)


def _outcome(offer: Offer) -> SaleOutcome:
    if not left_of(offer):
        return "sold"
    return "partly_sold" if offer.stake.filled else "deserted"


def _times(context: TendersContext) -> tuple[datetime, datetime]:
    """Return the minimum and the maximum time of the sale on the screens."""
    began, rules = context.state.sales.began or context.now, context.rules
    return began + timedelta(seconds=rules.sale_min_seconds), began + timedelta(seconds=rules.sale_max_seconds)


def _waiting(offer: Offer) -> list[RestingSaleBid]:
    """Return the bids that have won nothing yet, by price and then time."""
    return sorted((bid for bid in offer.bids if not bid.stake.filled), key=lambda bid: -bid.price)
