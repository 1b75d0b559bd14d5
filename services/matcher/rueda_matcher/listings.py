"""What the gateway tells the matcher: new days, instruments, members, hours and closing prices."""

from datetime import date

from msgspec.structs import replace

from rueda_bus.machine import require_format
from rueda_market.money import to_cents, to_units
from rueda_market.settlement import accrual
from rueda_matcher.feed import touch
from rueda_matcher.fills import withdraw
from rueda_matcher.phases import phase_of
from rueda_matcher.schedule import (
    closing_terms,
    end_day,
    end_trading,
    on_interruption_change,
    release_parked,
    set_stage,
)
from rueda_matcher.sessions import announce, update_phases
from rueda_matcher.state import Course, Floor, Market, Refused, Security
from rueda_matcher.tape import Tape
from rueda_schemas.log import LOG_FORMAT, Admission, Close, DayStart, HoursChange, Listing
from rueda_schemas.reference import Instrument


def start_day(floor: Floor, entry: DayStart) -> None:
    require_format("the input log", entry.format, LOG_FORMAT)
    yesterday = floor.day
    floor.day, floor.seed = entry.day, entry.seed
    floor.callers.clear()
    for security in list(floor.securities.values()):
        traded = any(market.tape and market.tape.count for market in security.markets.values())
        if yesterday.hours is not None and not traded:
            security.idle_days += 1
        for market in list(security.markets.values()):
            _roll(floor, market, yesterday.date)
        security.awaiting_consent.clear()
        security.tapes = {k: t for k, t in security.tapes.items() if t.count and t.settlement_date >= entry.day.date}
        security.traders = {name: trader for name, trader in security.traders.items() if trader.orders}
        for trader in security.traders.values():
            trader.used_ids = set()
        if security.standing == "removed" and not security.tapes:
            del floor.securities[security.symbol]


def list_security(floor: Floor, entry: Listing) -> None:
    security = floor.securities.get(entry.instrument.symbol)
    if security is None:
        security = floor.securities[entry.instrument.symbol] = Security(entry.instrument)
    _redefine(security, entry.instrument)
    was_interrupted = security.is_interrupted
    security.standing, security.interruptions = entry.standing, entry.interruptions
    if entry.standing != "listed":
        _take_off_market(floor, security)
    for market in security.markets.values():
        if market.course.stage == "idle":
            if _can_open(floor, market):
                _prepare(floor, market)
                set_stage(floor, market, "before_open")
            announce(floor, market)
        set_accrual(market)
    on_interruption_change(floor, security, was_interrupted)
    for market in security.markets.values():
        touch(floor, market)


def special_market(floor: Floor, security: Security, term: int) -> Market:
    """The book that a special order (BVM art. 6e) would open. It joins the security only if the order is accepted."""
    longest = security.rules.max_special_term
    if longest is None or not 0 <= term <= longest:
        offered = f"0 to {longest}" if longest is not None else " and ".join(map(str, sorted(security.terms)))
        raise Refused("unsupported", f"{security.symbol} has no term {term}; its terms are {offered}")
    market = security.new_market(term)
    if security.standard.course.stage == "trading" and _can_open(floor, market):
        market.course.stage = "trading"
    market.phase = phase_of(market)
    return market


def open_special_market(floor: Floor, market: Market) -> None:
    market.security.markets[market.term] = market
    _prepare(floor, market)
    set_accrual(market)
    set_stage(floor, market, "trading")
    announce(floor, market)


def set_accrual(market: Market) -> None:
    bond = market.security.instrument.bond
    market.accrual = accrual(bond, market.tape.settlement_date) if bond and market.tape else None


def admit(floor: Floor, entry: Admission) -> None:
    member = entry.member
    floor.restrictions.pop(member.name, None)
    if entry.barred or member.max_order_quantity or member.max_order_value:
        floor.restrictions[member.name] = entry
    for security in floor.securities.values():
        if trader := security.traders.get(member.name):
            trader.restrictions = floor.restrictions.get(member.name)
        if entry.removed:
            cancel_orders_of(floor, security, member.name, entry.barred or "the member was removed")


