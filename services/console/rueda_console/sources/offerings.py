"""Best-offer sales and tenders, from their public events."""

from collections import defaultdict
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from rueda_bus.connection import Connection
from rueda_console.sources.base import Offsets, Source, day_starts
from rueda_market.tenders.public_record import CatchUp
from rueda_schemas import topics
from rueda_schemas.sales import SaleList, SaleNegotiation, SaleResult
from rueda_schemas.tenders import (
    Allotment,
    Allotments,
    OpenedBid,
    OpenedBids,
    TenderCalled,
    TenderOpened,
    TenderPeriod,
    TenderResult,
)

ROWS = 500
# Its four periods take at most 90 days each.
_LONGEST_TENDER = timedelta(days=360)
_FINISHED_KEPT = 30
_CURVE_STEPS = 400


class Tender:
    def __init__(self, call: TenderCalled) -> None:
        self.call = call
        self.period, self.until = "publication", call.terms.bids_from
        self.sealed: int | None = None
        self.opened: TenderOpened | None = None
        self.result: TenderResult | None = None
        self.bids: list[OpenedBid] = []
        self.allotments: list[Allotment] = []

    def add(self, event: object) -> None:
        match event:
            case TenderPeriod():
                self.period, self.until, self.sealed = event.period, event.until, event.bids
            case OpenedBids():
                self.bids += event.bids
            case TenderOpened():
                self.period, self.until, self.opened = "award", event.until, event
            case Allotments():
                self.allotments += event.allotments
            case TenderResult():
                self.period, self.until, self.result = event.outcome, None, event

    def summary(self) -> dict[str, Any]:
        call = self.call
        about = {"tender": call.tender, "issuer": call.issuer, "terms": call.terms, "currency": call.currency}
        return about | {"period": self.period, "until": self.until, "sealed": self.sealed, "result": self.result}

    def detail(self) -> dict[str, Any]:
        return {
            "tender": self.call.tender,
            "demand": self.opened and self.opened.demand,
            "bids": self.bids[:ROWS],
            "bid_count": len(self.bids),
            "allotments": self.allotments[:ROWS],
            "allotment_count": len(self.allotments),
            "curve": self._curve(),
        }

    def _curve(self) -> list[tuple[Decimal, int]]:
        """Each limit in rank order, with all that was bid at it or better. A long one is thinned out evenly."""
        sizes: defaultdict[Decimal, int] = defaultdict(int)
        for bid in self.bids:
            if bid.void is None and bid.limit is not None and bid.quantity:
                sizes[bid.limit] += bid.quantity
        steps, total = [], 0
        for limit, size in sizes.items():
            total += size
            steps.append((limit, total))
        return steps[:: -(len(steps) // _CURVE_STEPS + 1)][::-1]


class Offerings(Source):
    def __init__(self, connection: Connection, today: date) -> None:
        super().__init__(connection)
        self._since = today - _LONGEST_TENDER
        self.tenders: dict[str, Tender] = {}
        self._catch_up = CatchUp(self.tenders)
        self._list: SaleList | None = None
        self._negotiation: SaleNegotiation | None = None
        self._results: dict[str, SaleResult] = {}

    async def starts(self, consumer: AIOKafkaConsumer) -> Offsets:
        return await day_starts(consumer, [topics.TENDER_EVENTS], self._since)

    def take(self, where: TopicPartition, records: list[ConsumerRecord]) -> None:
        # They are most of the topic, and there is nothing in them to show.
        super().take(where, [each for each in records if not each.value.startswith(b'{"type":"sealed_bids"')])

    def apply(self, where: TopicPartition, event: Any) -> None:
        event = self._catch_up(event)
        match event:
            case SaleList():
                self._list, self._negotiation, self._results = event, None, {}
            case SaleNegotiation():
                self._negotiation = event
            case SaleResult():
                self._results[event.offer.sale] = event
                if self._negotiation and self._negotiation.offer.sale == event.offer.sale:
                    self._negotiation = None
            case TenderCalled():
                self.tenders[event.tender] = Tender(event)
                for name in [name for name, tender in self.tenders.items() if tender.result][:-_FINISHED_KEPT]:
                    del self.tenders[name]
            case _ if tender := self.tenders.get(getattr(event, "tender", "")):
                tender.add(event)

    def panel(self) -> dict[str, Any]:
        return {
            "list": self._list,
            "negotiation": self._negotiation,
            "results": self._results,
            "tenders": [tender.summary() for tender in reversed(self.tenders.values())],
        }
