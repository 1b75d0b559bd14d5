"""Announcing again what is carried over from earlier days: the open tenders, and the awards that have not settled."""

from datetime import datetime

from msgspec import convert
from msgspec.structs import replace

from rueda_market.unsettled import fills_of
from rueda_schemas import tenders, topics
from rueda_schemas.carried import UnsettledFill, UnsettledTrade
from rueda_schemas.events import AnnulledTerms
from rueda_tenders.context import TendersContext
from rueda_tenders.sealed.periods import pages
from rueda_tenders.state import Tender


def restate(context: TendersContext) -> None:
    """Repeat the events of every published tender that is still open, and announce the unsettled awards."""
    for name, tender in context.state.tenders.items():
        if tender.period == "registration":
            continue
        story = tender.published or _retold(tender, context.now)
        if context.keeps_history:
            tender.published = story
        for event in story:
            context.emit(topics.TENDER_EVENTS, tenders.CarriedTender, tender=name, event=event)
    _restate_awards(context)


def _restate_awards(context: TendersContext) -> None:
    """Announce each unsettled award: whole to clearing, and to each party its own side."""
    for_clearing = context.outbox.stream(topics.UNSETTLED_AWARDS)
    for award in context.state.unsettled:
        trade = UnsettledTrade(
            for_clearing.next_seq(),
            context.now,
            trade_id=award.trade_id,
            traded_at=award.at,
            symbol=award.symbol,
            term=award.term,
            terms=convert(award, AnnulledTerms, from_attributes=True),
            accrued_interest=award.accrued_interest,
        )
        context.outbox.pending.append((for_clearing, trade))
        for member, fields in fills_of(trade):
            context.emit(topics.reports_of(member), UnsettledFill, topics.TENDERS_PARTITION, **fields)


def _retold(tender: Tender, now: datetime) -> list[tenders.TenderEvent]:
    """Make up the events that tell how a tender stands, for one called before revision 3, whose own were not kept.

    They were never on a stream, so their `seq` is 0.
    """
    call = tender.call
    story: list[tenders.TenderEvent] = [replace(call, at=call.terms.publish_at or call.at)]
    if tender.period == "bidding":
        story.append(tenders.TenderPeriod(0, now, call.tender, "bidding", tender.until))
    elif tender.period in ("opening", "award"):
        firm = [entered.public for entered in tender.bids.values()]
        story += [tenders.SealedBids(0, now, call.tender, page) for page in pages(firm)]
        story += [tenders.OpenedBids(0, now, call.tender, page) for page in pages(tender.listed)]
        story.append(tenders.TenderPeriod(0, now, call.tender, tender.period, tender.until, len(firm)))
    return story
