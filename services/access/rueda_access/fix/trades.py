"""TradeCaptureReports: the clearing house's drop copy, and a member's own trades."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected
from rueda_access.fix.codec import Fields, Message
from rueda_access.fix.instruments import named_in, naming, terms_of
from rueda_access.fix.reports import SIDES, fees, party
from rueda_access.fix.securities import REQUEST_TYPES, SNAPSHOT, SUBSCRIBE, UNSUBSCRIBE
from rueda_access.fix.session import Session
from rueda_access.fix.tags import Tag
from rueda_access.market import Book
from rueda_access.orders import Execution, trade_date
from rueda_access.users import User
from rueda_schemas import Annulment, Trade
from rueda_schemas.base import Side
from rueda_schemas.events import Fill, Party

_AT_ONCE = 100
_MOST_REQUESTS = 10
_EXECUTING_FIRM = "1"
_ACCEPTED, _COMPLETED, _REJECTED = 0, 1, 2
_UNSUPPORTED_CRITERIA = (Tag.OrderID, Tag.ClOrdID, Tag.ExecID, Tag.TradeID, Tag.Side, Tag.NoPartyIDs, Tag.TransactTime)


@dataclass(frozen=True)
class _Capture:
    """A trade or its annulment, with the sides that the reader may see. `id` is its TradeReportID."""

    id: str
    book: Book
    trade: Trade | Fill
    sides: dict[Side, Party]
    at: datetime
    is_annulment: bool


@dataclass
class _Request:
    """A TradeCaptureReportRequest that is being answered. A `lasting` one goes on with new trades.

    `after` is the number of the last stored row that it has looked at, and `count` is how many reports it has had.
    """

    id: str
    lasting: bool
    since: date
    matches: Callable[[_Capture], bool]
    after: int = 0
    count: int = 0


class TradeReports:
    """One session's trade reports. `user` is None for the clearing house, which sees both sides of every trade."""

    def __init__(self, context: AccessContext, user: User | None, session: Session) -> None:
        self._context = context
        self._user = user
        self._session = session
        self._requests: dict[str, _Request] = {}

    @property
    def is_wanted(self) -> bool:
        """Say whether any request is open."""
        return bool(self._requests)

    def drop_copy(self, since: date, after: int) -> int:
        """Send the clearing house the next trades after the number `after`, and return the number reached."""
        found = self._captures(since, after)
        for _, capture in found:
            self._report(capture, request_id=None)
        return found[-1][0] if found else self._context.clearing.last_number()

    def request(self, message: Message) -> Iterator[None]:
        """Open or close a TradeCaptureReportRequest (AD), and acknowledge it. `go_on` sends the trades."""
        request_id = message.text(Tag.TradeRequestID)
        scope = message.choice(Tag.TradeRequestType, {code: code for code in "01234"})
        kind = message.choice(Tag.SubscriptionRequestType, REQUEST_TYPES, SNAPSHOT)
        outcome: Fields = [(Tag.TradeRequestResult, 0), (Tag.TradeRequestStatus, _ACCEPTED)]
        try:
            if scope not in ("0", "1") or any(map(message.has, _UNSUPPORTED_CRITERIA)):
                raise RequestRejected(
                    "unsupported", "ask for all trades (569=0), or by instrument and TradeDate (569=1)"
                )
            if kind == UNSUBSCRIBE:
                self._requests.pop(request_id, None)
            # The clearing house needs no subscription, since the drop copy already brings it each trade once.
            elif kind == SNAPSHOT or self._user is not None:
                yield from self._open(message, request_id, lasting=kind == SUBSCRIBE)
        except RequestRejected as why:
            result = {"unknown_symbol": 1, "unsupported": 8}.get(why.reason, 99)
            outcome = [(Tag.TradeRequestResult, result), (Tag.TradeRequestStatus, _REJECTED), (Tag.Text, str(why))]
        self._session.send("AQ", [(Tag.TradeRequestID, request_id), (Tag.TradeRequestType, scope), *outcome])

    def go_on(self) -> bool:
        """Send the next trades of one open request, and return whether there may be more to send."""
        for request in list(self._requests.values()):
            found = self._captures(request.since, request.after)
            for number, capture in found:
                request.after = number
                if request.matches(capture):
                    request.count += 1
                    self._report(capture, request.id)
            if found:
                # That is enough for one step, and the other requests come first in the next.
                self._requests[request.id] = self._requests.pop(request.id)
                return True
            if not request.lasting:
                del self._requests[request.id]
                ids: Fields = [(Tag.TradeRequestID, request.id), (Tag.TradeRequestType, 0)]
                outcome: Fields = [(Tag.TradeRequestResult, 0), (Tag.TradeRequestStatus, _COMPLETED)]
                self._session.send("AQ", [*ids, (Tag.TotNumTradeReports, request.count), *outcome])
        return False

    def _open(self, message: Message, request_id: str, lasting: bool) -> Iterator[None]:
        """Read a request's criteria, pass over the older fills in steps, and add it to the open requests."""
        if request_id in self._requests or len(self._requests) >= _MOST_REQUESTS:
            raise RequestRejected(
                "duplicate_id", f"each open request needs its own id, and {_MOST_REQUESTS} can be open"
            )
        is_named = message.has(Tag.Symbol) or message.has(Tag.SecurityID)
        instrument, term = named_in(message, self._context.catalogue) if is_named else (None, None)
        days = message.days(Tag.TradeDate)
        first_day = min(days, default=self._context.catalogue.today)
        last_day = max(days, default=date.max)

        def matches(capture: _Capture) -> bool:
            if self._user and not all(self._user.reaches(side.account) for side in capture.sides.values()):
                return False
            if instrument and (capture.book.symbol != instrument.symbol or term not in (None, capture.book.term)):
                return False
            return trade_date(capture.trade.trade_id) <= last_day

        request = _Request(id=request_id, lasting=lasting, since=first_day, matches=matches)
        if self._user is not None:
            for number in self._context.order_entry(self._user.member).records.fills_before(first_day):
                request.after = number
                yield
        self._requests[request_id] = request

    def _captures(self, since: date, after: int) -> list[tuple[int, _Capture]]:
        """Return the next stored trades that the session may see, each with its number."""
        if self._user is not None:
            fills = self._context.order_entry(self._user.member).records.fills(since, after, _AT_ONCE)
            return [(n, _of_fill(step, step.fill, self._user.member)) for n, step in fills if step.fill]
        captures = ((n, self._of_event(event)) for n, event in self._context.clearing.events(since, after, _AT_ONCE))
        return [(n, capture) for n, capture in captures if capture]

    def _of_event(self, event: Trade | Annulment) -> _Capture | None:
        """Return the clearing house's view of a trade or an annulment, or None if the trade's terms are lost."""
        trade = event if isinstance(event, Trade) else self._context.clearing.annulled_trade(event)
        if trade is None:
            return None
        is_annulment = isinstance(event, Annulment)
        report_id = f"{trade.trade_id}-X" if is_annulment else trade.trade_id
        sides: dict[Side, Party] = {"buy": trade.buyer, "sell": trade.seller}
        return _Capture(report_id, Book(trade.symbol, trade.term), trade, sides, at=event.at, is_annulment=is_annulment)

    def _report(self, capture: _Capture, request_id: str | None) -> None:
        """Send one TradeCaptureReport (AE). It has no `request_id` if it is part of the drop copy."""
        trade, catalogue = capture.trade, self._context.catalogue
        fields: Fields = [
            (Tag.TradeReportID, capture.id),
            (Tag.TradeReportRefID, capture.id.removesuffix("-X") if capture.is_annulment else None),
            (Tag.TradeID, trade.trade_id),
            (Tag.TrdMatchID, trade.trade_id),
            (Tag.TradeReportTransType, 1 if capture.is_annulment else 0),  # "Cancel", or "new".
            (Tag.ExecType, "H" if capture.is_annulment else "F"),
            (Tag.TradeRequestID, request_id),
            (Tag.PreviouslyReported, request_id is not None),
            *naming(capture.book, catalogue),
            (Tag.SettlType, dict(terms_of(capture.book, catalogue))[Tag.SettlType]),
            (Tag.Currency, trade.currency),
            (Tag.LastQty, trade.quantity),
            (Tag.LastPx, trade.price),
            (Tag.GrossTradeAmt, trade.amount),
            (Tag.TradeDate, trade_date(trade.trade_id)),
            (Tag.SettlDate, trade.settlement_date),
            (Tag.TransactTime, capture.at),
            (Tag.NoSides, len(capture.sides)),
        ]
        interest = trade.accrued_interest if isinstance(trade, Trade) else None
        for side, who in capture.sides.items():
            fields += [(Tag.Side, SIDES[side]), *party(who.member, _EXECUTING_FIRM), (Tag.Account, who.account)]
            fields += [(Tag.AccruedInterestAmt, interest), (Tag.SettlCurrAmt, trade.settlement_amount)]
            fields += [*fees(who.fees, trade.currency), (Tag.OrderID, who.order)]
        self._session.send("AE", fields)


def _of_fill(execution: Execution, fill: Fill, member: str) -> _Capture:
    """Return a member's view of one of its fills, which has its own side alone."""
    order = execution.order
    sides = {order.side: Party(member=member, account=order.account, order=order.id, fees=fill.fees)}
    is_annulment = execution.kind == "annulled"
    return _Capture(execution.id, Book(order.symbol, order.term), fill, sides, execution.at, is_annulment=is_annulment)
