"""The matcher: one state machine for each partition of `orders`.

The gateway stamps every entry of the log with a time, and the matcher has no other clock. `Matcher.apply` takes one
entry in three steps:

1. It fires the timers that are due by the entry's time, each at its own due time. So the events are the same however
   often the gateway's clock ticks.
2. It hands the entry to its handler. A `Submission` is a command from a member or an officer, and goes to `entry.py` if
   it is about an order and to `supervision.py` if not. Any other entry is news from the gateway, such as a new day, a
   listing or a closing price.
3. It cancels any special order that the collar has moved away from.

A handler changes `PartitionState` and queues its events in the outbox. To refuse a command it raises `Rejected` before
it changes anything, and the machine answers the sender. A sender can use an id once a day in each symbol, even if the
command was refused, which makes it safe to send a command again.

To follow one order, read `entry.py` (the checks), `matching.py` (whether it trades, rests or starts a call), `book.py`
(the queues) and `fills.py` (the trade and its reports).
"""

from collections.abc import Callable
from datetime import date, datetime
from heapq import heappop
from typing import Any, get_args

from rueda_base.errors import StateError
from rueda_bus.machine import NEVER, Outbox, Service
from rueda_market.rejections import Rejected
from rueda_matcher import balances, day_roll, entry, market_data, reference_data, restating, snapshot, supervision
from rueda_matcher.officialization import on_lapse_due
from rueda_matcher.order import SenderState
from rueda_matcher.phase_changes import on_auction_due
from rueda_matcher.reports import answer
from rueda_matcher.revisions import REVISIONS
from rueda_matcher.schedule import on_stage_due
from rueda_matcher.state import PartitionState, Security, Timer
from rueda_schemas import log, topics
from rueda_schemas.base import Refusal
from rueda_schemas.log import Submission
from rueda_schemas.officers import Annul, Consent
from rueda_schemas.orders import Amend, Cancel, CancelAll, Cross, New
from rueda_schemas.unions import MatcherCommand, MatcherEntry

_ORDER_HANDLERS: dict[type, Callable[[PartitionState, Security, SenderState, Any], None]] = {
    New: entry.new,
    Amend: entry.amend,
    Cancel: entry.cancel,
    Cross: entry.cross,
}

_HANDLERS = dict.fromkeys(get_args(MatcherCommand), supervision.perform) | _ORDER_HANDLERS

_ENTRY_HANDLERS: dict[type, Callable[[PartitionState, Any], None]] = {
    log.DayStart: day_roll.start_day,
    log.CountTrades: day_roll.count_trades,
    log.TradeNumbers: day_roll.renumber_trades,
    log.Restate: restating.restate,
    log.Listing: reference_data.list_security,
    log.Admission: reference_data.admit,
    log.Funding: balances.announce,
    log.HoursChange: reference_data.change_hours,
    log.Close: reference_data.learn_close,
}


