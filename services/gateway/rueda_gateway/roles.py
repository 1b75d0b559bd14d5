"""Who may send each command."""

from collections.abc import Collection

from rueda_gateway.routes import ROUTES
from rueda_schemas import balances, officers, orders
from rueda_schemas.base import Command, Refusal, Role

_MANAGEMENT: tuple[Role, ...] = ("general_manager", "delegate")

# Every command that is not here is the supervisor's.
_ROLES: dict[type[Command], tuple[Role, ...]] = {
    orders.New: ("member",),
    orders.Amend: ("member",),
    orders.Cancel: ("member",),
    orders.Cross: ("member",),
    orders.RequestAnnulment: ("member",),
    balances.SetBalance: ("member",),
    orders.CancelAll: ("member", "supervisor"),
    officers.Consent: _MANAGEMENT,
    officers.StopSystem: _MANAGEMENT,
    officers.Interrupt: _MANAGEMENT,
    officers.RestoreSystem: _MANAGEMENT,
    officers.Delegate: ("general_manager",),
    officers.ExtendSuspension: ("board",),
    officers.LiftSuspension: ("supervisor", *_MANAGEMENT, "board"),
    officers.SetHours: ("supervisor", *_MANAGEMENT),
    officers.SetCollar: ("supervisor", *_MANAGEMENT),
    officers.ListIssue: ("supervisor", *_MANAGEMENT),
    officers.DelistIssue: ("supervisor", *_MANAGEMENT),
    officers.SendMessage: ("supervisor", *_MANAGEMENT),
    officers.NoticeSent: ("supervisor", *_MANAGEMENT),
    **{kind: roles for route in ROUTES for kind, roles in route.roles.items()},
}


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
