"""The guarantee fund as the gateway sees it: its day, its commands, and each operator's standing."""

from datetime import timedelta
from typing import Any, get_args

from msgspec.structs import replace

from rueda_gateway.context import GatewayContext
from rueda_gateway.routes.base import Route
from rueda_market.fund.quarters import quarter_start
from rueda_market.fund.rules import fund_rules
from rueda_schemas import topics
from rueda_schemas.base import Refusal, Role
from rueda_schemas.guarantees import FundCommand, FundDay, FundStanding, MarginBalances, OperatorCommand
from rueda_schemas.log import Entry, Submission

_OFFICERS: tuple[Role, ...] = ("supervisor", "general_manager", "delegate")


def _start_day(context: GatewayContext) -> list[Entry]:
    """Return the fund's rules and calendar for today.

    The calendar reaches back over the months that are averaged, and on to the furthest deadline that can be set today.
    """
    rules, calendar = fund_rules(context.venue), context.venue.calendar
    context.state.guarantees_required = rules.required
    first = quarter_start(context.today, rules.months_averaged)
    last = calendar.add_business_days(context.today, max(rules.payment_days, rules.standstill_days))
    days = (first + timedelta(n) for n in range((last - first).days + 1))
    business = "".join("1" if calendar.is_trading_day(day) else "0" for day in days)
    return [FundDay(context.now, rules, first, business, revision=1)]


def _prepare(context: GatewayContext, submission: Submission[Any]) -> list[Entry]:
    """Refuse a command that names a stranger. The fund writes to each operator's reports, which only a member has."""
    command, seats = submission.command, context.state.seats
    subjects = command.rows if isinstance(command, MarginBalances) else [command]
    strangers = [row.operator for row in subjects if hasattr(row, "operator") and row.operator not in seats]
    if strangers and submission.refusal is None:
        alike = [name for name in seats if name.lower() == strangers[0].lower()]
        hint = f"did you mean {alike[0]!r}?" if alike else "add it to the venue's members first"
        return [replace(submission, refusal=Refusal("malformed", f"there is no member {strangers[0]!r}; {hint}"))]
    return [submission]


def _relay_standing(context: GatewayContext, standing: FundStanding) -> None:
    """Note an operator's standing with the fund. Where guarantees are required, it decides who may trade."""
    context.state.fund_status[standing.operator] = standing.status
    context.changed = True
    if context.state.guarantees_required:
        context.send_admission(context.state.seats[standing.operator])


ROUTE = Route(
    log=topics.MARGINS,
    roles={kind: ("member",) if kind in get_args(OperatorCommand) else _OFFICERS for kind in get_args(FundCommand)},
    settings=fund_rules,
    start_day=_start_day,
    prepare=_prepare,
    relayed_events={FundStanding: _relay_standing},
)
