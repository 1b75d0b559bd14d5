"""The matcher's whole state as bytes, for snapshots and checkpoints."""

from datetime import date, datetime

from msgspec import Struct, json

from rueda_bus.machine import Numbering, Outbox, read_state
from rueda_market.money import from_units
from rueda_matcher.call import Call
from rueda_matcher.listings import set_accrual
from rueda_matcher.order import Order, Trader
from rueda_matcher.state import Course, Floor, Hold, Market, Security, Timer
from rueda_matcher.tape import Tape
from rueda_schemas.base import Phase, TimeInForce
from rueda_schemas.events import CallCause
from rueda_schemas.log import Admission
from rueda_schemas.officers import Annul
from rueda_schemas.reference import Day, Instrument, Interruption, Standing

FORMAT = 1


class _Order(Struct, array_like=True, gc=False):
    id: str
    account: str
    term: int
    buying: bool
    rank: int
    priced: bool
    quantity: int
    filled: int
    leaves: int
    size: int
    tif: TimeInForce
    expires: date | None
    withdrawn: bool


class _Trader(Struct):
    name: str
    used_ids: list[str]
    orders: list[_Order]


class _Call(Struct):
    cause: CallCause
    until: datetime | None
    ends: datetime | None
    extensions: int


class _Market(Struct):
    """Orders are named by their place among the security's, trader after trader."""

    term: int
    course: Course
    phase: Phase
    anchor: int
    tape: str | None
    call: _Call | None
    resting: list[int]
    parked: list[int]
    holds: list[tuple[int, int, int, int, int, datetime]]
    depth_due: datetime | None
    quiet_until: datetime | None


class _Security(Struct):
    instrument: Instrument
    standing: Standing
    interruptions: tuple[Interruption, ...]
    halted: bool
    free_opening: bool
    idle_days: int
    tapes: list[Tape]
    awaiting_consent: list[tuple[str, Annul]]
    traders: list[_Trader]
    markets: list[_Market]


class _Floor(Struct):
    format: int
    numbering: Numbering
    now: datetime
    day: Day
    seed: str
    restrictions: list[Admission]
    callers: list[_Trader]
    timers: list[tuple[datetime, Timer, str, int]]
    securities: list[_Security]


def dump(floor: Floor) -> bytes:
    stored = _Floor(
        FORMAT,
        floor.outbox.numbering(),
        floor.now,
        floor.day,
        floor.seed,
        list(floor.restrictions.values()),
        [_dump_trader(trader) for trader in floor.callers.values()],
        sorted(floor.timers),
        [_dump_security(security) for security in floor.securities.values()],
    )
    return json.encode(stored)


def load(partition: int, data: bytes) -> Floor:
    stored = read_state("the matcher's state", data, _Floor, FORMAT)
    floor = Floor(partition, Outbox(stored.numbering))
    floor.now, floor.day, floor.seed = stored.now, stored.day, stored.seed
    floor.restrictions = {admission.member.name: admission for admission in stored.restrictions}
    for caller in stored.callers:
        floor.trader(floor.callers, caller.name).used_ids.update(caller.used_ids)
    floor.timers = stored.timers
    if floor.timers:
        floor.next_due = floor.timers[0][0]
    floor.securities = {each.instrument.symbol: _load_security(floor, each) for each in stored.securities}
    return floor


def _dump_trader(trader: Trader) -> _Trader:
    # fmt: off
    orders = [
        _Order(o.id, o.account, o.term, o.buying, o.rank, o.price is not None,
               o.quantity, o.filled, o.leaves, o.size, o.tif, o.expires, o.withdrawn)
        for o in trader.orders.values()
    ]
    # fmt: on
    return _Trader(trader.name, sorted(trader.used_ids), orders)


def _dump_security(security: Security) -> _Security:
    orders = (order for trader in security.traders.values() for order in trader.orders.values())
    places = {order: place for place, order in enumerate(orders)}
    return _Security(
        security.instrument,
        security.standing,
        security.interruptions,
        security.halted,
        security.free_opening,
        security.idle_days,
        list(security.tapes.values()),
        security.awaiting_consent,
        [_dump_trader(trader) for trader in security.traders.values()],
        [_dump_market(market, places) for market in security.markets.values()],
    )


def _dump_market(market: Market, places: dict[Order, int]) -> _Market:
    call = market.call
    return _Market(
        market.term,
        market.course,
        market.phase,
        market.anchor,
        market.tape.prefix if market.tape else None,
        _Call(call.cause, call.until, call.ends, call.extensions) if call else None,
        [places[order] for order in market.orders() if order not in market.parked],
        [places[order] for order in market.parked],
        [(h.number, places[h.buy], places[h.sell], h.price, h.quantity, h.ends) for h in market.holds],
        market.depth_due,
        market.quiet_until,
    )


def _load_security(floor: Floor, stored: _Security) -> Security:
    security = Security(stored.instrument)
    security.standing, security.interruptions = stored.standing, stored.interruptions
    security.halted, security.free_opening, security.idle_days = stored.halted, stored.free_opening, stored.idle_days
    security.tapes = {tape.prefix: tape for tape in stored.tapes}
    security.awaiting_consent = stored.awaiting_consent
    orders: list[Order] = []
    for each in stored.traders:
        trader = floor.trader(security.traders, each.name)
        trader.orders = {order.id: _load_order(trader, order) for order in each.orders}
        # Live ids first, so that the set shares their strings.
        used = set(each.used_ids)
        trader.used_ids = {order_id for order_id in trader.orders if order_id in used} | used
        orders += trader.orders.values()
    security.markets = {market.term: _load_market(security, market, orders) for market in stored.markets}
    security.standard = security.markets[security.rules.standard_term]
    return security


def _load_order(trader: Trader, o: _Order) -> Order:
    price = from_units(abs(o.rank)) if o.priced else None
    # fmt: off
    return Order(o.buying, o.rank, o.size, trader, o.account, o.id, o.term, "buy" if o.buying else "sell",
                 price, o.quantity, o.leaves, o.tif, o.expires, o.filled, o.withdrawn)
    # fmt: on


def _load_market(security: Security, stored: _Market, orders: list[Order]) -> Market:
    market = Market(security, stored.term, stored.course)
    market.phase, market.anchor = stored.phase, stored.anchor
    market.follow_anchor()
    market.tape = security.tapes[stored.tape] if stored.tape else None
    set_accrual(market)
    if stored.call:
        call = Call(market.book, stored.call.cause, market.anchor)
        call.until, call.ends, call.extensions = stored.call.until, stored.call.ends, stored.call.extensions
        market.set_call(call)
    for place in stored.resting:
        market.home.add(orders[place])
    for place in stored.parked:
        market.parked.add(orders[place])
    for number, buy, sell, price, quantity, ends in stored.holds:
        market.holds.append(Hold(number, orders[buy], orders[sell], price, quantity, ends))
    market.depth_due, market.quiet_until = stored.depth_due, stored.quiet_until
    return market
