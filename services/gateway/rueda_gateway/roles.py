"""Who may send each command."""

from collections.abc import Collection

from rueda_gateway.routes import ROUTES
from rueda_schemas import balances, officers, orders
from rueda_schemas.base import Command, Refusal, Role

_MANAGEMENT: tuple[Role, ...] = ("general_manager", "delegate")
_ISSUE_ACTS = (officers.SetCollar, officers.ListIssue, officers.DelistIssue)

# The commands that each group of roles may send. Every command that is not here is the supervisor's.
_COMMANDS: dict[tuple[Role, ...], tuple[type[Command], ...]] = {
    ("member",): (orders.New, orders.Amend, orders.Cancel, orders.Cross, orders.RequestAnnulment, balances.SetBalance),
    ("member", "supervisor"): (orders.CancelAll,),
    _MANAGEMENT: (officers.Consent, officers.StopSystem, officers.Interrupt, officers.RestoreSystem),
    ("general_manager",): (officers.Delegate,),
    ("board",): (officers.ExtendSuspension,),
    ("supervisor", *_MANAGEMENT, "board"): (officers.LiftSuspension,),
    ("supervisor", *_MANAGEMENT): (*_ISSUE_ACTS, officers.SetHours, officers.SendMessage, officers.NoticeSent),
}
_ROLES = {kind: roles for roles, kinds in _COMMANDS.items() for kind in kinds}
_ROLES |= {kind: roles for route in ROUTES for kind, roles in route.roles.items()}


def roles_for(kind: type[Command]) -> tuple[Role, ...]:
    """Return the roles that may send this kind of command. Any one of them is enough."""
    return _ROLES.get(kind, ("supervisor",))


def refusal_for(command: Command, sender: str, roles: Collection[Role]) -> Refusal | None:
    """Return why a sender with these roles may not send the command, or None if it may."""
    needed = roles_for(type(command))
    if not any(role in roles for role in needed):
        tag = command.__struct_config__.tag
        return Refusal("not_authorised", f"{tag} needs the role {' or '.join(needed)}, which {sender} does not have")
    if isinstance(command, orders.CancelAll):
        if "member" in roles and command.of_member not in (None, sender):
            return Refusal("not_authorised", "a member can cancel only its own orders")
        if "member" not in roles and command.of_member is None:
            return Refusal("malformed", "say whose orders to cancel, in `of_member`")
    return None
