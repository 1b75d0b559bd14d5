"""Best-offer sales and tenders, from their public events."""

from collections import Counter
from datetime import date, timedelta
from decimal import Decimal
from itertools import accumulate
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from rueda_console.host import Host
from rueda_console.sources.base import Offsets, Source, day_starts
from rueda_market.tenders.public_record import PublicRecord, TenderRecord
from rueda_schemas import topics

ROWS = 500
# A tender's four periods take at most 90 days each.
_LONGEST_TENDER = timedelta(days=360)
_FINISHED_KEPT = 30
_CURVE_STEPS = 400


class Offerings(Source):
    """The latest day's sales, the tenders that are under way, and the last few that have finished."""

    def __init__(self, host: Host, today: date) -> None:
        super().__init__(host)
        self._since = today - _LONGEST_TENDER
        self.record = PublicRecord()

    async def starts(self, consumer: AIOKafkaConsumer) -> Offsets:
        return await day_starts(consumer, [topics.TENDER_EVENTS], self._since)

    def take(self, where: TopicPartition, records: list[ConsumerRecord]) -> None:
        """Apply a batch without its sealed bids, which are most of the topic and have nothing to show."""
        super().take(where, [record for record in records if not record.value.startswith(b'{"type":"sealed_bids"')])

    def apply(self, where: TopicPartition, event: Any) -> None:
        tenders = self.record.tenders
        known = len(tenders)
        self.record.add(event)
        if len(tenders) > known:
            finished = [name for name, tender in tenders.items() if tender.result]
            for name in finished[:-_FINISHED_KEPT]:
                del tenders[name]

    def panel(self) -> dict[str, Any]:
        """Return the sales, and a line for each tender with the latest first."""
        sales = self.record.sales
        return {
            "list": sales.listing if sales else None,
            "negotiation": sales.negotiation if sales else None,
            "results": sales.results if sales else {},
            "tenders": [_summary(tender) for tender in reversed(self.record.tenders.values())],
        }


def tender_detail(tender: TenderRecord) -> dict[str, Any]:
    """Return the panel of the tender that a page has chosen: its opened bids, its allotments and its demand curve."""
    return {
        "tender": tender.call.tender,
        "demand": tender.opened.demand if tender.opened else None,
        "bids": tender.listed[:ROWS],
        "bid_count": len(tender.listed),
        "allotments": tender.allotments[:ROWS],
        "allotment_count": len(tender.allotments),
        "curve": _demand_curve(tender),
    }


def _summary(tender: TenderRecord) -> dict[str, Any]:
    call = tender.call
    about = {"tender": call.tender, "issuer": call.issuer, "terms": call.terms, "currency": call.currency}
    sealed = tender.period.bids if tender.period else None
    return about | {"period": tender.stage, "until": tender.until, "sealed": sealed, "result": tender.result}


def _demand_curve(tender: TenderRecord) -> list[tuple[Decimal, int]]:
    """Return each limit in rank order, with all that was bid at it or better."""
    sizes: Counter[Decimal] = Counter()
    for bid in tender.listed:
        if bid.void is None and bid.limit is not None and bid.quantity:
            sizes[bid.limit] += bid.quantity
    steps = list(zip(sizes, accumulate(sizes.values()), strict=True))
    # A long curve is thinned out evenly, in such a way that its last step, the whole demand, stays.
    stride = len(steps) // _CURVE_STEPS + 1
    return steps[(len(steps) - 1) % stride :: stride]
