"""What one logged-on session can ask for, and what it is told unasked.

A request goes through up to three methods, all called by `Conversation`:

1. `prepare` does the waiting: for market data to be loaded, for the member's reports to be read, for room among its
   unanswered requests.
2. `deliver` runs the handler, with no `await`. So whatever the handler records goes into the same transaction as the
   message's sequence number, and after a crash the message has either had its effect or is asked for again.
3. `work` goes on with a request that can be long, such as a list of securities or a mass cancel. Its handler is a
   generator, which yields wherever it can pause. No other message is delivered until it has finished.

A message that was held behind a gap is prepared when it arrives, and delivered later. So `deliver` checks again that
what it needs is there, and refuses the message if it is not.

Reports on orders are not pushed to a session. They wait in the store as executions, and the session remembers the
number of the last that it was told. `go_on` turns the next few into messages and moves that number, in one transaction.
So a session that was disconnected or slow is told of each execution once, and in order. The clearing house's drop copy
works in the same way, on trades.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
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

# A new order, a cancel, a replacement, a status request and a mass cancel.
_ORDER_MESSAGES = ("D", "F", "G", "H", "q")
_AT_ONCE = 100
# The values of BusinessRejectReason.
_OTHER, _UNSUPPORTED, _UNAVAILABLE, _NOT_AUTHORISED = 0, 3, 4, 6


class Peer(NamedTuple):
    """Who is logged on: the user, its member's share of the doors, and the session's journal."""

    user: User
    share: Share
    journal: StoredJournal


class _Work(NamedTuple):
    """What is left to do of a long request."""

    message: Message
    steps: Iterator[None]


class Application:
    """The application layer of one connection. It calls `wake` whenever `go_on` may have something to send."""

    def __init__(self, context: AccessContext, peer: Peer, session: Session, wake: Callable[[], None]) -> None:
        user, share, journal = peer
        self._context = context
        # The clearing house is no member: it has no orders, and sees everyone's trades.
        self._trader = None if user.name == CLEARING else user
        self._work: _Work | None = None
        self._session = session
        self._journal = journal
        self._wake = wake
        self._open = ExitStack()
        self._trades = TradeReports(context, self._trader, session)
        self._hears_all_fills = False
        market_data = self._open.enter_context(closing(MarketData(context, session, user, share)))
        securities = self._open.enter_context(closing(Securities(context, session, user, share)))
        self._handlers: dict[str, Callable[[Message], Iterator[None] | None]] = {
            "V": market_data.request,
            "x": securities.describe,
            "e": securities.status,
            "AD": self._ask_for_trades,
            # Answering a BusinessMessageReject with another could go on for ever.
            "j": lambda message: None,
        }
        # `_feed` is the subscription that brings this session's trades: the clearing topics, or its member's reports.
        if self._trader is None:
            self._feed = context.clearing.subscription
            self._open.enter_context(context.subscriptions.listening(self._feed, context.clearing.listeners, wake))
        else:
            self._order_entry = context.order_entry(user.member)
            self._feed = self._order_entry.subscription
            self._open.enter_context(self._order_entry.listening(lambda _: wake(), journal.tag))
            self._orders = OrderMessages(context, user, session, journal.tag)
            self._handlers |= {"D": self._orders.new, "F": self._orders.change, "G": self._orders.change}
            self._handlers |= {"H": self._orders.status, "q": self._orders.mass_cancel}

    @property
    def has_work(self) -> bool:
        """Say whether a long request is unfinished."""
        return self._work is not None

    @property
    def is_cancelling(self) -> bool:
        """Say whether the unfinished request is a mass cancel."""
        return self._work is not None and self._work.message.type == "q"

    def close(self) -> None:
        """End the session's subscriptions."""
        self._open.close()

    async def prepare(self, message: Message) -> None:
        """Wait for what a message needs, so that it can be handled in one step. Any refusal is left to `deliver`."""
        kind = message.type
        with suppress(RequestRejected):
            if kind in ("V", "e"):
                await self._context.quotes.ready()
            elif kind == "AD":
                await self._context.subscriptions.ready(self._feed)
            elif kind in _ORDER_MESSAGES and self._trader:
                await self._context.ready_order_entry(self._trader.member)
                await self._orders.prepare(message)

    def deliver(self, message: Message) -> None:
        """Give an application message to its handler, or answer it with a BusinessMessageReject."""
        kind = message.type
        if not (len(kind) <= 2 and kind.isascii() and kind.isalnum()):
            raise Invalid(Flaw.MSG_TYPE, Tag.MsgType, "there is no such MsgType")
        with self._refusing(message):
            if kind in _ORDER_MESSAGES and self._trader is None:
                self._refuse(message, _NOT_AUTHORISED, "the drop copy takes no orders")
            elif kind not in self._handlers:
                self._refuse(message, _UNSUPPORTED, f"MsgType must be among {', '.join(self._handlers)}")
            elif kind in (*_ORDER_MESSAGES, "AD") and not self._feed.caught_up.is_set():
                text = "the door is still reading earlier reports; nothing was done, so try again"
                self._refuse(message, _UNAVAILABLE, text)
            elif steps := self._handlers[kind](message):
                self._work = _Work(message, steps)
                if self.is_cancelling:
                    # A mass cancel of the usual size is stored with its message's number, so no crash can part them.
                    for _ in islice(steps, _AT_ONCE):
                        pass

    def work(self, pace: Pace) -> None:
        """Go on with the unfinished request, if there is one, until it ends or the slice of time is over."""
        work = self._work
        self._work = None
        if work is not None:
            with self._session.answering(work.message), self._refusing(work.message):
                for _ in work.steps:
                    if pace.is_due:
                        self._work = work
                        return

    def go_on(self) -> bool:
        """Send some of what the session has not been told yet, and return whether there may be more."""
        saved = self._journal.saved
        before = saved.told
        if self._trader is None:
            saved.told = self._trades.drop_copy(saved.began, saved.told)
        else:
            for number, execution in self._order_entry.records.for_session(self._journal.tag, saved.told, _AT_ONCE):
                # A tag is short, so a customer could choose a SenderCompID that has another session's.
                if self._trader.reaches(execution.order.account):
                    self._session.send(*report_of(execution, self._context.catalogue))
                saved.told = number
        return self._trades.go_on() or saved.told != before

    @contextmanager
    def _refusing(self, message: Message) -> Iterator[None]:
        """Turn a `RequestRejected` that a handler lets out into a BusinessMessageReject."""
        try:
            yield
        except RequestRejected as why:
            self._refuse(message, _OTHER if why.reason == "limit_exceeded" else _UNAVAILABLE, str(why))

    def _ask_for_trades(self, message: Message) -> Iterator[None]:
        """Handle a request for trade reports, and from now on wake for the fills of the whole member."""
        yield from self._trades.request(message)
        if self._trader and not self._hears_all_fills:
            self._hears_all_fills = True
            self._open.enter_context(self._order_entry.listening(self._on_execution))
        self._wake()

    def _on_execution(self, execution: Execution) -> None:
        if execution.fill and self._trades.is_wanted:
            self._wake()

    def _refuse(self, message: Message, reason: int, text: str) -> None:
        """Send a BusinessMessageReject."""
        about: Fields = [(Tag.RefSeqNum, message.count(Tag.MsgSeqNum)), (Tag.RefMsgType, message.type)]
        self._session.send("j", [*about, (Tag.BusinessRejectReason, reason), (Tag.Text, text)])
