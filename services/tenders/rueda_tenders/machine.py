"""The tenders service: best-offer sales and sealed tenders under CNV General Resolution 158.

One machine serves the whole venue. `sales/` has the day's session of sales, and `sealed/` the tenders, which can span
days. Both make their trades through `awards.py`.

Time comes only from the stamps on the log. The session of sales and each tender know when their next step is due, and
before an entry is applied every step that is due by then is taken, at its own time.

A command's handler checks it and takes it, or raises `Rejected`. What the command sets off, such as an award, is left
in `Answer.then`, so that the sender has its answer before any fill. The other entries keep the service's own copy of
what it needs of the venue: the day, the listings, the members, the halts and the closes.
"""

from collections.abc import Callable
from datetime import date, datetime
from typing import Any

from msgspec import json, to_builtins

from rueda_bus.machine import Service, require_known
from rueda_market.money import to_units
from rueda_market.rejections import Rejected
from rueda_schemas import log, sales, tenders, topics
from rueda_schemas.base import Command
from rueda_schemas.channels import tag_of
from rueda_schemas.day_end import PartitionCount
from rueda_schemas.officers import Halt, Resume
from rueda_schemas.supervision import Act
from rueda_schemas.tender_log import KeyedCall, ReceiptedBid, TenderRules, TendersEntry, VenueKey
from rueda_tenders import restating, stoppages
from rueda_tenders.context import Answer, TendersContext
from rueda_tenders.sales import bids, offers, session
from rueda_tenders.sealed import announcements, bidding, periods
from rueda_tenders.state import FORMAT, SaleSession, State

# A handler checks its command and takes it, and gives the answer with whatever must follow that.
_HANDLERS: dict[type[Command], Callable[..., Answer]] = {
    sales.OfferSale: offers.register,
    sales.ChangeSale: offers.change,
    sales.RemoveSale: offers.remove,
    sales.SaleBid: bids.place,
    sales.ImproveSaleBid: bids.improve,
    sales.CancelSale: bids.cancel,
    tenders.CallTender: announcements.register,
    tenders.ChangeTender: announcements.change,
    tenders.RemoveTender: announcements.remove,
    tenders.RegisterSigningKey: bidding.register_key,
    tenders.RevokeSigningKey: bidding.revoke_key,
    tenders.TenderBid: bidding.enter,
    tenders.WithdrawTenderBid: bidding.withdraw,
    tenders.OpenTender: periods.take_issuer_key,
    tenders.AwardTender: periods.award,
    tenders.DesertTender: periods.desert,
    tenders.CancelTender: periods.cancel,
}


