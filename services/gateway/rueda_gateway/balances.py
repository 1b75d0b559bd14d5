"""The balances that members, or the venue file, give to accounts."""

from rueda_gateway.context import GatewayContext
from rueda_gateway.state import BalanceRecord
from rueda_market.accounts.ledger import fault_of
from rueda_market.accounts.totals import merged
from rueda_market.rejections import Rejected
from rueda_schemas import log
from rueda_schemas.balances import Position, SetBalance

_REMEMBERED_IDS = 20


def set_balance(context: GatewayContext, member: str, command: SetBalance) -> None:
    """Replace an account's balance at its member's request, and tell every matcher."""
    given = [Position(cash=command.cash, holdings=command.holdings), *command.pending]
    for position in given:
        if fault := fault_of(position):
            raise Rejected("malformed", fault)
        if unknown := position.holdings.keys() - context.routes.keys():
            raise Rejected("unknown_symbol", f"there is no symbol {min(unknown)!r}")
    accounts = context.state.balances.setdefault(member, {})
    limit = context.venue.limits_of(member).funded_accounts
    if command.account not in accounts and limit is not None and len(accounts) >= limit:
        raise Rejected(
            "limit_exceeded", f"{member} is at its limit of {limit} accounts with a balance ([limits] funded_accounts)"
        )
    record = accounts.setdefault(command.account, BalanceRecord())
    # A copy that was resent would wipe out the fills since the first.
    if command.id in record.ids:
        raise Rejected("duplicate_id", f"id {command.id!r} was already used today; this repeat changed nothing")
    record.ids = [*record.ids[1 - _REMEMBERED_IDS :], command.id]
    record.replace(merged(given) if command.checked else None, command.id)
    context.changed = True
    _send(context, member, command.account, record)


def follow_file(context: GatewayContext, is_new_day: bool) -> None:
    """Set again each balance whose entry in the venue file has changed. On a new day, announce all the others too."""
    state = context.state
    in_file = context.venue.balances
    for member, account in in_file:
        state.balances.setdefault(member, {}).setdefault(account, BalanceRecord())
    for member, accounts in state.balances.items():
        for account, record in list(accounts.items()):
            is_edited = record.in_file != in_file.get((member, account))
            if is_edited:
                record.in_file = in_file.get((member, account))
                context.changed = True
                record.replace(record.in_file, None)
            if is_new_day:
                record.ids = []
            if is_edited or (is_new_day and record.given is not None):
                _send(context, member, account, record)


def _send(context: GatewayContext, member: str, account: str, record: BalanceRecord) -> None:
    funding = log.Funding(context.now, member, account, record.number, record.id, record.given)
    context.write(context.matcher_logs(), funding)
