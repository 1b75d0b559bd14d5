"""Sales and tenders as the topic `tender-events` tells them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime

from rueda_schemas import sales, tenders


@dataclass
class TenderRecord:
    """One tender, as its events have told it so far.

    `sealed` is the firm bids, `listed` the LISTADO DE OFERTAS, and `allotments` the LISTADO DE ADJUDICACION.
    """

    call: tenders.TenderCalled
    period: tenders.TenderPeriod | None = None
    sealed: list[tenders.SealedBid] = field(default_factory=list)
    listed: list[tenders.OpenedBid] = field(default_factory=list)
    opened: tenders.TenderOpened | None = None
    allotments: list[tenders.Allotment] = field(default_factory=list)
    result: tenders.TenderResult | None = None
    events: list[tenders.TenderEvent] = field(default_factory=list, repr=False)

    @property
    def stage(self) -> tenders.Period | tenders.TenderOutcome:
        """The period that the tender is in, or its outcome once it has ended."""
        if self.result:
            return self.result.outcome
        if self.opened:
            return "award"
        return self.period.period if self.period else "publication"

    @property
    def until(self) -> datetime | None:
        """When the present period ends, or None once the tender has ended."""
        if self.result:
            return None
        # After the opening, only the end of a stoppage announces a period.
        resumed = self.period is not None and self.period.period == "award"
        if self.opened and not resumed:
            return self.opened.until
        return self.period.until if self.period else self.call.terms.bids_from

    def add(self, event: tenders.TenderEvent) -> None:
        self.events.append(event)
        match event:
            case tenders.TenderPeriod():
                self.period = event
            case tenders.SealedBids():
                self.sealed += event.bids
            case tenders.OpenedBids():
                self.listed += event.bids
            case tenders.TenderOpened():
                self.opened = event
            case tenders.Allotments():
                self.allotments += event.allotments
            case tenders.TenderResult():
                self.result = event


@dataclass
class SalesRecord:
    """One day's best-offer sales. `negotiation` is the sale on the screens, and `results` are by sale."""

    listing: sales.SaleList
    negotiation: sales.SaleNegotiation | None = None
    results: dict[str, sales.SaleResult] = field(default_factory=dict)
    summary: sales.SaleSummary | None = None

    def add(self, event: sales.SaleEvent) -> None:
        match event:
            case sales.SaleNegotiation():
                self.negotiation = event
            case sales.SaleResult():
                self.results[event.offer.sale] = event
                if self.negotiation and self.negotiation.offer.sale == event.offer.sale:
                    self.negotiation = None
            case sales.SaleSummary():
                self.summary = event


class PublicRecord:
    """Every tender whose call was among the events added, and the latest day's sales. Other events are ignored.

    Each day repeats the events of every open tender, wrapped in `CarriedTender`. They count only for a tender whose
    call was missed.
    """

    def __init__(self, events: Iterable[object] = ()) -> None:
        self.tenders: dict[str, TenderRecord] = {}
        self.sales: SalesRecord | None = None
        # The tender that is being learnt from its repeated events.
        self._learning: str | None = None
        for event in events:
            self.add(event)

    def add(self, event: object) -> None:
        if isinstance(event, tenders.CarriedTender):
            if isinstance(event.event, tenders.TenderCalled):
                self._learning = None if event.tender in self.tenders else event.tender
            if event.tender == self._learning:
                self.add(event.event)
        elif isinstance(event, tenders.TenderCalled):
            self.tenders[event.tender] = TenderRecord(event)
        elif isinstance(event, sales.SaleList):
            self.sales = SalesRecord(event)
        if isinstance(event, tenders.TenderEvent) and event.tender in self.tenders:
            self.tenders[event.tender].add(event)
        elif isinstance(event, sales.SaleEvent) and self.sales:
            self.sales.add(event)
