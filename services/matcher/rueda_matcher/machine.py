"""The matcher: one state machine for each partition of `orders`."""

from collections.abc import Callable
from datetime import date, datetime
from heapq import heappop
from typing import Any, get_args

from rueda_bus.machine import NEVER, Outbox, Service, StateError
from rueda_matcher import acts, entry, feed, listings, snapshot
from rueda_matcher.officialization import on_lapse_due
from rueda_matcher.order import Trader
from rueda_matcher.reports import answer
from rueda_matcher.schedule import on_stage_due
from rueda_matcher.sessions import on_call_due
from rueda_matcher.state import Floor, Refused, Security, Timer
from rueda_schemas import log, topics
from rueda_schemas.base import Refusal
from rueda_schemas.log import Submission
from rueda_schemas.officers import Annul, Consent
from rueda_schemas.orders import Amend, Cancel, CancelAll, Cross, New
from rueda_schemas.unions import MatcherCommand, MatcherEntry

_ORDER_HANDLERS: dict[type, Callable[[Floor, Security, Trader, Any], None]] = {
    New: entry.new,
    Amend: entry.amend,
    Cancel: entry.cancel,
    Cross: entry.cross,
}

_HANDLERS = dict.fromkeys(get_args(MatcherCommand), acts.perform) | _ORDER_HANDLERS

_ENTRY_HANDLERS: dict[type, Callable[[Floor, Any], None]] = {
    log.DayStart: listings.start_day,
    log.Listing: listings.list_security,
    log.Admission: listings.admit,
    log.HoursChange: listings.change_hours,
    log.Close: listings.learn_close,
}


class Matcher:
    def __init__(self, partition: int, state: bytes | None = None) -> None:
        self.floor = Floor(partition, Outbox()) if state is None else snapshot.load(partition, state)
        self.outbox = self.floor.outbox

    def __del__(self) -> None:
        # Orders and their traders refer to each other, and the garbage collector cannot see orders.
        for security in self.floor.securities.values() if hasattr(self, "floor") else ():
            for trader in security.traders.values():
                trader.orders.clear()

    @property
    def next_due(self) -> datetime:
        return self.floor.next_due

    def starts_day(self, message: log.Entry) -> date | None:
        return message.day.date if type(message) is log.DayStart else None

    def dump(self) -> bytes:
        return snapshot.dump(self.floor)

    def apply(self, message: log.Entry) -> None:
        floor, at = self.floor, message.at
        if at >= floor.next_due:
            self._fire_timers(at)
        if at > floor.now:
            floor.now = at
        if type(message) is not Submission:
            if handler := _ENTRY_HANDLERS.get(type(message)):
                handler(floor, message)
                self._fire_timers(floor.now)
            return

        command = message.command
        try:
            security = floor.securities[command.symbol]
        except KeyError:
            self._without_security(message)
            return
        trader = security.traders.get(message.sender) or floor.trader(security.traders, message.sender)
        try:
            if command.id in trader.used_ids or message.refusal is not None:
                raise _refusal(trader, message)
            trader.used_ids.add(command.id)
            _HANDLERS[type(command)](floor, security, trader, command)
        except Refused as refused:
            is_order = type(command) in _ORDER_HANDLERS and not message.officer
            (answer if is_order else acts.conclude)(floor, trader, command, refused)

    def _fire_timers(self, until: datetime) -> None:
        floor = self.floor
        while floor.next_due <= until:
            due, timer, symbol, term = heappop(floor.timers)
            floor.next_due = floor.timers[0][0] if floor.timers else NEVER
            floor.now = max(floor.now, due)
            security = floor.securities.get(symbol)
            market = security.markets.get(term) if security else None
            if market is None:
                continue
            if timer == Timer.DEPTH:
                if market.depth_due == due:
                    feed.publish(floor, market)
            elif timer == Timer.STAGE:
                on_stage_due(floor, market.security)
            elif timer == Timer.CALL:
                on_call_due(floor, market)
            else:
                on_lapse_due(floor, market)

    def _without_security(self, message: Submission[Any]) -> None:
        floor, command = self.floor, message.command
        if isinstance(command, Annul | Consent):
            why = message.refusal or Refusal(
                "unknown_symbol", f"{command.symbol} was removed, and its trades have settled"
            )
            acts.conclude(floor, floor.trader(floor.callers, message.sender), command, Refused(why.reason, why.text))
            return
        # A `cancel_all` with no symbol reaches every partition, and one of them answers.
        if not isinstance(command, CancelAll) or command.symbol is not None:
            raise StateError(f"the log has a command for {command.symbol!r}, which it never listed")
        trader = floor.trader(floor.callers, message.sender)
        refused = _refusal(trader, message) if command.id in trader.used_ids or message.refusal else None
        trader.used_ids.add(command.id)
        if not message.silent:
            acts.conclude(floor, trader, command, refused)
        if refused is None:
            for security in floor.securities.values():
                acts.cancel_all(floor, security, trader, command)


def _refusal(trader: Trader, message: Submission[Any]) -> Refused:
    command_id = message.command.id
    if message.refusal is None or command_id in trader.used_ids:
        return Refused("duplicate_id", f"id {command_id!r} was already used today; this repeat changed nothing")
    trader.used_ids.add(command_id)
    return Refused(message.refusal.reason, message.refusal.text)


SERVICE = Service(
    name="matcher",
    inputs=(topics.ORDERS,),
    outputs=(topics.TRADES, topics.SESSION_STATE, topics.MARKET_DATA),
    message_type=MatcherEntry,
    create=Matcher,
    answers_from=topics.FIRST_MATCHER_PARTITION,
)