class Tenders:
    """The state machine for all of a venue's sales and tenders. There is only one, so `partition` is not used."""

    def __init__(self, partition: int, state: bytes | None = None) -> None:
        if state is None:
            self.context = TendersContext(State(sales=SaleSession()))
        else:
            self.context = TendersContext(FORMAT.read("the tenders service's state", state, State))
        self.outbox = self.context.outbox
        self.next_due = self._earliest()

    def starts_day(self, message: log.Entry) -> date | None:
        return message.day.date if type(message) is log.DayStart else None

    def dump(self) -> bytes:
        self.context.state.numbering = self.outbox.numbering()
        return json.encode(self.context.state)

    def apply(self, message: log.Entry) -> None:
        context, state = self.context, self.context.state
        while self.next_due <= message.at:
            self._fire()
        context.now = message.at
        match message:
            case log.Clock():
                return
            case log.Submission(silent=True):
                self._follow_halt(message)
                stoppages.follow(context)
            case log.Submission():
                self._obey(message)
            case KeyedCall() | ReceiptedBid():
                self._obey(message.submission, message)
            case VenueKey():
                periods.take_venue_key(context, message)
                stoppages.follow(context)
            case log.DayStart():
                self._start_day(message)
            case TenderRules():
                state.rules = message
            case log.Listing():
                state.listings[message.instrument.symbol] = message
                stoppages.follow(context)
            case log.Admission():
                self._admit(message)
            case log.Close():
                self._learn_close(message)
            case log.TradeNumbers():
                state.trade_base = message.base
            case log.CountTrades():
                self._count_trades()
            case log.Restate():
                restating.restate(context)
        self.next_due = self._earliest()

    def _start_day(self, start: log.DayStart) -> None:
        """Begin a day: forget yesterday's ids and counts, the awards that have settled, and removed symbols."""
        require_known(start)
        state = self.context.state
        state.day = start.day
        state.used_ids, state.trade_counts, state.ended_sales = {}, {}, {}
        state.trade_base = 0
        state.unsettled = [award for award in state.unsettled if award.settlement_date >= start.day.date]
        for symbol in [symbol for symbol, listing in state.listings.items() if listing.standing == "removed"]:
            for known in (state.listings, state.closes, state.halted):
                known.pop(symbol, None)

    def _count_trades(self) -> None:
        """Publish how many trades the service made today, and its last `seq` for them, for the day's end."""
        context, trades = self.context, self.outbox.stream(topics.TENDER_TRADES)
        where = {"trade_topic": trades.topic, "partition": trades.partition, "last_seq": trades.seq}
        count = sum(context.state.trade_counts.values())
        context.emit(topics.TENDER_KEYS, PartitionCount, date=context.day.date, trades=count, **where)

    def _earliest(self) -> datetime:
        """Return when the next step of the sales or of any tender is due."""
        return min([session.due(self.context), *(tender.until for tender in self.context.state.tenders.values())])

    def _fire(self) -> None:
        """Take the one step that is due next. At equal times the sales go before the tenders."""
        context = self.context
        context.now = self.next_due
        if session.due(context) == context.now:
            session.on_due(context)
        else:
            tender = next(tender for tender in context.state.tenders.values() if tender.until == context.now)
            periods.on_due(context, tender)
        self.next_due = self._earliest()

    def _obey(self, submission: log.Submission[Any], *additions: log.Entry) -> None:
        """Carry out a command and answer it. `additions` pass to the handler any keys or receipt from the gateway."""
        context, sender, command = self.context, submission.sender, submission.command
        about = {"id": command.id, "symbol": getattr(command, "symbol", None), "command": tag_of(type(command))}
        # An id is used once a day in each symbol. Before revision 1 it was once a day in all.
        key = f"{sender} {command.id}"
        if about["symbol"] is not None and context.revised:
            key = f"{sender}:{about['symbol']!r} {command.id}"
        try:
            if key in context.state.used_ids:
                raise Rejected("duplicate_id", f"id {command.id!r} was already used today; this repeat changed nothing")
            context.state.used_ids[key] = None
            if submission.refusal is not None:
                raise Rejected(submission.refusal.reason, submission.refusal.text)
            answer = _HANDLERS[type(command)](context, sender, command, *additions)
        except Rejected as rejected:
            why = {"reason": rejected.reason, "text": rejected.text}
            context.report(sender, "rejected", **about, **why)
            self._record(submission, outcome="refused", **why)
            return
        facts = {"order": answer.order, "leaves": answer.leaves, "text": answer.text, "receipt": answer.receipt}
        context.report(sender, answer.status, **about, **facts)
        self._record(submission, outcome="done")
        if answer.then is not None:
            answer.then()

    def _record(self, submission: log.Submission[Any], **result: Any) -> None:
        """Put an officer's command on record. A member's is not, since it may hold what no one else is to know yet."""
        if submission.officer:
            fields = {"by": submission.sender, "command": to_builtins(submission.command), **result}
            self.context.emit(topics.SUPERVISION, Act, topics.TENDERS_PARTITION, **fields)

    def _follow_halt(self, submission: log.Submission[Halt | Resume]) -> None:
        """Note a halt or its end, which the matcher answers. Here as there, a repeated id changes nothing."""
        state, command = self.context.state, submission.command
        key = f"{submission.sender}/{command.symbol} {command.id}"
        if key not in state.used_ids:
            state.used_ids[key] = None
            if isinstance(command, Halt):
                state.halted[command.symbol] = None
            else:
                state.halted.pop(command.symbol, None)

    def _admit(self, admission: log.Admission) -> None:
        """Note a member's standing.

        One that is removed loses its offers, its tenders and its bids that are not firm.
        """
        name = admission.member.name
        self.context.state.admissions[name] = admission
        if admission.removed:
            why = admission.barred or f"{name} is no longer a member"
            session.drop_member(self.context, name, why)
            periods.drop_member(self.context, name, why)

    def _learn_close(self, entry: log.Close) -> None:
        """Note a close if it is of the symbol's standard term, and is not older than the one already known."""
        state, close = self.context.state, entry.published
        listing = state.listings.get(close.symbol)
        known_date, _ = state.closes.get(close.symbol, (date.min, 0))
        if listing and close.term == listing.instrument.rules.standard_term and close.date >= known_date:
            state.closes[close.symbol] = (close.date, to_units(close.price))


SERVICE = Service(
    name="tenders",
    inputs=(topics.TENDERS,),
    outputs=(topics.TENDER_EVENTS, topics.TENDER_TRADES, topics.TENDER_KEYS, topics.UNSETTLED_AWARDS),
    message_type=TendersEntry,
    create=Tenders,
    readers={"everyone": (topics.TENDER_EVENTS,), "oversight": (topics.TENDER_TRADES, topics.UNSETTLED_AWARDS)},
    relayed_once=(topics.TENDER_KEYS,),
    kept_whole=(topics.TENDER_EVENTS,),
    answers_from=topics.TENDERS_PARTITION,
    partitioned=False,
)
