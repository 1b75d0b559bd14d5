"""The desk: acts that concern the whole venue. They are decided here, once, and the matchers get the result."""

from collections.abc import Callable
from typing import Any

from rueda_gateway import desk_issues, desk_market, notices
from rueda_gateway.office import Office, Refused
from rueda_market.errors import InputError
from rueda_schemas import officers
from rueda_schemas.base import Command, Refusal

HANDLERS: dict[type[Command], Callable[[Office, str, Any], str | None]] = {
    officers.AddIssue: desk_issues.add_issue,
    officers.ChangeIssue: desk_issues.change_issue,
    officers.ListIssue: desk_issues.list_issue,
    officers.DelistIssue: desk_issues.delist_issue,
    officers.RemoveIssue: desk_issues.remove_issue,
    officers.SetStatus: desk_issues.set_status,
    officers.SetCollar: desk_issues.set_collar,
    officers.SetMember: desk_issues.set_member,
    officers.RemoveMember: desk_issues.remove_member,
    officers.Suspend: desk_market.suspend,
    officers.Consent: desk_market.consent,
    officers.ExtendSuspension: desk_market.extend_suspension,
    officers.LiftSuspension: desk_market.lift_suspension,
    officers.StopMarket: desk_market.stop_market,
    officers.ResumeMarket: desk_market.resume_market,
    officers.StopSystem: desk_market.stop_system,
    officers.Interrupt: desk_market.interrupt,
    officers.RestoreSystem: desk_market.restore_system,
    officers.SetHours: desk_market.set_hours,
    officers.Delegate: desk_market.delegate,
    officers.SendMessage: desk_market.send_message,
    officers.AdvanceClock: desk_market.advance_clock,
    officers.NoticeSent: notices.notice_sent,
}


def is_for_desk(command: Command) -> bool:
    return type(command) in HANDLERS and not (isinstance(command, officers.Consent) and command.symbol)


def use_id(office: Office, officer: str, command: Command) -> Refusal | None:
    """Refuses a repeat. An officer's commands on one symbol go to several services, and only here are all seen."""
    used = office.register.used_ids.setdefault(f"{officer} {getattr(command, 'symbol', None) or ''}", [])
    if command.id in used:
        return Refusal("duplicate_id", f"id {command.id!r} was already used today; this repeat changed nothing")
    used.append(command.id)
    office.changed = True
    return None


def act(office: Office, sender: str, officer: bool, command: Command, refusal: Refusal | None) -> None:
    # A member is refused every time, so its ids are not kept: it could otherwise grow the register without end.
    outcome: Refusal | str | None = (use_id(office, sender, command) if officer else None) or refusal
    if outcome is None:
        try:
            outcome = HANDLERS[type(command)](office, sender, command)
        except Refused as refused:
            outcome = refused.refusal
        except InputError as error:
            outcome = Refusal("malformed", str(error))
    office.conclude(sender, command, outcome)
