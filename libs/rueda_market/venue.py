"""The venue file: who takes part, what is listed, and under which rules."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Meta, field
from msgspec.structs import asdict, replace

from rueda_base.errors import InputError
from rueda_base.formats import Format
from rueda_market.balance_tables import Balances, balances_in, read_balances
from rueda_market.calendars import Calendar
from rueda_market.instruments import resolve
from rueda_market.money import check_price
from rueda_market.products import product_of
from rueda_market.rulebook import LocalTime, OpeningHours, Rulebook, check_percent, load_rulebook
from rueda_market.toml_files import convert, errors_at, read_toml
from rueda_market.venue_tables import read_issues, read_members
from rueda_schemas.base import Role, Strict
from rueda_schemas.reference import Count, Fee, Instrument, Issue, Member
from rueda_tables import TableOptions

FORMAT = Format(error=InputError)
# Tables that belong to one service, which reads its own with `Venue.section`.
SECTIONS = ("tenders", "guarantees", "doors", "console")
# Kafka users that are not people.
RESERVED_NAMES = ("admin", "clearing")

Section = TypeVar("Section")


class SenderLimits(Strict, kw_only=True):
    """`[limits]` in the venue file. None stands for a limit that has been lifted."""

    commands_per_second: Count | None = 5000
    command_age_seconds: Count | None = 60
    max_order_quantity: Count | None = None
    max_order_value: Decimal | None = None
    resting_orders_per_symbol: Count | None = 20_000
    funded_accounts: Count | None = 2000
    # The doors enforce the rest, since only they see a member's users, and its orders in all symbols.
    resting_orders_per_member: Count | None = 50_000
    resting_orders_per_user: Count | None = 25_000
    connections_per_member: Count | None = 400
    connections_per_user: Count | None = 250
    subscriptions_per_member: Count | None = 40_000
    subscriptions_per_user: Count | None = 20_000
    subscriptions_per_book: Count | None = 500
    fix_sessions_per_user: Count | None = 5000
    unanswered_requests: Count | None = 5000
    rows_per_answer: Count | None = 100_000


class _Officers(Strict, kw_only=True):
    supervisor: tuple[str, ...] = ()
    general_manager: tuple[str, ...] = ()
    board: tuple[str, ...] = ()
    delegate: tuple[str, ...] = ()


class _Hours(Strict, kw_only=True):
    open: LocalTime | None = None
    close: LocalTime | None = None
    outage_seconds: Count = 60


class _Days(Strict, kw_only=True):
    name: str | None = None
    closed: tuple[date, ...] = ()
    open: tuple[date, ...] = ()
    no_settlement: tuple[date, ...] = ()
    settlement: tuple[date, ...] = ()


class _Tables(Strict, kw_only=True):
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = None
    sheet: str | None = None


class _File(Strict, kw_only=True):
    """The venue file as it is written. `members`, `instruments` and `balances` may each be the path of a table."""

    format: int = FORMAT.number
    rulebook: str
    partitions: Annotated[int, Meta(ge=1, le=256)] = 2
    members: list[str] | str
    officers: _Officers = field(default_factory=_Officers)
    hours: _Hours = field(default_factory=_Hours)
    limits: dict[str, Any] = {}
    rules: dict[str, Any] = {}
    calendar: _Days = field(default_factory=_Days)
    tables: _Tables = field(default_factory=_Tables)
    fees: tuple[Fee, ...] = ()
    instruments: list[dict[str, Any]] | str = []
    balances: list[dict[str, Any]] | str = []


@dataclass(frozen=True)
class Venue:
    """A venue file once it has been read and checked, with its rulebook, its calendar and its tables."""

    path: Path
    rulebook: Rulebook
    partitions: int
    members: dict[str, Member]
    officers: dict[str, tuple[Role, ...]]
    hours: OpeningHours
    limits: SenderLimits
    own_limits: dict[str, SenderLimits]
    calendar: Calendar
    fees: tuple[Fee, ...]
    issues: dict[str, Issue]
    zone: ZoneInfo
    sections: dict[str, Any]
    outage_seconds: int
    balances: Balances

    def instrument(self, issue: Issue) -> Instrument:
        """Return the instrument that an issue is under this venue's rules and fees, or raise `InputError`."""
        if issue.partition is not None and issue.partition >= self.partitions:
            raise InputError(f"partition {issue.partition} does not exist; the last is {self.partitions - 1}")
        return resolve(issue, self.rulebook, self.fees)

    def limits_of(self, sender: str) -> SenderLimits:
        """Return a sender's own limits if the file gives it any, or else the general ones."""
        return self.own_limits.get(sender, self.limits)

    def section(self, name: str, shape: type[Section]) -> Section:
        """Return one of the `SECTIONS`, checked against the struct of the service that it belongs to."""
        return convert(self.sections.get(name, {}), shape, f"{self.path} [{name}]")

    def local(self, moment: datetime) -> datetime:
        """Return a moment in venue time, with a fixed offset as on the log. One with no offset is taken to be in it."""
        zoned = moment if moment.tzinfo is None else moment.astimezone(self.zone)
        # `combine` is four times as fast as `replace`, and the simulator calls this for every command.
        return datetime.combine(zoned, zoned.time(), _fixed(self.zone.utcoffset(zoned)))

    def at(self, day: date, clock: time = time.min) -> datetime:
        """Return the instant at which the venue's clocks show a time on a day, by default midnight."""
        return self.local(datetime.combine(day, clock))


