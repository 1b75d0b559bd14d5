"""What one logged-on session can ask for, and what it is told unasked."""

from collections.abc import Callable
from contextlib import ExitStack, suppress

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected
from rueda_access.fix.codec import Fields, Flaw, Invalid, Message
from rueda_access.fix.entry import OrderMessages
from rueda_access.fix.market_data import MarketData
from rueda_access.fix.message_store import StoredJournal
from rueda_access.fix.reports import report_of
from rueda_access.fix.securities import Securities
from rueda_access.fix.session import Session
from rueda_access.fix.tags import Tag
from rueda_access.fix.trades import TradeReports
from rueda_access.orders import Execution
from rueda_access.users import User

_ORDER_TYPES = ("D", "F", "G", "H", "q")
_AT_ONCE = 200
_ROOM_SECONDS = 30
# BusinessRejectReason.
_UNSUPPORTED, _UNAVAILABLE, _NOT_AUTHORISED = 3, 4, 6


class Application:
    """`user` is None for the clearing house. `wake` is called whenever `go_on` may have something to send."""

    def __init__(
        self,
        context: AccessContext,
        user: User | None,
        session: Session,
        journal: StoredJournal,
        wake: Callable[[], None],
    ) -> None:
        self._context = context
        self._user = user
        self._session = session
        self._journal = journal
        self._wake = wake
        self._open = ExitStack()
        self._trades = TradeReports(context, user, session)
        self._hears_all_fills = False
        market_data, securities = MarketData(context, session), Securities(context, session)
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
            self._tap = context.clearing.subscription
            self._open.enter_context(context.subscriptions.holding(self._tap))
            context.clearing.listeners.add(wake)
            self._open.callback(context.clearing.listeners.discard, wake)
        else:
            self._tap = context.order_entry(user.member).subscription
            self._open.enter_context(context.order_entry(user.member).listening(lambda _: wake(), journal.name))
            entry = OrderMessages(context, user, session, journal.name)
            self._handlers |= {"D": entry.new, "F": entry.change, "G": entry.change}
            self._handlers |= {"H": entry.status, "q": entry.mass_cancel}

    def close(self) -> None:
        self._open.close()

    async def prepare(self, kind: str) -> None:
        """Waits for what a message needs, so that it is then handled in one step, and stored with its number."""
        with suppress(RequestRejected):
            if kind in ("V", "e"):
                await self._context.quotes.ready()
            elif kind == "AD":
                await self._context.subscriptions.ready(self._tap)
            elif kind in _ORDER_TYPES and self._user:
                order_entry = await self._context.ready_order_entry(self._user.member)
                await order_entry.wait_until(order_entry.has_room, _ROOM_SECONDS)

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
                raise RequestRejected(
                    "unavailable", "the door is still reading earlier reports; nothing was done, so try again"
                )
            else:
                self._handlers[kind](message)
        except RequestRejected as why:
            self._refuse(message, _UNAVAILABLE, str(why))

    def go_on(self) -> bool:
        """Sends some of what the session has not been told yet. Gives whether there may be more."""
        saved = self._journal.saved
        before = saved.told
        if self._user is None:
            saved.told = self._trades.drop_copy(saved.began, saved.told)
        else:
            records = self._context.order_entry(self._user.member).records
            for number, execution in records.for_session(self._journal.name, saved.told, _AT_ONCE):
                self._session.send(*report_of(execution, self._context.catalogue))
                saved.told = number
        return self._trades.go_on() or saved.told != before

    def _ask_for_trades(self, message: Message) -> None:
        self._trades.request(message)
        if self._user and not self._hears_all_fills:
            self._hears_all_fills = True
            self._open.enter_context(self._context.order_entry(self._user.member).listening(self._on_execution))
        self._wake()

    def _on_execution(self, execution: Execution) -> None:
        if execution.fill and self._trades.is_wanted:
            self._wake()

    def _refuse(self, message: Message, reason: int, text: str) -> None:
        about: Fields = [(Tag.RefSeqNum, message.count(Tag.MsgSeqNum)), (Tag.RefMsgType, message.type)]
        self._session.send("j", [*about, (Tag.BusinessRejectReason, reason), (Tag.Text, text)])
