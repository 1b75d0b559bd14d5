"""The desk's control of issues and members (BVM art. 11a, 15, 18)."""

from msgspec.structs import asdict, replace

from rueda_gateway.days import file_issue
from rueda_gateway.notices import owe_notice
from rueda_gateway.office import Office, Refused
from rueda_gateway.register import Filed, Seat
from rueda_market.venue import check_names, with_limits
from rueda_schemas import officers
from rueda_schemas.reference import Issue


def filed_as(office: Office, symbol: str) -> Filed:
    if symbol not in office.routes:
        raise Refused("unknown_symbol", f"there is no symbol {symbol!r}")
    return office.register.issues[symbol]


def add_issue(office: Office, by: str, command: officers.AddIssue) -> None:
    issue = command.issue
    if (issue.partition or 0) >= office.register.partitions:
        raise Refused("malformed", f"today's last partition is {office.register.partitions - 1}")
    if issue.symbol in office.routes:
        raise Refused("duplicate_id", f"{issue.symbol} exists already; use change_issue")
    _refile(office, issue)


def change_issue(office: Office, by: str, command: officers.ChangeIssue) -> None:
    filed = filed_as(office, command.symbol)
    changes = {key: value for key, value in asdict(command.changes).items() if value is not None}
    if not changes:
        raise Refused("malformed", "`changes` is empty")
    if changes.keys() & {"collar_up_percent", "collar_down_percent"}:
        raise Refused("unsupported", "a collar is changed with set_collar, after notice to the regulator")
    if changes.keys() & {"currency", "quoted_per"} and filed.standing(office.today) == "listed":
        raise Refused("unsupported", "currency and quoted_per would change what resting orders mean; delist it first")
    _refile(office, replace(filed.issue, **changes))


def list_issue(office: Office, by: str, command: officers.ListIssue) -> None:
    filed = filed_as(office, command.symbol)
    if filed.standing(office.today) == "listed" and filed.issue.delisted_from is None:
        raise Refused("not_allowed_in_phase", f"{command.symbol} is already listed")
    start = filed.issue.listed_from if filed.standing(office.today) == "listed" else command.effective
    _refile(office, replace(filed.issue, listed_from=start, delisted_from=None))


def delist_issue(office: Office, by: str, command: officers.DelistIssue) -> None:
    _refile(office, replace(filed_as(office, command.symbol).issue, delisted_from=command.effective or office.today))


def remove_issue(office: Office, by: str, command: officers.RemoveIssue) -> None:
    filed = filed_as(office, command.symbol)
    if filed.standing(office.today) == "listed":
        raise Refused("not_allowed_in_phase", f"{command.symbol} is listed; delist it first")
    filed.removed = True
    office.send_issue(filed)


def set_status(office: Office, by: str, command: officers.SetStatus) -> None:
    filed = filed_as(office, command.symbol)
    filed.inactive = command.status == "inactive"
    office.send_listing(filed)


def set_collar(office: Office, by: str, command: officers.SetCollar) -> None:
    up, down = command.up_percent, command.down_percent
    _refile(office, replace(filed_as(office, command.symbol).issue, collar_up_percent=up, collar_down_percent=down))
    text = f"collar of {command.symbol} set to +{up}% and -{down}%; prior notice: {command.notice}"
    owe_notice(office, "collar", text)


def set_member(office: Office, by: str, command: officers.SetMember) -> None:
    seats, name = office.register.seats, command.admit.name
    member = with_limits(command.admit, office.venue.limits)
    if name not in seats:
        check_names([*seats, *office.venue.officers, name])
        if why := office.without_topics.pop(name, None):
            raise Refused("unsupported", f"{name} cannot be admitted now: {why}")
        seats[name] = Seat(member)
    seats[name].member, seats[name].removed = member, False
    office.send_admission(seats[name])
    office.send_participants()


def remove_member(office: Office, by: str, command: officers.RemoveMember) -> None:
    seat = seat_of(office, command.name)
    seat.removed = True
    office.send_admission(seat)
    office.send_participants()


def seat_of(office: Office, name: str) -> Seat:
    seat = office.register.seats.get(name)
    if seat is None or seat.removed:
        raise Refused("malformed", f"there is no member {name!r}")
    return seat


def _refile(office: Office, issue: Issue) -> None:
    codes = {issue.symbol.upper(), (issue.isin or issue.symbol).upper()}
    for other in office.current_issues():
        taken = {other.issue.symbol.upper(), (other.issue.isin or "").upper()}
        if other.issue.symbol != issue.symbol and codes & taken:
            raise Refused("duplicate_id", f"{min(codes & taken)} already names {other.issue.symbol}")
    office.send_issue(file_issue(office, issue))
