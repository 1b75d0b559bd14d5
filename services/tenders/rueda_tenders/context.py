"""The service's state with its outputs, and the checks that sales and tenders share."""

from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

from rueda_base.errors import StateError
from rueda_bus.machine import NEVER, Outbox
from rueda_market.money import to_units
from rueda_market.products import product_of
from rueda_market.rejections import Rejected
from rueda_schemas import topics
from rueda_schemas.base import MAX_QUANTITY
from rueda_schemas.events import Report, Status
from rueda_schemas.reference import Day, Instrument
from rueda_schemas.supervision import Alert
from rueda_schemas.tender_log import TenderRules
from rueda_schemas.tenders import TenderCalled
from rueda_tenders.state import Stake, State


class Answer(NamedTuple):
    """What a handler tells the sender of a command that it has taken.

    `then` is run once the answer is queued, so that the answer comes before any fill.
    """

    status: Status = "accepted"
    order: str | None = None
    leaves: int = 0
    text: str | None = None
    receipt: bytes | None = None
    then: Callable[[], None] | None = None


class TendersContext:
    """The service's state and time, with the ways to publish and the checks that every handler needs."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.outbox = Outbox(state.numbering)
        self.now = NEVER.replace(year=1900)

    @property
    def day(self) -> Day:
        if self.state.day is None:
            raise StateError("the log of tenders does not begin with a day")
        return self.state.day

    @property
    def rules(self) -> TenderRules:
        if self.state.rules is None:
            raise StateError("the log of tenders has a command before the day's rules")
        return self.state.rules

    @property
    def revised(self) -> bool:
        """Whether the day runs under revision 1 or later. An earlier day must replay without what that added."""
        return self.state.rules is not None and self.state.rules.revision >= 1

    @property
    def keeps_history(self) -> bool:
        """Whether the day keeps the events of tenders and awards to announce them again, as from revision 3."""
        return self.state.rules is not None and self.state.rules.revision >= 3

    def emit(self, topic: str, kind: Any, partition: int = 0, /, **fields: Any) -> None:
        self.outbox.emit(self.outbox.stream(topic, partition), kind, self.now, **fields)

    def publish(self, kind: Any, /, **fields: Any) -> None:
        """Publish an event on `tender-events`, and keep it with its tender if that tender's events are kept."""
        self.emit(topics.TENDER_EVENTS, kind, **fields)
        tender = self.state.tenders.get(fields.get("tender", ""))
        if tender and self.keeps_history and (tender.published or kind is TenderCalled):
            tender.published.append(self.outbox.pending[-1][1])

    def alert(self, text: str) -> None:
        self.emit(topics.SUPERVISION, Alert, topics.TENDERS_PARTITION, text=text)

    def report(self, member: str, status: Status, /, **fields: Any) -> None:
        """Send a report to a member. The fields that are not given are empty."""
        blank = {"id": None, "order": None, "filled": 0, "leaves": 0, "reason": None, "text": None}
        self.emit(topics.reports_of(member), Report, topics.TENDERS_PARTITION, status=status, **blank | fields)

    def tell(self, stake: Stake, symbol: str, status: Status, /, **fields: Any) -> None:
        """Send a member news of its offer, call or bid, in a report that answers no command."""
        about = {"order": stake.order, "account": stake.account, "command": stake.command, "filled": stake.filled}
        self.report(stake.member, status, symbol=symbol, **about, **fields)

    def release(self, stake: Stake, symbol: str, text: str, cancelled: bool = False) -> None:
        """Tell a member that what it did not get, or did not sell, is over. If all of it traded, say nothing."""
        if stake.filled < stake.quantity:
            self.tell(stake, symbol, "cancelled" if cancelled else "expired", reason="unfilled", text=text)

    def require_admitted(self, member: str) -> None:
        admission = self.state.admissions.get(member)
        if admission is not None and admission.barred:
            raise Rejected("not_authorised", admission.barred)

    def require_notice(self, notice: str | None) -> None:
        """Reject an offer or a call that names no prior written notice, where the venue requires one (art. 3g)."""
        if self.rules.require_notice and not (notice or "").strip():
            fix = "give its reference as `notice` (--notice)"
            raise Rejected("malformed", f"this venue requires a prior written notice; {fix}")

    def last_close(self, instrument: Instrument) -> int:
        """Return a symbol's last close in millionths or, if it has had none, the one in its definition."""
        known = self.state.closes.get(instrument.symbol)
        return known[1] if known else to_units(instrument.previous_close)

    def instrument(self, symbol: str) -> Instrument:
        """Return the instrument that a command names, or reject the command if it cannot be sold or tendered."""
        listing = self.state.listings.get(symbol)
        if listing is None or listing.standing == "removed":
            raise Rejected("unknown_symbol", f"there is no symbol {symbol!r}; see the topic {topics.REFERENCE_DATA}")
        if not product_of(listing.instrument).can_be_placed:
            raise Rejected("unsupported", f"{symbol} is no security, and trades only in its books")
        return listing.instrument

    def stoppage(self, symbol: str) -> str | None:
        """Return why nothing may be awarded in a symbol now, or None if it is running."""
        listing = self.state.listings.get(symbol)
        if listing is None or listing.standing == "removed":
            return f"{symbol} has been removed"
        if symbol in self.state.halted:
            return f"{symbol} is halted"
        return f"{symbol} is stopped ({', '.join(listing.interruptions)})" if listing.interruptions else None

    def require_running(self, symbol: str) -> None:
        if stoppage := self.stoppage(symbol):
            raise Rejected("halted", stoppage)

    def when(self, moment: datetime) -> str:
        """Format a time for a message, with its date unless that is today."""
        return f"{moment:%H:%M:%S}" if moment.date() == self.now.date() else f"{moment:%Y-%m-%d %H:%M:%S}"


def term_of(instrument: Instrument, term: int | None) -> int:
    """Return the settlement term to use, by default the standard one, or reject one that the instrument lacks."""
    if term is None:
        return instrument.rules.standard_term
    product = product_of(instrument)
    if not product.has_term(term):
        allowed = sorted({*product.usual_terms, *product.special_terms})
        choice = f"up to {allowed[-1]}" if product.special_terms else " or ".join(map(str, allowed))
        raise Rejected("unsupported", f"{instrument.symbol} does not settle on term {term}; use {choice}")
    return term


def check_lots(name: str, quantity: int, lot: int, least: int, most: int = MAX_QUANTITY) -> None:
    """Reject a quantity that is out of bounds or not in whole lots. `name` is what the rejection calls it."""
    if not least <= quantity <= most:
        bound = f"below the minimum of {least}" if quantity < least else f"above the maximum of {most}"
        raise Rejected("bad_quantity", f"{name} {quantity} is {bound}")
    if quantity % lot:
        raise Rejected("bad_quantity", f"{name} {quantity} is not in lots of {lot}")
