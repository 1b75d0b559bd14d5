"""Acts on issues and members (BVM art. 11a, 15, 18)."""

from msgspec.structs import asdict, replace

from rueda_gateway.context import GatewayContext
from rueda_gateway.notices import owe_notice
from rueda_gateway.state import InstrumentRecord, MemberRecord
from rueda_gateway.venue_edits import file_issue
from rueda_market.rejections import Rejected
from rueda_market.venue import check_names, with_limits
from rueda_schemas import officers
from rueda_schemas.reference import Issue


def instrument_record(context: GatewayContext, symbol: str) -> InstrumentRecord:
    """Return an issue's record, or refuse a symbol that is unknown or removed."""
    if symbol not in context.routes:
        raise Rejected("unknown_symbol", f"there is no symbol {symbol!r}")
    return context.state.issues[symbol]


def add_issue(context: GatewayContext, by: str, command: officers.AddIssue) -> None:
    """Add an issue, or bring back one that was removed (BVM art. 11a)."""
    issue = command.issue
    if (issue.partition or 0) >= context.state.partitions:
        raise Rejected("malformed", f"today's last partition is {context.state.partitions - 1}")
    if issue.symbol in context.routes:
        raise Rejected("duplicate_id", f"{issue.symbol} exists already; use change_issue")
    _refile(context, issue)
    record = context.state.issues[issue.symbol]
    if record.dropped:
        # It is the supervisor's issue from now on, and no longer the file's.
        record.in_file, record.dropped = None, False


def change_issue(context: GatewayContext, by: str, command: officers.ChangeIssue) -> None:
    """Change the fields of an issue that the command gives."""
    record = instrument_record(context, command.symbol)
    changes = {key: value for key, value in asdict(command.changes).items() if value is not None}
    if not changes:
        raise Rejected("malformed", "`changes` is empty")
    if changes.keys() & {"collar_up_percent", "collar_down_percent"}:
        raise Rejected("unsupported", "a collar is changed with set_collar, after notice to the regulator")
    if changes.keys() & {"currency", "quoted_per"} and record.standing(context.today) == "listed":
        raise Rejected("unsupported", "currency and quoted_per would change what resting orders mean; delist it first")
    _refile(context, replace(record.issue, **changes))


def list_issue(context: GatewayContext, by: str, command: officers.ListIssue) -> None:
    """Admit an issue to trading, or withdraw a delisting that has yet to take effect (BVM art. 18)."""
    record = instrument_record(context, command.symbol)
    if record.has_expired(context.today):
        raise Rejected("too_late", f"{command.symbol} expired on {record.issue.expires}")
    if record.standing(context.today) == "listed" and record.issue.delisted_from is None:
        raise Rejected("not_allowed_in_phase", f"{command.symbol} is already listed")
    start = record.issue.listed_from if record.standing(context.today) == "listed" else command.effective
    _refile(context, replace(record.issue, listed_from=start, delisted_from=None))


def delist_issue(context: GatewayContext, by: str, command: officers.DelistIssue) -> None:
    """End an issue's trading, from today or from the date that the command gives."""
    issue = instrument_record(context, command.symbol).issue
    if issue.delisted_from is not None and issue.delisted_from <= context.today:
        raise Rejected("unsupported", f"{command.symbol} is delisted already; list_issue brings it back")
    _refile(context, replace(issue, delisted_from=command.effective or context.today))


def remove_issue(context: GatewayContext, by: str, command: officers.RemoveIssue) -> None:
    """Remove an issue that is not listed, so that its symbol is unknown from now on."""
    record = instrument_record(context, command.symbol)
    if record.standing(context.today) == "listed":
        raise Rejected("not_allowed_in_phase", f"{command.symbol} is listed; delist it first")
    record.removed = True
    context.send_issue(record)


def set_status(context: GatewayContext, by: str, command: officers.SetStatus) -> None:
    """Make an issue inactive, which interrupts its trading, or active again (BVM art. 11b)."""
    record = instrument_record(context, command.symbol)
    record.inactive = command.status == "inactive"
    context.send_listing(record)


def set_collar(context: GatewayContext, by: str, command: officers.SetCollar) -> None:
    """Set an issue's collar, and owe the regulator a notice of it (BVM art. 15)."""
    up, down = command.up_percent, command.down_percent
    issue = instrument_record(context, command.symbol).issue
    _refile(context, replace(issue, collar_up_percent=up, collar_down_percent=down))
    text = f"collar of {command.symbol} set to +{up}% and -{down}%; prior notice: {command.notice}"
    owe_notice(context, "collar", text)


def set_member(context: GatewayContext, by: str, command: officers.SetMember) -> None:
    """Admit a member, or replace the entry of one that is known."""
    seats, name = context.state.seats, command.admit.name
    member = with_limits(command.admit, context.venue.limits)
    if name not in seats:
        check_names([*seats, *context.venue.officers, name])
        if why := context.without_topics.pop(name, None):
            raise Rejected("unsupported", f"{name} cannot be admitted now: {why}")
        seats[name] = MemberRecord(member)
    seats[name].member, seats[name].removed = member, False
    if seats[name].dropped:
        # It is the supervisor's member from now on, and no longer the file's.
        seats[name].in_file, seats[name].dropped = None, False
    context.send_admission(seats[name])
    context.send_participants()


def remove_member(context: GatewayContext, by: str, command: officers.RemoveMember) -> None:
    """Bar a member from trading. It keeps its seat in the state, so its topic is still read and answered."""
    member_record = member_record_of(context, command.name)
    member_record.removed = True
    context.send_admission(member_record)
    context.send_participants()


def member_record_of(context: GatewayContext, name: str) -> MemberRecord:
    """Return a member's record, or refuse a name that is unknown or removed."""
    member_record = context.state.seats.get(name)
    if member_record is None or member_record.removed:
        raise Rejected("malformed", f"there is no member {name!r}")
    return member_record


def _refile(context: GatewayContext, issue: Issue) -> None:
    """Store and announce an issue, unless its symbol or its ISIN already names another."""
    codes = {issue.symbol.upper(), (issue.isin or issue.symbol).upper()}
    for other in context.current_issues():
        taken = {other.issue.symbol.upper(), (other.issue.isin or "").upper()}
        if other.issue.symbol != issue.symbol and codes & taken:
            raise Rejected("duplicate_id", f"{min(codes & taken)} already names {other.issue.symbol}")
    context.send_issue(file_issue(context, issue))
