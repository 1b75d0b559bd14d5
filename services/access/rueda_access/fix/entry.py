"""Order entry: NewOrderSingle, cancel, replace, mass cancel and status."""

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
from rueda_access.orders import Order
from rueda_access.users import User
from rueda_schemas.orders import New

# With the session's prefix it must fit the venue's 64.
MAX_CLIENT_ID = 52
_ALL_SIDES = {code: code for code in "123456789ABCDEFG"}
_CLOSING_CROSS = "a"
_SHOWN = (Tag.DisplayQty, Tag.MaxFloor, Tag.MaxShow)
_BY_SECURITY, _ALL_ORDERS = "1", "7"
# What a cancel or a replacement may repeat and cannot change, by its name in an order.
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
    """The venue's answers are not sent from here: they come to the session as executions."""

    def __init__(self, context: AccessContext, user: User, session: Session, origin: str) -> None:
        self._context = context
        self._user = user
        self._session = session
        self._origin = origin
        self._order_entry = context.order_entry(user.member)
        self._prefix = f"{origin}-"

    async def prepare(self, message: Message) -> None:
        """A cancel waits for nothing. Whatever is wrong with the message is told when it is delivered."""
        if message.type not in ("D", "G"):
            return
        await self._order_entry.wait_for_room(self._user)
        if self._order_entry.tracker.ledger:
            with suppress(Invalid, RequestRejected):
                account = _account(message) if message.type == "D" else self._find(message, Tag.OrigClOrdID).account
                await self._order_entry.prepare_balance(self._user.require(account))

    def new(self, message: Message) -> None:
        client_id = message.text(Tag.ClOrdID)
        message.choice(Tag.Side, _ALL_SIDES)
        message.text(Tag.OrdType)
        try:
            if self._is_repeat(message):
                return
            self._require_fresh(message)
            book, quantity = book_in(message, self._context.catalogue), _quantity(message)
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
            require_obeyed(message, self._subject(book.symbol, book.term, command))
            if command.order_type == "market" and command.price == 0:
                command.price = None
            self._order_entry.require_room(self._user)
            refusal = self._order_entry.resting_refusal(self._user, command)
            self._order_entry.enter(command, book.term, self._origin, client_id, refusal)
        except RequestRejected as why:
            self._session.send("8", reports.order_declined(message, why, self._context.clock.now()))

    def change(self, message: Message) -> None:
        """A cancel or a replacement."""
        client_id, order = message.text(Tag.ClOrdID), None
        try:
            order = self._find(message, Tag.OrigClOrdID)
            if self._is_repeat(message):
                return
            self._require_same(message, order)
            if message.type == "F":
                self._order_entry.cancel(order, self._prefix + client_id, self._origin, client_id)
            else:
                self._require_fresh(message)
                quantity, price = self._new_terms(message, order)
                self._order_entry.require_room(self._user)
                self._order_entry.amend(order, self._prefix + client_id, quantity, price, self._origin, client_id)
        except RequestRejected as why:
            self._session.send("9", reports.change_declined(message, order, why, self._context.clock.now()))

    def status(self, message: Message) -> None:
        message.choice(Tag.Side, _ALL_SIDES)
        now = self._context.clock.now()
        try:
            fields = reports.status_report(self._find(message, Tag.ClOrdID), message, now, self._context.catalogue)
        except RequestRejected as why:
            fields = reports.order_declined(message, why, now)
        self._session.send("8", fields)

    def mass_cancel(self, message: Message) -> Iterator[None]:
        """It reaches all the user's orders, whichever way they came, and is answered once every cancel is stored."""
        scope = message.choice(Tag.MassCancelRequestType, {code: code for code in "123456789ABC"})
        fields: Fields = [
            reports.FROM_GATEWAY,
            (Tag.ClOrdID, message.text(Tag.ClOrdID)),
            (Tag.MassCancelRequestType, scope),
        ]
        fields += [
            (Tag.OrderID, name := self._order_entry.new_id()),
            (Tag.MassActionReportID, name),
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
        """The quantity and the price that a replacement asks for."""
        quantity, price = _quantity(message), message.number(Tag.Price)
        require_obeyed(message, self._subject(order.symbol, order.term, order))
        stays_shown = min(order.display_quantity or quantity, quantity)
        for tag in _SHOWN:
            # The door's own reports give the part that is shown now, and some engines repeat that.
            if (shown := _whole(message, tag)) is not None and min(shown, quantity) not in (stays_shown, order.shown):
                raise RequestRejected("unsupported", f"{label(tag)} cannot change; cancel and enter again")
        if _whole(message, Tag.MinQty):
            raise RequestRejected("unsupported", "MinQty (110) applies only when an order enters")
        # Some engines send a price of 0 for one that does not change.
        return quantity, price or None

    def _subject(self, symbol: str, term: int | None, order: New | Order | None = None) -> Subject:
        catalogue = self._context.catalogue
        instrument = catalogue.instrument(symbol)
        real_day = datetime.now(self._context.venue.zone).date()
        return Subject(
            catalogue=catalogue,
            instrument=instrument,
            term=instrument.rules.standard_term if term is None else term,
            real_day=real_day,
            account=order.account if order else None,
            shown=order.display_quantity if order else None,
        )

    def _cancel_many(self, message: Message, scope: str) -> Generator[None, None, int]:
        if scope not in (_BY_SECURITY, _ALL_ORDERS):
            raise RequestRejected("unsupported", "MassCancelRequestType (530) must be 1, for a security, or 7, for all")
        instrument, term = named_in(message, self._context.catalogue) if scope == _BY_SECURITY else (None, None)
        if instrument:
            require_obeyed(message, self._subject(instrument.symbol, term), INSTRUMENT_RULES)
        # Passing over a filter would cancel more than was asked.
        for tag in (Tag.TradingSessionID, Tag.TargetPartyID, Tag.UnderlyingSymbol):
            if message.all(tag):
                raise RequestRejected("unsupported", f"orders cannot be chosen by {label(tag)}; leave it out")
        wanted = {
            "symbol": instrument and instrument.symbol,
            "term": term,
            "side": _decoded(message, Tag.Side, reports.SIDES) if message.all(Tag.Side) else None,
            "account": self._user.require(_account(message)) if message.all(Tag.Account) else None,
            "trader": _trader(message),
        }
        wanted = {name: value for name, value in wanted.items() if value is not None}
        live = self._order_entry.tracker.live
        if not wanted and self._user.accounts is None:
            self._order_entry.cancel_all()
            return len(live)
        orders = list(live.values())
        for name, value in wanted.items():
            orders = [order for order in orders if getattr(order, name) == value]
        orders = [order for order in orders if self._user.reaches(order.account)]
        yield from self._order_entry.cancelling(orders)
        return len(orders)

    def _find(self, message: Message, tag: Tag) -> Order:
        """One of this session's orders, by any ClOrdID that it has had, or by its OrderID."""
        client_id = message.get(tag)
        request = self._prefix + client_id if client_id else message.get(Tag.OrderID) or message.text(tag)
        found = self._order_entry.records.last_of_request(request)
        if found is None or found.order.origin != self._origin or not self._user.reaches(found.order.account):
            raise RequestRejected("unknown_order", f"this session has no order {quoted(client_id or request)}")
        return self._order_entry.tracker.current(found.order)

    def _is_repeat(self, message: Message) -> bool:
        """A ClOrdID that is in use is refused, unless the client says that it may be sending it again."""
        client_id, tracker = message.text(Tag.ClOrdID), self._order_entry.tracker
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
        # With 43=Y its number shows that it never came. With 97=Y nothing tells it from the earlier day's.
        if message.flag(Tag.PossResend):
            raise RequestRejected("duplicate_id", f"ClOrdID {quoted(client_id)} was carried out on an earlier day")
        return False

    def _require_fresh(self, message: Message) -> None:
        """An engine keeps what it is given while disconnected, and would otherwise enter it hours later."""
        limit = self._context.venue.limits_of(self._user.member).command_age_seconds
        if limit and message.flag(Tag.PossDupFlag):
            age = message.instant(Tag.SendingTime) - message.instant(Tag.OrigSendingTime)
            if age > timedelta(seconds=limit):
                raise RequestRejected("too_late", f"it was first sent more than {limit} s ago; send it anew")

    def _require_same(self, message: Message, order: Order) -> None:
        """Only quantity and price can change."""
        given: dict[str, object] = {"account": message.get(Tag.Account)}
        if message.all(Tag.Symbol) or message.all(Tag.SecurityID):
            instrument, given["term"] = named_in(message, self._context.catalogue)
            given["symbol"] = instrument.symbol
        if message.all(Tag.Side):
            given["side"] = _decoded(message, Tag.Side, reports.SIDES)
        if message.all(Tag.OrdType):
            given["order_type"] = _decoded(message, Tag.OrdType, reports.ORDER_TYPES)
        # A closing cross order is reported as a day order, and may be repeated as one.
        tif = _time_in_force(message)
        given |= {"tif": "cpx" if (tif, order.tif) == ("day", "cpx") else tif, "expires": message.day(Tag.ExpireDate)}
        for name, value in given.items():
            if value not in (None, getattr(order, name)):
                raise RequestRejected(
                    "unsupported",
                    f"{label(_FIXED[name])} cannot change, and the order's {name} is {getattr(order, name)}",
                )


def _decoded(message: Message, tag: Tag, codes: dict[str, str]) -> Any:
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
    """An order that gives its size in another way is rejected for that, and not for a missing OrderQty."""
    if not (message.all(Tag.CashOrderQty) or message.all(Tag.OrderPercent)):
        message.text(Tag.OrderQty)
    return _whole(message, Tag.OrderQty) or 0


def _shown(message: Message, quantity: int) -> int | None:
    """An order that shows all of itself is no iceberg."""
    given = {_whole(message, tag) for tag in _SHOWN if message.all(tag)}
    if len(given) > 1:
        raise RequestRejected("malformed", f"{', '.join(map(label, _SHOWN))} disagree; give one")
    return next((shown for shown in given if shown is not None and shown < quantity), None)


def _account(message: Message) -> str:
    account = message.get(Tag.Account)
    if account is None or not account.isprintable():
        raise RequestRejected("malformed", "Account (1) is needed, in printable characters")
    return account


def _time_in_force(message: Message) -> Any:
    tif = _decoded(message, Tag.TimeInForce, reports.TIMES_IN_FORCE) if message.all(Tag.TimeInForce) else None
    sessions = set(message.all(Tag.TradingSessionID))
    if sessions and (sessions != {_CLOSING_CROSS} or tif not in (None, "day")):
        raise RequestRejected("unsupported", "TradingSessionID (336) can only be a, the closing cross, on a day order")
    return "cpx" if sessions else tif


def _trader(message: Message) -> str | None:
    parties = message.group(Tag.NoPartyIDs, Tag.PartyID, Tag.PartyRole)
    traders = [each.text(Tag.PartyID) for each in parties if each.get(Tag.PartyRole) == reports.TRADER_ROLE]
    return traders[0][:64] if traders else None