class Matcher:
    """Matches the orders of one partition's securities. It starts empty, or from the bytes of an earlier `dump`."""

    def __init__(self, partition: int, stored: bytes | None = None) -> None:
        if stored is None:
            self.state = PartitionState(partition, Outbox(), REVISIONS[log.REVISION])
        else:
            self.state = snapshot.load(partition, stored)
        self.outbox = self.state.outbox

    def __del__(self) -> None:
        # Orders and their senders refer to each other, and the garbage collector cannot see orders.
        # There is no state if the stored bytes could not be loaded.
        if hasattr(self, "state"):
            for security in self.state.securities.values():
                for sender in security.senders.values():
                    sender.orders.clear()

    @property
    def next_due(self) -> datetime:
        return self.state.next_due

    def starts_day(self, message: log.Entry) -> date | None:
        """Return the date of the day that the entry begins, if it begins one."""
        return message.day.date if type(message) is log.DayStart else None

    def dump(self) -> bytes:
        return snapshot.dump(self.state)

    def apply(self, message: log.Entry) -> None:
        """Carry out one entry of the log. Every order passes through here, so a command's steps are written inline."""
        state, at = self.state, message.at
        if at >= state.next_due:
            self._fire_timers(at)
        if at > state.now:
            state.now = at
        if type(message) is not Submission:
            # A tick has no handler: it only moves the time.
            if handler := _ENTRY_HANDLERS.get(type(message)):
                handler(state, message)
                self._follow_collar(message)
                self._fire_timers(state.now)
            return

        command = message.command
        try:
            security = state.securities[command.symbol]
        except KeyError:
            self._without_security(message)
            return
        sender = security.senders.get(message.sender) or state.sender(security.senders, message.sender)
        try:
            if command.id in sender.used_ids or message.refusal is not None:
                raise _refusal(sender, message)
            sender.used_ids.add(command.id)
            _HANDLERS[type(command)](state, security, sender, command)
        except Rejected as rejected:
            if type(command) in _ORDER_HANDLERS and not message.officer:
                answer(state, sender, command, rejected)
            else:
                supervision.answer_and_record(state, sender, command, rejected)
        # Any book beyond the security's regular terms is a special one.
        if len(security.books) > len(security.terms):
            state.revision.clear_outside_collar(state, security)

    def _follow_collar(self, message: log.Entry) -> None:
        """Cancel the special orders that a listing or a closing price has left outside the collar."""
        if isinstance(message, log.Listing | log.Close):
            subject = message.instrument if isinstance(message, log.Listing) else message.published
            if security := self.state.securities.get(subject.symbol):
                self.state.revision.clear_outside_collar(self.state, security)

    def _fire_timers(self, until: datetime) -> None:
        """Fire in order every timer that is due by `until`, including any that those timers set."""
        state = self.state
        while state.next_due <= until:
            due, timer, symbol, term = heappop(state.timers)
            state.next_due = state.timers[0][0] if state.timers else NEVER
            state.now = max(state.now, due)
            security = state.securities.get(symbol)
            book = security.books.get(term) if security else None
            if book is None:
                continue
            if timer == Timer.DEPTH:
                if book.depth_due == due:
                    market_data.publish(state, book)
            elif timer == Timer.STAGE:
                on_stage_due(state, book.security)
            elif timer == Timer.AUCTION:
                on_auction_due(state, book)
            else:
                on_lapse_due(state, book)
            state.revision.clear_outside_collar(state, book.security)

    def _without_security(self, message: Submission[Any]) -> None:
        """Handle a command that names no symbol, or a symbol that the matcher no longer keeps."""
        state, command = self.state, message.command
        if isinstance(command, Annul | Consent):
            gone = Refusal("unknown_symbol", f"{command.symbol} was removed, and its trades have settled")
            refusal = message.refusal or gone
            officer = state.sender(state.callers, message.sender)
            supervision.answer_and_record(state, officer, command, Rejected(refusal.reason, refusal.text))
            return
        # A `cancel_all` with no symbol reaches every partition, and one of them answers.
        if not isinstance(command, CancelAll) or command.symbol is not None:
            raise StateError(f"the log has a command for {command.symbol!r}, which it never listed")
        sender = state.sender(state.callers, message.sender)
        rejected = _refusal(sender, message) if command.id in sender.used_ids or message.refusal else None
        sender.used_ids.add(command.id)
        if not message.silent:
            supervision.answer_and_record(state, sender, command, rejected)
        if rejected is None:
            for security in state.securities.values():
                supervision.cancel_all(state, security, sender, command)


def _refusal(sender: SenderState, message: Submission[Any]) -> Rejected:
    """Return the rejection of a repeated id or else the gateway's own refusal, and mark the id as used."""
    command_id = message.command.id
    if message.refusal is None or command_id in sender.used_ids:
        return Rejected("duplicate_id", f"id {command_id!r} was already used today; this repeat changed nothing")
    sender.used_ids.add(command_id)
    return Rejected(message.refusal.reason, message.refusal.text)


SERVICE = Service(
    name="matcher",
    inputs=(topics.ORDERS,),
    outputs=(topics.TRADES, topics.SESSION_STATE, topics.MARKET_DATA, topics.TRADE_COUNTS, topics.UNSETTLED),
    message_type=MatcherEntry,
    create=Matcher,
    readers={"everyone": (topics.SESSION_STATE, topics.MARKET_DATA), "oversight": (topics.TRADES, topics.UNSETTLED)},
    answers_from=topics.FIRST_MATCHER_PARTITION,
    direct=True,
)
