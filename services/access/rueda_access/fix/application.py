"""What one logged-on session can ask for, and what it is told unasked."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import NamedTuple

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
from rueda_access.share import Share
from rueda_access.users import CLEARING, User
from rueda_server.pace import Pace

_ORDER_TYPES = ("D", "F", "G", "H", "q")
_AT_ONCE = 100
# BusinessRejectReason.
_OTHER, _UNSUPPORTED, _UNAVAILABLE, _NOT_AUTHORISED = 0, 3, 4, 6


class _Work(NamedTuple):
    """What is left to do of a long request."""

    message: Message
    steps: Iterator[None]


class Application:
    """`wake` is called whenever `go_on` may have something to send.

    The handler of a request that can be long gives its steps. No other message comes until `work` has taken them.
    """

    def __init__(
        self,
        context: AccessContext,
        user: User,
        share: Share,
        session: Session,
        journal: StoredJournal,
        wake: Callable[[], None],
    ) -> None:
        self._context = context
        # The clearing house is no member: it has no orders, and sees everyone's trades.
        self._user = trader = None if user.name == CLEARING else user
        self._work: _Work | None = None
        self._session = session
        self._journal = journal
        self._wake = wake
        self._open = ExitStack()
        self._trades = TradeReports(context, trader, session)
        self._hears_all_fills = False
        market_data, securities = MarketData(context, session, user, share), Securities(context, session, user, share)
        self._open.callback(market_data.close)
        self._open.callback(securities.close)
        self._handlers: dict[str, Callable[[Message], Iterator[None] | None]] = {
            "V": market_data.request,
            "x": securities.describe,
            "e": securities.status,
            "AD": self._ask_for_trades,
            # Answering a BusinessMessageReject with another could go on for ever.
            "j": lambda message: None,
        }
        if trader is None:
            self._tap = context.clearing.subscription
            self._open.enter_context(context.subscriptions.holding(self._tap))
            context.clearing.listeners.add(wake)
            self._open.callback(context.clearing.listeners.discard, wake)
        else:
            self._tap = context.order_entry(user.member).subscription
            self._open.enter_context(context.order_entry(user.member).listening(lambda _: wake(), journal.tag))
            self._entry = entry = OrderMessages(context, user, session, journal.tag)
            self._handlers |= {"D": entry.new, "F": entry.change, "G": entry.change}
            self._handlers |= {"H": entry.status, "q": entry.mass_cancel}

    @property
    def has_work(self) -> bool:
        return self._work is not None

    @property
    def is_cancelling(self) -> bool:
        return self._work is not None and self._work.message.type == "q"

    def close(self) -> None:
        self._open.close()

    async def prepare(self, message: Message) -> None:
        """Waits for what a message needs, so that it is then handled in one step, and stored with its number."""
        kind = message.type
        with suppress(RequestRejected):
            if kind in ("V", "e"):
                await self._context.quotes.ready()
            elif kind == "AD":
                await self._context.subscriptions.ready(self._tap)
            elif kind in _ORDER_TYPES and self._user:
                await self._context.ready_order_entry(self._user.member)
                await self._entry.prepare(message)

    def deliver(self, message: Message) -> None:
        kind = message.type
        if not (len(kind) <= 2 and kind.isascii() and kind.isalnum()):
            raise Invalid(Flaw.MSG_TYPE, Tag.MsgType, "there is no such MsgType")
        with self._refusing(message):
            if kind not in self._handlers:
                if kind in _ORDER_TYPES:
                    self._refuse(message, _NOT_AUTHORISED, "the drop copy takes no orders")
                else:
                    self._refuse(message, _UNSUPPORTED, f"MsgType must be among {', '.join(self._handlers)}")
            elif kind in (*_ORDER_TYPES, "AD") and not self._tap.caught_up.is_set():
                raise RequestRejected(
                    "unavailable", "the door is still reading earlier reports; nothing was done, so try again"
                )
            elif steps := self._handlers[kind](message):
                self._work = _Work(message, steps)
                if self.is_cancelling:
                    # A mass cancel of the usual size is stored with its message's number, so no crash can part them.
                    for _ in islice(steps, _AT_ONCE):
                        pass

    def work(self, pace: Pace) -> None:
        """Goes on with the request in hand, for one slice."""
        work, self._work = self._work, None
        if work is not None:
            with self._session.answering(work.message), self._refusing(work.message):
                for _ in work.steps:
                    if pace.is_due:
                        self._work = work
                        return

    def go_on(self) -> bool:
        """Sends some of what the session has not been told yet. Gives whether there may be more."""
        saved = self._journal.saved
        before = saved.told
        if self._user is None:
            saved.told = self._trades.drop_copy(saved.began, saved.told)
        else:
            records = self._context.order_entry(self._user.member).records
            for number, execution in records.for_session(self._journal.tag, saved.told, _AT_ONCE):
                # A tag is short, so a customer could choose a SenderCompID that has another session's.
                if self._user.reaches(execution.order.account):
                    self._session.send(*report_of(execution, self._context.catalogue))
                saved.told = number
        return self._trades.go_on() or saved.told != before

    @contextmanager
    def _refusing(self, message: Message) -> Iterator[None]:
        try:
            yield
        except RequestRejected as why:
            self._refuse(message, _OTHER if why.reason == "limit_exceeded" else _UNAVAILABLE, str(why))

    def _ask_for_trades(self, message: Message) -> Iterator[None]:
        yield from self._trades.request(message)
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
