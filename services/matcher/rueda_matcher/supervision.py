"""Acts of supervision on one symbol, the kill switch, and the record that each leaves."""

from collections.abc import Callable
from typing import Any

from msgspec import to_builtins

from rueda_market.money import to_units
from rueda_market.rejections import Rejected
from rueda_matcher import annulment, corporate_actions
from rueda_matcher.market_data import mark_depth_dirty
from rueda_matcher.order import SenderState
from rueda_matcher.phase_changes import start_auction, update_phases
from rueda_matcher.phases import require_open
from rueda_matcher.reference_data import cancel_orders_of
from rueda_matcher.reports import Outcome, answer
from rueda_matcher.schedule import on_interruption_change, set_base
from rueda_matcher.state import PartitionState, Security
from rueda_matcher.uncross import uncross
from rueda_schemas import officers
from rueda_schemas.base import Command
from rueda_schemas.officers import EndAuction, FreeOpening, Halt, Resume, SetPrice, StartAuction
from rueda_schemas.orders import CancelAll, RequestAnnulment
from rueda_schemas.supervision import Act


def perform(state: PartitionState, security: Security, sender: SenderState, command: Command) -> None:
    """Carry out an act, answer its sender and put it on record.

    A handler returns None if the act is done, or else words that say why it is pending.
    """
    answer_and_record(state, sender, command, _HANDLERS[type(command)](state, security, sender, command))


def answer_and_record(state: PartitionState, sender: SenderState, command: Command, outcome: Outcome) -> None:
    """Answer a command, and record it on `supervision` as refused (a `Rejected`), pending (words) or done (None)."""
    answer(state, sender, command, outcome)
    act = Act(state.supervision.next_seq(), state.now, sender.name, to_builtins(command), outcome="done")
    if isinstance(outcome, Rejected):
        act.outcome, act.reason, act.text = "refused", outcome.reason, outcome.text
    elif outcome is not None:
        act.outcome, act.text = "pending", outcome
    state.pending.append((state.supervision, act))


def cancel_all(state: PartitionState, security: Security, sender: SenderState, command: CancelAll) -> None:
    """Cancel all of a member's orders in one security: the sender's own, or those of the member that it names."""
    member = command.of_member or sender.name
    cancel_orders_of(state, security, member, "cancel_all" if member == sender.name else "cancel_all by the supervisor")


def _start_auction(state: PartitionState, security: Security, sender: SenderState, command: StartAuction) -> None:
    """Put the standard term in a call that lasts until the supervisor ends it."""
    book = security.standard
    require_open(book)
    if book.phase != "continuous":
        raise Rejected("not_allowed_in_phase", f"a call starts from continuous trading, not from {book.phase}")
    start_auction(state, book, "supervisor", seconds=None)
    update_phases(state, security)


def _end_auction(state: PartitionState, security: Security, sender: SenderState, command: EndAuction) -> None:
    """Uncross the standard term's call now. The closing auction cannot be ended early."""
    book = security.standard
    require_open(book)
    if book.phase not in ("auction", "opening_auction"):
        raise Rejected("not_allowed_in_phase", f"{security.symbol} is in {book.phase}; there is no call to end")
    uncross(state, book)
    update_phases(state, security)


def _halt_or_resume(state: PartitionState, security: Security, sender: SenderState, command: Halt | Resume) -> None:
    halting = isinstance(command, Halt)
    if halting == security.halted:
        raise Rejected("not_allowed_in_phase", f"{security.symbol} is {'already' if halting else 'not'} halted")
    was_interrupted = security.is_interrupted
    security.halted = halting
    on_interruption_change(state, security, was_interrupted)


def _free_opening(state: PartitionState, security: Security, sender: SenderState, command: FreeOpening) -> None:
    """Lift a symbol's price bands until its next trade (apertura libre, BYMA §XI)."""
    if security.rules.band_percent is None:
        raise Rejected("unsupported", f"{security.symbol} has no price bands to lift")
    security.free_opening = True
    for book in security.books.values():
        mark_depth_dirty(state, book)


def _set_price(state: PartitionState, security: Security, sender: SenderState, command: SetPrice) -> None:
    """Set the control price of each regular book: now if it is trading, or else when it next opens (BVM art. 14)."""
    for book in security.books.values():
        if book.special:
            continue
        if book.session.stage in ("trading", "closing_call"):
            set_base(book, to_units(command.price))
            state.revision.clear_beyond_band(state, book)
            mark_depth_dirty(state, book)
        else:
            book.session.next_opening_price = to_units(command.price)


_HANDLERS: dict[type[Command], Callable[[PartitionState, Security, SenderState, Any], str | None]] = {
    StartAuction: _start_auction,
    EndAuction: _end_auction,
    Halt: _halt_or_resume,
    Resume: _halt_or_resume,
    FreeOpening: _free_opening,
    SetPrice: _set_price,
    officers.CorporateAction: corporate_actions.announce,
    officers.Annul: annulment.annul,
    officers.Consent: annulment.consent,
    RequestAnnulment: annulment.request,
    CancelAll: cancel_all,
}
