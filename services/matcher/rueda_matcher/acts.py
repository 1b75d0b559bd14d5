"""Acts of supervision on one symbol, the kill switch, and the record that each leaves."""

from collections.abc import Callable
from typing import Any

from msgspec import to_builtins

from rueda_market.money import to_units
from rueda_matcher import annulment
from rueda_matcher.feed import touch
from rueda_matcher.listings import cancel_orders_of
from rueda_matcher.order import Trader
from rueda_matcher.phases import require_open
from rueda_matcher.reports import answer
from rueda_matcher.schedule import on_interruption_change, set_base
from rueda_matcher.sessions import start_call, update_phases
from rueda_matcher.state import Floor, Refused, Security
from rueda_matcher.uncross import uncross
from rueda_schemas import officers
from rueda_schemas.base import Command
from rueda_schemas.orders import CancelAll, RequestAnnulment
from rueda_schemas.supervision import Act


def perform(floor: Floor, security: Security, trader: Trader, command: Command) -> None:
    """A handler that returns words leaves its act pending, for that reason."""
    conclude(floor, trader, command, _HANDLERS[type(command)](floor, security, trader, command))


def conclude(floor: Floor, trader: Trader, command: Command, outcome: Refused | str | None) -> None:
    answer(floor, trader, command, outcome)
    act = Act(floor.supervision.next_seq(), floor.now, trader.name, to_builtins(command), "done")
    if isinstance(outcome, Refused):
        act.outcome, act.reason, act.text = "refused", outcome.reason, outcome.text
    elif outcome is not None:
        act.outcome, act.text = "pending", outcome
    floor.pending.append((floor.supervision, act))


def cancel_all(floor: Floor, security: Security, trader: Trader, command: CancelAll) -> None:
    member = command.of_member or trader.name
    cancel_orders_of(floor, security, member, "cancel_all" if member == trader.name else "cancel_all by the supervisor")


def _start_auction(floor: Floor, security: Security, trader: Trader, command: officers.StartAuction) -> None:
    market = security.standard
    require_open(market)
    if market.phase != "continuous":
        raise Refused("not_allowed_in_phase", f"a call starts from continuous trading, not from {market.phase}")
    start_call(floor, market, "supervisor", None)
    update_phases(floor, security)


def _end_auction(floor: Floor, security: Security, trader: Trader, command: officers.EndAuction) -> None:
    market = security.standard
    require_open(market)
    if market.phase not in ("auction", "opening_auction"):
        raise Refused("not_allowed_in_phase", f"{security.symbol} is in {market.phase}; there is no call to end")
    uncross(floor, market)
    update_phases(floor, security)


def _halt_or_resume(floor: Floor, security: Security, trader: Trader, command: officers.Halt | officers.Resume) -> None:
    halting = isinstance(command, officers.Halt)
    if halting == security.halted:
        raise Refused("not_allowed_in_phase", f"{security.symbol} is {'already' if halting else 'not'} halted")
    was_interrupted = security.is_interrupted
    security.halted = halting
    on_interruption_change(floor, security, was_interrupted)


def _free_opening(floor: Floor, security: Security, trader: Trader, command: officers.FreeOpening) -> None:
    if security.rules.band_percent is None:
        raise Refused("unsupported", f"{security.symbol} has no price bands to lift")
    security.free_opening = True
    for market in security.markets.values():
        touch(floor, market)


def _set_price(floor: Floor, security: Security, trader: Trader, command: officers.SetPrice) -> None:
    for market in security.markets.values():
        if market.special:
            continue
        if market.course.stage in ("trading", "closing_call"):
            set_base(market, to_units(command.price))
            touch(floor, market)
        else:
            market.course.next_opening_price = to_units(command.price)


_HANDLERS: dict[type[Command], Callable[[Floor, Security, Trader, Any], str | None]] = {
    officers.StartAuction: _start_auction,
    officers.EndAuction: _end_auction,
    officers.Halt: _halt_or_resume,
    officers.Resume: _halt_or_resume,
    officers.FreeOpening: _free_opening,
    officers.SetPrice: _set_price,
    officers.Annul: annulment.annul,
    officers.Consent: annulment.consent,
    RequestAnnulment: annulment.request,
    CancelAll: cancel_all,
}