def cancel_orders_of(floor: Floor, security: Security, member: str, why: str) -> None:
    trader = security.traders.get(member)
    orders = [order for order in trader.orders.values() if not order.withdrawn] if trader else []
    for order in orders:
        withdraw(floor, security.markets[order.term], order, "cancelled", text=why)
    for term in sorted({order.term for order in orders}):
        touch(floor, security.markets[term])


def change_hours(floor: Floor, entry: HoursChange) -> None:
    floor.day = replace(floor.day, hours=entry.hours)
    for security in floor.securities.values():
        for market in security.markets.values():
            if market.course.stage in ("before_open", "trading", "closing_call"):
                set_stage(floor, market, market.course.stage)
                announce(floor, market)


def learn_close(floor: Floor, entry: Close) -> None:
    published = entry.published
    security = floor.securities.get(published.symbol)
    market = security.markets.get(published.term) if security else None
    if security is None or market is None:
        return
    course, price = market.course, to_units(published.price)
    if published.date == floor.day.date:
        if course.stage == "cross" and course.close not in (None, price):
            end_day(floor, market)
        course.close = price
    elif published.date == course.previous_date:
        course.previous_close = price
        if course.base_is_close:
            course.base = price
            market.recompute_anchor()
    update_phases(floor, security)
    release_parked(floor, market)
    touch(floor, market)


def _roll(floor: Floor, market: Market, yesterday: date) -> None:
    old = market.course
    close, closed_on = old.previous_close, old.previous_date
    if old.trading_ended:
        # If the close is late, the last price stands in for it until it comes.
        close, closed_on = old.close or market.anchor, yesterday
    market.course = Course(
        previous_close=close, previous_date=closed_on, base=close, next_opening_price=old.next_opening_price
    )
    market.tape = market.accrual = None
    market.recompute_anchor()
    # A `gtd` order can expire on a day when its book does not open.
    for order in market.orders():
        if order.expires is None or order.expires < floor.day.date:
            withdraw(floor, market, order, "expired")
    if market.special and not market.orders():
        del market.security.markets[market.term]


def _redefine(security: Security, instrument: Instrument) -> None:
    reseeded = instrument.previous_close != security.instrument.previous_close
    security.define(instrument)
    for term in security.terms:
        if term not in security.markets:
            security.markets[term] = security.new_market(term)
    security.standard = security.markets[instrument.rules.standard_term]
    for market in security.markets.values():
        market.special = market.term not in security.terms
        if reseeded and market.course.stage == "idle":
            market.course = security.new_market(market.term).course
            market.anchor = market.course.base
        market.follow_anchor()


def _take_off_market(floor: Floor, security: Security) -> None:
    closings = {}
    for market in security.markets.values():
        stage = market.course.stage
        if stage in ("trading", "closing_call"):
            end_trading(floor, market)
            if terms := closing_terms(market):
                closings[market.term] = terms
        for order in market.orders():
            withdraw(floor, market, order, "cancelled", text=f"{security.symbol} was delisted")
        set_stage(floor, market, "idle" if stage in ("idle", "before_open") else "ended")
    update_phases(floor, security, closings)


def _can_open(floor: Floor, market: Market) -> bool:
    day = floor.day
    if day.hours is None or floor.now >= day.hours.close or market.security.standing != "listed":
        return False
    settles = day.settlement_dates[market.term] if market.term < len(day.settlement_dates) else None
    bond = market.security.instrument.bond
    # A bond that is repaid by then would change hands for nothing.
    return settles is not None and (bond is None or accrual(bond, settles).residual > 0)


def _prepare(floor: Floor, market: Market) -> None:
    security, today = market.security, floor.day.date
    market.tape = Tape(
        date=today,
        term=market.term,
        settlement_date=floor.day.settlement_dates[market.term] or today,
        currency=security.instrument.currency,
        prefix=f"{today:%Y%m%d}-{market.symbol}-{market.term}-",
        reference_min_cents=to_cents(security.rules.reference_min_amount),
    )
    security.tapes[market.tape.prefix] = market.tape