def load_venue(path: str | Path, has_run: bool = False) -> Venue:
    """Read and check a venue file, with the tables that it names.

    Whatever is wrong raises `InputError`. With `has_run`, a table whose numbers are in doubt gets a warning and is not
    refused.
    """
    path = Path(path)
    raw = read_toml(path)
    FORMAT.migrate(path, raw.get("format", 1), raw)
    sections = {name: raw.pop(name) for name in SECTIONS if name in raw}
    mark = convert(raw.get("tables", {}), _Tables, f"{path} [tables]").decimal
    file = convert(raw, _File, str(path), mark)
    options = TableOptions(**asdict(file.tables), hint='[tables] {key} = "{value}"', has_run=has_run)
    rulebook = load_rulebook(file.rulebook, file.rules, path, mark)

    if isinstance(file.members, str):
        members = read_members(_table_path(path, file.members), options)
    else:
        members = [Member(name=name.strip()) for name in file.members]
    officers: dict[str, tuple[Role, ...]] = {}
    for role, names in asdict(file.officers).items():
        for name in names:
            officers[name] = (*officers.get(name, ()), role)  # type: ignore[arg-type]
    if isinstance(file.instruments, str):
        issues = read_issues(_table_path(path, file.instruments), options, rulebook.conventions.pesos)
    else:
        issues = []
        for number, table in enumerate(file.instruments, 1):
            where = f"{path} instrument {table.get('symbol', number)}"
            issues.append((where, convert(table, Issue, where, mark)))
    senders = [*(member.name for member in members), *officers]
    limits, own_limits = _limits(file.limits, senders, f"{path} [limits]", mark)

    hours = OpeningHours(open=file.hours.open or rulebook.hours.open, close=file.hours.close or rulebook.hours.close)
    days = asdict(file.calendar)
    with errors_at(path):
        check_names(senders)
        check_hours(hours, rulebook)
        _check_fees(file.fees, rulebook)
        venue = Venue(
            path=path,
            rulebook=rulebook,
            partitions=file.partitions,
            members={member.name: with_limits(member, own_limits.get(member.name, limits)) for member in members},
            officers=officers,
            hours=hours,
            limits=limits,
            own_limits=own_limits,
            calendar=Calendar(days.pop("name") or rulebook.calendar, **days),
            fees=file.fees,
            issues={issue.symbol: issue for _, issue in issues},
            zone=_zone(rulebook.time_zone),
            sections=sections,
            outage_seconds=file.hours.outage_seconds,
            # They are filled in below, since reading them needs the rest of the venue.
            balances={},
        )
    _check_issues(venue, issues)
    venue.balances.update(_balances(venue, file.balances, options))
    return venue


def check_names(names: list[str]) -> None:
    """Refuse a sender's name that cannot be part of a topic's, is reserved, or repeats another in any case."""
    seen: dict[str, str] = {}
    for name in names:
        if not re.fullmatch(r"[A-Za-z0-9-]{1,64}", name):
            raise InputError(f"the name {name!r} becomes part of a topic's; use up to 64 letters, digits and `-`")
        if name.lower() in RESERVED_NAMES:
            raise InputError(f"the name {name!r} is that of one of the venue's own users; choose another")
        if name.lower() in seen:
            raise InputError(f"{seen[name.lower()]!r} and {name!r} are the same name; each needs its own")
        seen[name.lower()] = name


def check_hours(hours: OpeningHours, rulebook: Rulebook) -> None:
    """Refuse hours that close before they open, or so late that the sessions after the close would pass midnight."""
    if hours.open >= hours.close:
        raise InputError(f"the hours open at {hours.open:%H:%M}, which is not before they close, {hours.close:%H:%M}")
    classes = rulebook.classes.values()
    after = max(rules.random_end_seconds + rules.publication_seconds + rules.closing_cross_seconds for rules in classes)
    if (datetime.combine(date.min, hours.close) + timedelta(seconds=after)).date() != date.min:
        raise InputError(f"the sessions after the close take {after} s and must end before midnight; close earlier")


