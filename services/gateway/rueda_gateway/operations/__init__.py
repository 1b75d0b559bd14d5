"""Market operations: acts that concern the whole venue. They are decided once, and matchers get the result."""

from collections.abc import Callable
from typing import Any

from rueda_base.errors import InputError
from rueda_gateway import balances, notices
from rueda_gateway.context import GatewayContext, Outcome
from rueda_gateway.operations import instruments, market
from rueda_market.rejections import Rejected
from rueda_schemas import officers
from rueda_schemas.balances import SetBalance
from rueda_schemas.base import Command, Refusal

# A handler takes the context, the sender and the command. It raises Rejected to refuse, and returns words if the act
# is left pending.
HANDLERS: dict[type[Command], Callable[[GatewayContext, str, Any], str | None]] = {
    officers.AddIssue: instruments.add_issue,
    officers.ChangeIssue: instruments.change_issue,
    officers.ListIssue: instruments.list_issue,
    officers.DelistIssue: instruments.delist_issue,
    officers.RemoveIssue: instruments.remove_issue,
    officers.SetStatus: instruments.set_status,
    officers.SetCollar: instruments.set_collar,
    officers.SetMember: instruments.set_member,
    officers.RemoveMember: instruments.remove_member,
    officers.Suspend: market.suspend,
    officers.Consent: market.consent,
    officers.ExtendSuspension: market.extend_suspension,
    officers.LiftSuspension: market.lift_suspension,
    officers.StopMarket: market.stop_market,
    officers.ResumeMarket: market.resume_market,
    officers.StopSystem: market.stop_system,
    officers.Interrupt: market.interrupt,
    officers.RestoreSystem: market.restore_system,
    officers.SetHours: market.set_hours,
    officers.Delegate: market.delegate,
    officers.SendMessage: market.send_message,
    officers.AdvanceClock: market.advance_clock,
    officers.NoticeSent: notices.notice_sent,
    SetBalance: balances.set_balance,
}


def is_operation(command: Command) -> bool:
    """Return whether the gateway decides this command. A consent that names a symbol is for its matcher."""
    return type(command) in HANDLERS and not (isinstance(command, officers.Consent) and command.symbol)


def use_id(context: GatewayContext, officer: str, command: Command) -> Refusal | None:
    """Note an officer's id as used today, and return a refusal if it is a repeat.

    An officer's commands on one symbol go to several services, and only the gateway sees them all.
    """
    used = context.state.used_ids.setdefault(f"{officer} {getattr(command, 'symbol', None) or ''}", [])
    if command.id in used:
        return Refusal("duplicate_id", f"id {command.id!r} was already used today; this repeat changed nothing")
    used.append(command.id)
    context.changed = True
    return None


def act(context: GatewayContext, sender: str, officer: bool, command: Command, refusal: Refusal | None) -> None:
    """Carry out an operation unless it is a repeat or has a `refusal` already. Then answer it and record it."""
    # A member is refused every time, so its ids are not kept: it could otherwise grow the state without end.
    repeat = use_id(context, sender, command) if officer else None
    outcome: Outcome = repeat or refusal
    if outcome is None:
        try:
            outcome = HANDLERS[type(command)](context, sender, command)
        except Rejected as rejected:
            outcome = rejected.refusal
        except InputError as error:
            outcome = Refusal("malformed", str(error))
    # A customer's balance is no business of the officers.
    context.answer_and_record(sender, command, outcome, on_record=not isinstance(command, SetBalance))
