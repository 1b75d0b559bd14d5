"""FIX order entry: NewOrderSingle, cancel, replace, mass cancel and order status."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected, quoted
from rueda_access.fix import reports
from rueda_access.fix.codec import Fields, Invalid, Message, label
from rueda_access.fix.instruments import book_in, named_in
from rueda_access.fix.order_fields import INSTRUMENT_RULES, Subject, require_obeyed
from rueda_access.fix.session import Session
from rueda_access.fix.tags import Tag
from rueda_access.market import Book
from rueda_access.orders import Order
from rueda_access.users import User
from rueda_schemas.orders import New

# With the session's prefix before it, a ClOrdID must fit the 64 characters of an id at the venue.
MAX_CLIENT_ID = 52
# A value that FIX does not have gets a session-level Reject. One that only Rueda lacks gets an ordinary rejection.
_ALL_SIDES = {code: code for code in "123456789ABCDEFG"}
_CLOSING_CROSS = "a"
# Each of these can give the part of an iceberg that is shown.
_SHOWN = (Tag.DisplayQty, Tag.MaxFloor, Tag.MaxShow)
# The values of MassCancelRequestType that are supported.
_BY_SECURITY, _ALL_ORDERS = "1", "7"
# The fields that a cancel or a replacement may repeat and cannot change, by their names in an `Order`.
_FIXED = {
    "account": Tag.Account,
    "symbol": Tag.Symbol,
    "term": Tag.SettlType,
    "side": Tag.Side,
    "order_type": Tag.OrdType,
    "tif": Tag.TimeInForce,
    "expires": Tag.ExpireDate,
}


class OrderMessages:
    """The handlers of one session's order messages. `origin` is the session's tag.

    They answer at once only what the door itself refuses, a status request and a mass cancel. The venue's answers are
    recorded as executions, which `Application` sends.
    """

    def __init__(self, context: AccessContext, user: User, session: Session, origin: str) -> None:
        self._context = context
        self._user = user
        self._session = session
        self._origin = origin
        self._order_entry = context.order_entry(user.member)
        self._prefix = f"{origin}-"

    async def prepare(self, message: Message) -> None:
        """Wait until a new order or a replacement can be handled in one step. A cancel waits for nothing.

        Whatever is wrong with the message is passed over here, and answered when it is delivered.
        """
        if message.type not in ("D", "G"):
            return
        await self._order_entry.wait_for_room(self._user)
        if self._order_entry.tracker.ledger:
            with suppress(Invalid, RequestRejected):
                account = _account(message) if message.type == "D" else self._find(message, Tag.OrigClOrdID).account
                await self._order_entry.prepare_balance(self._user.require(account))

    def new(self, message: Message) -> None:
        """Enter the order in a NewOrderSingle (D), or reject it."""
        client_id = message.text(Tag.ClOrdID)
        message.choice(Tag.Side, _ALL_SIDES)
        message.text(Tag.OrdType)
        try:
            if self._is_repeat(message):
                return
            self._require_fresh(message)
            book = book_in(message, self._context.catalogue)
            quantity = _quantity(message)
            command = New(
                id=self._prefix + client_id,
                symbol=book.symbol,
                term=book.term,
                account=self._user.require(_account(message)),
                side=_decoded(message, Tag.Side, reports.SIDES),
                quantity=quantity,
                price=message.number(Tag.Price),
                order_type=_decoded(message, Tag.OrdType, reports.ORDER_TYPES),
                tif=_time_in_force(message) or "day",
                expires=message.day(Tag.ExpireDate),
                min_quantity=_whole(message, Tag.MinQty) or None,
                display_quantity=_shown(message, quantity),
                trader=_trader(message),
            )
            require_obeyed(message, self._subject(book, command))
            if command.order_type == "market" and command.price == 0:
                command.price = None
            self._order_entry.require_room(self._user)
            refusal = self._order_entry.resting_refusal(self._user, command)
            self._order_entry.enter(command, book.term, origin=self._origin, client_id=client_id, refusal=refusal)
        except RequestRejected as why:
            self._session.send("8", reports.order_declined(message, why, self._context.clock.now()))

    def change(self, message: Message) -> None:
        """Send on an OrderCancelRequest (F) or an OrderCancelReplaceRequest (G), or reject it."""
        client_id = message.text(Tag.ClOrdID)
        request_id = self._prefix + client_id
        order = None
        try:
            order = self._find(message, Tag.OrigClOrdID)
            if self._is_repeat(message):
                return
            self._require_same(message, order)
            if message.type == "F":
                self._order_entry.cancel(order, request_id, origin=self._origin, client_id=client_id)
            else:
                self._require_fresh(message)
                quantity, price = self._new_terms(message, order)
                self._order_entry.require_room(self._user)
                self._order_entry.amend(order, request_id, quantity, price, origin=self._origin, client_id=client_id)
        except RequestRejected as why:
            self._session.send("9", reports.change_declined(message, order, why, self._context.clock.now()))

    def status(self, message: Message) -> None:
        """Answer an OrderStatusRequest (H) with the order as it now stands."""
        message.choice(Tag.Side, _ALL_SIDES)
        now = self._context.clock.now()
        try:
            fields = reports.status_report(self._find(message, Tag.ClOrdID), message, now, self._context.catalogue)
        except RequestRejected as why:
            fields = reports.order_declined(message, why, now)
        self._session.send("8", fields)

    def mass_cancel(self, message: Message) -> Iterator[None]:
        """Carry out an OrderMassCancelRequest (q) in steps, and answer once every cancel is recorded.

        It reaches all of the user's orders, whichever way they came.
        """
        scope = message.choice(Tag.MassCancelRequestType, {code: code for code in "123456789ABC"})
        client_id = message.text(Tag.ClOrdID)
        report_id = self._order_entry.tracker.new_id()
        fields: Fields = [
            reports.FROM_GATEWAY,
            (Tag.ClOrdID, client_id),
            (Tag.MassCancelRequestType, scope),
            (Tag.OrderID, report_id),
            (Tag.MassActionReportID, report_id),
            (Tag.TransactTime, self._context.clock.now()),
        ]
        try:
            affected = yield from self._cancel_many(message, scope)
            fields += [(Tag.TotalAffectedOrders, affected), (Tag.MassCancelResponse, scope)]
        except RequestRejected as why:
            reason = {"unsupported": 0, "unknown_symbol": 1}.get(why.reason, 99)
            fields += [(Tag.MassCancelResponse, 0), (Tag.MassCancelRejectReason, reason), (Tag.Text, str(why))]
        self._session.send("r", fields)

    def _new_terms(self, message: Message, order: Order) -> tuple[int, Decimal | None]:
        """Return the quantity and the price that a replacement asks for, and refuse any other change."""
        quantity, price = _quantity(message), message.number(Tag.Price)
        require_obeyed(message, self._subject(Book(order.symbol, order.term), order))
        stays_shown = min(order.display_quantity or quantity, quantity)
        for tag in _SHOWN:
            shown = _whole(message, tag)
            # The door's own reports give the part that is shown now, and some engines repeat that.
            if shown is not None and min(shown, quantity) not in (stays_shown, order.shown):
                raise RequestRejected("unsupported", f"{label(tag)} cannot change; cancel and enter again")
        if _whole(message, Tag.MinQty):
            raise RequestRejected("unsupported", "MinQty (110) applies only when an order enters")
        # Some engines send a price of 0 for one that does not change.
        return quantity, price or None

    def _subject(self, book: Book, order: New | Order | None = None) -> Subject:
        """Gather what `require_obeyed` compares a message's other fields with."""
        return Subject(
            catalogue=self._context.catalogue,
            product=self._context.catalogue.product(book.symbol),
            term=book.term,
            real_day=datetime.now(self._context.venue.zone).date(),
            account=order.account if order else None,
            shown=order.display_quantity if order else None,
        )

    def _cancel_many(self, message: Message, scope: str) -> Generator[None, None, int]:
        """Cancel the orders that a mass cancel selects, one at each step, and return their number."""
        if scope not in (_BY_SECURITY, _ALL_ORDERS):
            raise RequestRejected("unsupported", "MassCancelRequestType (530) must be 1, for a security, or 7, for all")
        instrument, term = named_in(message, self._context.catalogue) if scope == _BY_SECURITY else (None, None)
        if instrument:
            require_obeyed(message, self._subject(book_in(message, self._context.catalogue)), INSTRUMENT_RULES)
        # Passing over a filter would cancel more than was asked.
        for tag in (Tag.TradingSessionID, Tag.TargetPartyID, Tag.UnderlyingSymbol):
            if message.has(tag):
                raise RequestRejected("unsupported", f"orders cannot be chosen by {label(tag)}; leave it out")
        wanted = {
            "symbol": instrument.symbol if instrument else None,
            "term": term,
            "side": _decoded(message, Tag.Side, reports.SIDES) if message.has(Tag.Side) else None,
            "account": self._user.require(_account(message)) if message.has(Tag.Account) else None,
            "trader": _trader(message),
        }
        wanted = {name: value for name, value in wanted.items() if value is not None}
        live = self._order_entry.tracker.live
        if not wanted and self._user.accounts is None:
            self._order_entry.cancel_all()
            return len(live)
        orders = [order for order in live.values() if self._user.reaches(order.account)]
        for name, value in wanted.items():
            orders = [order for order in orders if getattr(order, name) == value]
        yield from self._order_entry.cancelling(orders)
        return len(orders)

    def _find(self, message: Message, tag: Tag) -> Order:
        """Return one of this session's orders, by any ClOrdID that it has had (in `tag`), or by OrderID."""
        client_id = message.get(tag)
        # If neither is there, `text` rejects the message for lacking the ClOrdID.
        request = self._prefix + client_id if client_id else (message.get(Tag.OrderID) or message.text(tag))
        found = self._order_entry.records.last_of_request(request)
        if found is None or found.order.origin != self._origin or not self._user.reaches(found.order.account):
            raise RequestRejected("unknown_order", f"this session has no order {quoted(client_id or request)}")
        return self._order_entry.tracker.current(found.order)

    def _is_repeat(self, message: Message) -> bool:
        """Say whether a message has been handled already, and is to be ignored.

        A ClOrdID that is in use is refused instead, unless the client says that it may be sending it again.
        """
        client_id = message.text(Tag.ClOrdID)
        tracker = self._order_entry.tracker
        if len(client_id) > MAX_CLIENT_ID or not client_id.isprintable():
            raise RequestRejected("malformed", f"ClOrdID (11) is limited to {MAX_CLIENT_ID} printable characters")
        known = self._order_entry.records.last_of_request(self._prefix + client_id)
        if known is None:
            return False
        is_open = tracker.current(known.order).is_live or known.request in tracker.unanswered
        if is_open or known.at.date() >= self._context.catalogue.today:
            if message.flag(Tag.PossDupFlag) or message.flag(Tag.PossResend):
                return True
            raise RequestRejected(
                "duplicate_id", f"ClOrdID {quoted(client_id)} has been used; this repeat changed nothing"
            )
        # An earlier day's ClOrdID is free again. A PossDupFlag message keeps its MsgSeqNum, so one that gets this far
        # never came before. A PossResend message has a new number, and nothing tells it from the earlier day's.
        if message.flag(Tag.PossResend):
            raise RequestRejected("duplicate_id", f"ClOrdID {quoted(client_id)} was carried out on an earlier day")
        return False

    def _require_fresh(self, message: Message) -> None:
        """Refuse a resent message that was first sent too long ago.

        An engine keeps what it is given while disconnected, and would otherwise enter it hours later.
        """
        limit = self._context.venue.limits_of(self._user.member).command_age_seconds
        if limit and message.flag(Tag.PossDupFlag):
            age = message.instant(Tag.SendingTime) - message.instant(Tag.OrigSendingTime)
            if age > timedelta(seconds=limit):
                raise RequestRejected("too_late", f"it was first sent more than {limit} s ago; send it anew")

    def _require_same(self, message: Message, order: Order) -> None:
        """Refuse a cancel or a replacement that gives one of the order's fixed fields another value."""
        given: dict[str, object] = {"account": message.get(Tag.Account)}
        if message.has(Tag.Symbol) or message.has(Tag.SecurityID):
            instrument, given["term"] = named_in(message, self._context.catalogue)
            given["symbol"] = instrument.symbol
        if message.has(Tag.Side):
            given["side"] = _decoded(message, Tag.Side, reports.SIDES)
        if message.has(Tag.OrdType):
            given["order_type"] = _decoded(message, Tag.OrdType, reports.ORDER_TYPES)
        given["tif"] = _time_in_force(message)
        # A closing cross order is reported as a day order, and may be repeated as one.
        if given["tif"] == "day" and order.tif == "cpx":
            given["tif"] = "cpx"
        given["expires"] = message.day(Tag.ExpireDate)
        for name, value in given.items():
            fixed = getattr(order, name)
            if value is not None and value != fixed:
                field = label(_FIXED[name])
                raise RequestRejected("unsupported", f"{field} cannot change, and the order's {name} is {fixed}")