def with_limits(member: Member, limits: SenderLimits) -> Member:
    """Return the member with the order limits that it lacks filled in from `limits`."""
    value = limits.max_order_value if member.max_order_value is None else member.max_order_value
    if value is not None and not (value.is_finite() and Decimal("0.01") <= value <= 10**24):
        raise InputError(f"{member.name}'s max_order_value, {value}, must be from 0.01 to 1e24")
    quantity = member.max_order_quantity or limits.max_order_quantity
    return replace(member, max_order_quantity=quantity, max_order_value=value)


def _table_path(venue_file: Path, written: str) -> Path:
    """Return the path of a table that the venue file names. It is relative to that file, and may have backslashes."""
    return venue_file.parent / written.replace("\\", "/")


def _limits(
    raw: dict[str, Any], senders: list[str], where: str, mark: str | None
) -> tuple[SenderLimits, dict[str, SenderLimits]]:
    """Read `[limits]`, and return the general limits and those of each sender that has a table of its own.

    A limit that is set to `false` is lifted.
    """

    def read(settings: dict[str, Any]) -> SenderLimits:
        return convert({k: None if v is False else v for k, v in settings.items()}, SenderLimits, where, mark)

    general = {key: value for key, value in raw.items() if not isinstance(value, dict)}
    named = raw.keys() - general.keys()
    if strangers := named - set(senders):
        raise InputError(f"{where}: {min(strangers)!r} is neither a member nor an officer")
    return read(general), {name: read(general | raw[name]) for name in named}


def _balances(venue: Venue, given: list[dict[str, Any]] | str, options: TableOptions) -> Balances:
    """Read the accounts' balances, from the file or from its table. Those that name no member are the first's."""
    first = next(iter(venue.members), "")
    pesos = venue.rulebook.conventions.pesos
    if isinstance(given, str):
        currencies = {venue.rulebook.currency, *(issue.currency for issue in venue.issues.values() if issue.currency)}
        # A caución is often called PESOS, which in a table of balances means the cash.
        held = {symbol for symbol, issue in venue.issues.items() if product_of(venue.instrument(issue)).can_be_held}
        found = read_balances(_table_path(venue.path, given), options, held, currencies, first, pesos)
    else:
        found = balances_in(given, str(venue.path), options.decimal, venue.issues, first, pesos)
    for member, accounts in Counter(member for member, _ in found).items():
        if member not in venue.members:
            raise InputError(f"{venue.path}: the balances name {member!r}, which is not a member")
        limit = venue.limits_of(member).funded_accounts
        if limit is not None and accounts > limit:
            fix = "raise [limits] funded_accounts"
            raise InputError(f"{venue.path}: {member} has balances for over {limit} accounts, the limit; {fix}")
    return found


def _check_fees(fees: tuple[Fee, ...], rulebook: Rulebook) -> None:
    """Refuse a fee whose figures are wrong, or that would be charged twice under one name."""
    charged: set[tuple[str, str, str]] = set()
    for fee in fees:
        if fee.percent:
            check_percent(f"fee {fee.name}: percent", fee.percent)
        if fee.minimum:
            check_price(f"fee {fee.name}: minimum", fee.minimum)
        kinds = rulebook.classes if fee.classes is None else map(rulebook.class_called, fee.classes)
        covers = {(fee.name, kind, side) for kind in kinds for side in ("buy", "sell") if fee.side in (None, side)}
        if twice := charged & covers:
            raise InputError(f"two fees called {fee.name!r} apply to the class {min(twice)[1]}; keep one")
        charged |= covers


def _check_issues(venue: Venue, issues: list[tuple[str, Issue]]) -> None:
    """Refuse an issue that repeats another's symbol or ISIN, or that the rulebook cannot resolve."""
    seen: dict[str, str] = {}
    for where, issue in issues:
        codes = [issue.symbol.upper()]
        if issue.isin:
            # One security can be listed once in each currency.
            codes.append(f"{issue.isin.upper()} in {issue.currency or venue.rulebook.currency}")
        for code in codes:
            if code in seen:
                raise InputError(f"{where}: {code} is already listed at {seen[code]}; keep one")
            seen[code] = where
        with errors_at(where):
            venue.instrument(issue)


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError):
        raise InputError(f"there is no time zone {name!r}; use a name like America/Montevideo") from None


@cache
def _fixed(offset: timedelta) -> timezone:
    return timezone(offset)
