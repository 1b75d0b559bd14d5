"""The day's session of best-offer sales: publication, one negotiation after another, and the summary (art. 2a)."""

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
    """After the minimum time, awards down the ranking. Then shows how the sale stands, or ends it."""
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
    context.publish(
        SaleNegotiation, offer=offer.public, award_at=award_at, ends_at=ends_at, left=left_of(offer), bids=best
    )


def finish(context: TendersContext, offer: Offer, cancelled: str | None = None) -> None:
    """Ends any published offer. `cancelled` says why, if its time had not come."""
    session, public, sold = context.state.sales, offer.public, offer.stake.filled
    outcome: SaleOutcome = "sold" if not left_of(offer) else "partly_sold" if sold else "deserted"
    if cancelled:
        outcome = "cancelled"
    amount, prices = from_cents(offer.cents), [award.price for award in offer.awards]
    facts = {"offer": public, "outcome": outcome, "sold": sold, "amount": amount}
    context.publish(SaleResult, **facts, awards=tuple(offer.awards), text=cancelled)
    text = f"sale {public.sale} ended {outcome.replace('_', ' ')}{f': {cancelled}' if cancelled else ''}"
    for stake in (offer.stake, *(bid.stake for bid in offer.bids)):
        context.release(stake, public.symbol, text, bool(cancelled))
    value = sum(to_units(award.price) * award.quantity for award in offer.awards)
    average = from_units(divide_half_up(value, sold)) if sold else None
    highest, lowest = max(prices, default=None), min(prices, default=None)
    session.totals.append(SaleTotal(public, outcome, sold, amount, highest, lowest, average))
    if context.revised:
        context.state.ended_sales[public.sale] = None

    was_on_screen = offer is on_screen(context)
    session.offers = [each for each in session.offers if each is not offer]
    if not session.offers:
        totals = sorted(session.totals, key=lambda total: int(total.offer.sale.rpartition("-")[2]))
        context.publish(SaleSummary, date=context.day.date, sales=tuple(totals))
        context.state.sales = SaleSession()
    elif was_on_screen:
        _begin(context)


def on_screen(context: TendersContext) -> Offer | None:
    session = context.state.sales
    return session.offers[0] if session.stage in ("negotiation", "awarding") else None


def left_of(offer: Offer) -> int:
    return offer.stake.quantity - offer.stake.filled


def drop_member(context: TendersContext, member: str, why: str) -> None:
    session = context.state.sales
    # From the last, so that none of them comes on the screens on the way.
    for offer in [each for each in reversed(session.offers) if each.stake.member == member]:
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
    context.state.sales.stage, context.state.sales.began = "negotiation", context.now
    proceed(context)


def _times(context: TendersContext) -> tuple[datetime, datetime]:
    began, rules = context.state.sales.began or context.now, context.rules
    return began + timedelta(seconds=rules.sale_min_seconds), began + timedelta(seconds=rules.sale_max_seconds)


def _waiting(offer: Offer) -> list[RestingSaleBid]:
    """By price, then time."""
    return sorted((bid for bid in offer.bids if not bid.stake.filled), key=lambda bid: -bid.price)