def _decoded(message: Message, tag: Tag, codes: dict[str, str]) -> Any:
    """Return the venue's word for a field's value. `codes` gives the FIX code of each word."""
    value = message.text(tag)
    for meaning, code in codes.items():
        if code == value:
            return meaning
    allowed = ", ".join(f"{code} ({meaning})" for meaning, code in codes.items())
    raise RequestRejected("unsupported", f"{label(tag)} {quoted(value)} is not supported; use {allowed}")


def _whole(message: Message, tag: Tag) -> int | None:
    number = message.number(tag)
    if number is not None and number != int(number):
        raise RequestRejected("bad_quantity", f"{label(tag)} must be a whole number")
    return None if number is None else int(number)


def _quantity(message: Message) -> int:
    """Return OrderQty, or 0 if the size is given another way, which `require_obeyed` then refuses by name."""
    if not (message.has(Tag.CashOrderQty) or message.has(Tag.OrderPercent)):
        message.text(Tag.OrderQty)
    return _whole(message, Tag.OrderQty) or 0


def _shown(message: Message, quantity: int) -> int | None:
    """Return the part of an iceberg to display, or None if the order shows all of itself."""
    given = {_whole(message, tag) for tag in _SHOWN if message.has(tag)}
    if len(given) > 1:
        raise RequestRejected("malformed", f"{', '.join(map(label, _SHOWN))} disagree; give one")
    shown = given.pop() if given else None
    return shown if shown is not None and shown < quantity else None


def _account(message: Message) -> str:
    account = message.get(Tag.Account)
    if account is None or not account.isprintable():
        raise RequestRejected("malformed", "Account (1) is needed, in printable characters")
    return account


def _time_in_force(message: Message) -> Any:
    """Return the venue's time in force, if the message gives one. A TradingSessionID of `a` means `cpx`."""
    tif = _decoded(message, Tag.TimeInForce, reports.TIMES_IN_FORCE) if message.has(Tag.TimeInForce) else None
    sessions = set(message.all(Tag.TradingSessionID))
    if sessions and (sessions != {_CLOSING_CROSS} or tif not in (None, "day")):
        raise RequestRejected("unsupported", "TradingSessionID (336) can only be a, the closing cross, on a day order")
    return "cpx" if sessions else tif


def _trader(message: Message) -> str | None:
    """Return the name of the trader among a message's parties, if there is one."""
    parties = message.group(Tag.NoPartyIDs, Tag.PartyID, Tag.PartyRole)
    traders = [party.text(Tag.PartyID) for party in parties if party.get(Tag.PartyRole) == reports.TRADER_ROLE]
    return traders[0][:64] if traders else None
