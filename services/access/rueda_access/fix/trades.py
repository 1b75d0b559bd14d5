"""TradeCaptureReports: the clearing house's drop copy, and a member's own trades."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected
from rueda_access.fix.codec import Fields, Message
from rueda_access.fix.instruments import named_in, naming, terms_of
from rueda_access.fix.reports import SIDES, fees, party
from rueda_access.fix.securities import REQUEST_TYPES, SNAPSHOT, SUBSCRIBE, UNSUBSCRIBE
from rueda_access.fix.session import Session
from rueda_access.fix.tags import Tag
from rueda_access.market import Book
from rueda_access.order_tracker import trade_date
from rueda_access.orders import Execution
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
    """A trade or its annulment, with the sides that the reader may see."""

    name: str
    book: Book
    trade: Trade | Fill
    sides: dict[Side, Party]
    about: Trade | Annulment | Execution
    is_annulment: bool


@dataclass
class _Request:
    id: str
    lasting: bool
    since: date
    matches: Callable[[_Capture], bool]
    after: int = 0
    count: int = 0


class TradeReports:
    """`user` is None for the clearing house, which sees every trade and both of its sides."""

    def __init__(self, context: AccessContext, user: User | None, session: Session) -> None:
        self._context = context
        self._user = user
        self._session = session
        self._requests: dict[str, _Request] = {}

    @property
    def is_wanted(self) -> bool:
        return bool(self._requests)

    def drop_copy(self, since: date, after: int) -> int:
        """Sends some of what follows `after`, and gives how far it came."""
        found = self._captures(since, after)
        for _, capture in found:
            self._report(capture, None)
        return found[-1][0] if found else self._context.clearing.last_number()

    def request(self, message: Message) -> Iterator[None]:
        name = message.text(Tag.TradeRequestID)
        scope = message.choice(Tag.TradeRequestType, {code: code for code in "01234"})
        kind = message.choice(Tag.SubscriptionRequestType, REQUEST_TYPES, SNAPSHOT)
        outcome: Fields = [(Tag.TradeRequestResult, 0), (Tag.TradeRequestStatus, _ACCEPTED)]
        try:
            if scope not in "01" or any(message.all(tag) for tag in _UNSUPPORTED_CRITERIA):
                raise RequestRejected(
                    "unsupported", "ask for all trades (569=0), or by instrument and TradeDate (569=1)"
                )
            if kind == UNSUBSCRIBE:
                self._requests.pop(name, None)
            # The drop copy already brings each trade once.
            elif kind == SNAPSHOT or self._user is not None:
                yield from self._open(message, name, kind == SUBSCRIBE)
        except RequestRejected as why:
            result = {"unknown_symbol": 1, "unsupported": 8}.get(why.reason, 99)
            outcome = [(Tag.TradeRequestResult, result), (Tag.TradeRequestStatus, _REJECTED), (Tag.Text, str(why))]
        self._session.send("AQ", [(Tag.TradeRequestID, name), (Tag.TradeRequestType, scope), *outcome])

    def go_on(self) -> bool:
        """Sends some of what has been asked for. Gives whether there may be more."""
        for request in list(self._requests.values()):
            found = self._captures(request.since, request.after)
            for request.after, capture in found:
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

    def _open(self, message: Message, name: str, lasting: bool) -> Iterator[None]:
        if name in self._requests or len(self._requests) >= _MOST_REQUESTS:
            raise RequestRejected(
                "duplicate_id", f"each open request needs its own id, and {_MOST_REQUESTS} can be open"
            )
        is_named = message.all(Tag.Symbol) or message.all(Tag.SecurityID)
        instrument, term = named_in(message, self._context.catalogue) if is_named else (None, None)
        days = [Message([(Tag.TradeDate, text)]).day(Tag.TradeDate) for text in message.all(Tag.TradeDate)]
        first, last = (
            min(filter(None, days), default=self._context.catalogue.today),
            max(filter(None, days), default=date.max),
        )

        def matches(capture: _Capture) -> bool:
            is_own = self._user is None or all(self._user.reaches(each.account) for each in capture.sides.values())
            is_in_book = instrument is None or (
                capture.book.symbol == instrument.symbol and term in (None, capture.book.term)
            )
            return is_own and is_in_book and trade_date(capture.trade.trade_id) <= last

        request = _Request(name, lasting, first, matches)
        if self._user is not None:
            for number in self._context.order_entry(self._user.member).records.fills_before(first):
                request.after = number
                yield
        self._requests[name] = request

    def _captures(self, since: date, after: int) -> list[tuple[int, _Capture]]:
        if self._user is not None:
            fills = self._context.order_entry(self._user.member).records.fills(since, after, _AT_ONCE)
            return [(n, _of_fill(each, each.fill, self._user.member)) for n, each in fills if each.fill]
        captures = ((n, self._of_event(event)) for n, event in self._context.clearing.events(since, after, _AT_ONCE))
        return [(n, capture) for n, capture in captures if capture]

    def _of_event(self, event: Trade | Annulment) -> _Capture | None:
        trade = event if isinstance(event, Trade) else self._context.clearing.annulled_trade(event)
        if trade is None:
            return None
        name = trade.trade_id if trade is event else f"{trade.trade_id}-X"
        sides: dict[Side, Party] = {"buy": trade.buyer, "sell": trade.seller}
        return _Capture(name, Book(trade.symbol, trade.term), trade, sides, event, trade is not event)

    def _report(self, capture: _Capture, request: str | None) -> None:
        trade, catalogue = capture.trade, self._context.catalogue
        fields: Fields = [
            (Tag.TradeReportID, capture.name),
            (Tag.TradeReportRefID, capture.name.removesuffix("-X") if capture.is_annulment else None),
            (Tag.TradeID, trade.trade_id),
            (Tag.TrdMatchID, trade.trade_id),
            (Tag.TradeReportTransType, int(capture.is_annulment)),
            (Tag.ExecType, "H" if capture.is_annulment else "F"),
            (Tag.TradeRequestID, request),
            (Tag.PreviouslyReported, request is not None),
            *naming(capture.book, catalogue),
            terms_of(capture.book, catalogue)[0],
            (Tag.Currency, trade.currency),
            (Tag.LastQty, trade.quantity),
            (Tag.LastPx, trade.price),
            (Tag.GrossTradeAmt, trade.amount),
            (Tag.TradeDate, trade_date(trade.trade_id)),
            (Tag.SettlDate, trade.settlement_date),
            (Tag.TransactTime, capture.about.at),
            (Tag.NoSides, len(capture.sides)),
        ]
        interest = trade.accrued_interest if isinstance(trade, Trade) else None
        for side, who in capture.sides.items():
            fields += [(Tag.Side, SIDES[side]), *party(who.member, _EXECUTING_FIRM), (Tag.Account, who.account)]
            fields += [(Tag.AccruedInterestAmt, interest), (Tag.SettlCurrAmt, trade.settlement_amount)]
            fields += [*fees(who.fees, trade.currency), (Tag.OrderID, who.order)]
        self._session.send("AE", fields)


def _of_fill(execution: Execution, fill: Fill, member: str) -> _Capture:
    order = execution.order
    sides = {order.side: Party(member, order.account, order.id, fill.fees)}
    return _Capture(execution.id, Book(order.symbol, order.term), fill, sides, execution, execution.kind == "annulled")
