"""What one logged-on session can ask for, and what it is told unasked."""

from collections.abc import Callable
from contextlib import ExitStack, suppress

from rueda_gateway.doors.errors import Declined
from rueda_gateway.doors.fix.entry import OrderEntry
from rueda_gateway.doors.fix.journal import StoredJournal
from rueda_gateway.doors.fix.market_data import MarketData
from rueda_gateway.doors.fix.reports import report_of
from rueda_gateway.doors.fix.securities import Securities
from rueda_gateway.doors.fix.session import Session
from rueda_gateway.doors.fix.tags import Tag
from rueda_gateway.doors.fix.trades import TradeReports
from rueda_gateway.doors.fix.wire import Fields, Flaw, Invalid, Message
from rueda_gateway.doors.hub import Hub
from rueda_gateway.doors.orders import Execution
from rueda_gateway.doors.users import User

_ORDER_TYPES = ("D", "F", "G", "H", "q")
_AT_ONCE = 200
_ROOM_SECONDS = 30
# BusinessRejectReason.
_UNSUPPORTED, _UNAVAILABLE, _NOT_AUTHORISED = 3, 4, 6


class Application:
    """`user` is None for the clearing house. `wake` is called whenever `go_on` may have something to send."""

    def __init__(
        self, hub: Hub, user: User | None, session: Session, journal: StoredJournal, wake: Callable[[], None]
    ) -> None:
        self._hub = hub
        self._user = user
        self._session = session
        self._journal = journal
        self._wake = wake
        self._open = ExitStack()
        self._trades = TradeReports(hub, user, session)
        self._hears_all_fills = False
        market_data, securities = MarketData(hub, session), Securities(hub, session)
        self._open.callback(market_data.close)
        self._open.callback(securities.close)
        self._handlers: dict[str, Callable[[Message], None]] = {
            "V": market_data.request,
            "x": securities.describe,
            "e": securities.status,
            "AD": self._ask_for_trades,
            # Answering a BusinessMessageReject with another could go on for ever.
            "j": lambda message: None,
        }
        if user is None:
            self._tap = hub.clearing.tap
            self._open.enter_context(hub.taps.holding(self._tap))
            hub.clearing.listeners.add(wake)
            self._open.callback(hub.clearing.listeners.discard, wake)
        else:
            self._tap = hub.desk(user.member).tap
            self._open.enter_context(hub.desk(user.member).listening(lambda _: wake(), journal.name))
            entry = OrderEntry(hub, user, session, journal.name)
            self._handlers |= {"D": entry.new, "F": entry.change, "G": entry.change}
            self._handlers |= {"H": entry.status, "q": entry.mass_cancel}

    def close(self) -> None:
        self._open.close()

    async def prepare(self, kind: str) -> None:
        """Waits for what a message needs, so that it is then handled in one step, and stored with its number."""
        with suppress(Declined):
            if kind in ("V", "e"):
                await self._hub.quotes.ready()
            elif kind == "AD":
                await self._hub.taps.ready(self._tap)
            elif kind in _ORDER_TYPES and self._user:
                desk = await self._hub.ready_desk(self._user.member)
                await desk.wait_until(desk.has_room, _ROOM_SECONDS)

    def deliver(self, message: Message) -> None:
        kind = message.type
        if not (len(kind) <= 2 and kind.isascii() and kind.isalnum()):
            raise Invalid(Flaw.MSG_TYPE, Tag.MsgType, "there is no such MsgType")
        try:
            if kind not in self._handlers:
                if kind in _ORDER_TYPES:
                    self._refuse(message, _NOT_AUTHORISED, "the drop copy takes no orders")
                else:
                    self._refuse(message, _UNSUPPORTED, f"MsgType must be among {', '.join(self._handlers)}")
            elif kind in (*_ORDER_TYPES, "AD") and not self._tap.caught_up.is_set():
                raise Declined(
                    "unavailable", "the door is still reading earlier reports; nothing was done, so try again"
                )
            else:
                self._handlers[kind](message)
        except Declined as why:
            self._refuse(message, _UNAVAILABLE, str(why))

    def go_on(self) -> bool:
        """Sends some of what the session has not been told yet. Gives whether there may be more."""
        saved = self._journal.saved
        before = saved.told
        if self._user is None:
            saved.told = self._trades.drop_copy(saved.began, saved.told)
        else:
            records = self._hub.desk(self._user.member).records
            for number, execution in records.for_session(self._journal.name, saved.told, _AT_ONCE):
                self._session.send(*report_of(execution, self._hub.catalogue))
                saved.told = number
        return self._trades.go_on() or saved.told != before

    def _ask_for_trades(self, message: Message) -> None:
        self._trades.request(message)
        if self._user and not self._hears_all_fills:
            self._hears_all_fills = True
            self._open.enter_context(self._hub.desk(self._user.member).listening(self._on_execution))
        self._wake()

    def _on_execution(self, execution: Execution) -> None:
        if execution.fill and self._trades.is_wanted:
            self._wake()

    def _refuse(self, message: Message, reason: int, text: str) -> None:
        about: Fields = [(Tag.RefSeqNum, message.count(Tag.MsgSeqNum)), (Tag.RefMsgType, message.type)]
        self._session.send("j", [*about, (Tag.BusinessRejectReason, reason), (Tag.Text, text)])
