"""The venue file: who takes part, what is listed, and under which rules."""

import re
from collections import Counter
from dataclasses import dataclass
from dataclasses import field as plain_field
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
from rueda_market.money import price_fault
from rueda_market.rulebook import LocalTime, OpeningHours, Rulebook, check_percent, load_rulebook
from rueda_market.toml_files import convert, read_toml
from rueda_market.venue_tables import read_issues, read_members
from rueda_schemas.base import Role, Strict
from rueda_schemas.reference import Count, Fee, Instrument, Issue, Member
from rueda_tables import TableOptions

FORMAT = Format(error=InputError)
# Tables that belong to one service, which reads its own with `Venue.section`.
SECTIONS = ("tenders", "guarantees", "doors", "console")
# Kafka users that are not people.
RESERVED_NAMES = ("admin", "clearing")

_OUTAGE_SECONDS = 60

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
    outage_seconds: Count = _OUTAGE_SECONDS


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
    outage_seconds: int = _OUTAGE_SECONDS
    balances: Balances = plain_field(default_factory=dict)

    def instrument(self, issue: Issue) -> Instrument:
        if issue.partition is not None and issue.partition >= self.partitions:
            raise InputError(f"partition {issue.partition} does not exist; the last is {self.partitions - 1}")
        return resolve(issue, self.rulebook, self.fees)

    def limits_of(self, sender: str) -> SenderLimits:
        return self.own_limits.get(sender, self.limits)

    def section(self, name: str, shape: type[Section]) -> Section:
        return convert(self.sections.get(name, {}), shape, f"{self.path} [{name}]")

    def local(self, moment: datetime) -> datetime:
        """In venue time, which a moment with no offset is taken to be. The offset is fixed, as it is on the log."""
        zoned = moment if moment.tzinfo is None else moment.astimezone(self.zone)
        # `combine` is four times as fast as `replace`, and the simulator calls this for every command.
        return datetime.combine(zoned, zoned.time(), _fixed(self.zone.utcoffset(zoned)))

    def at(self, day: date, clock: time = time.min) -> datetime:
        return self.local(datetime.combine(day, clock))


def load_venue(path: str | Path, has_run: bool = False) -> Venue:
    """Reads a venue file. With `has_run`, a table whose numbers are in doubt gets a warning and is not refused."""
    path = Path(path)
    raw = read_toml(path)
    FORMAT.migrate(path, raw.get("format", 1), raw)
    sections = {name: raw.pop(name) for name in SECTIONS if name in raw}
    mark = convert(raw.get("tables", {}), _Tables, f"{path} [tables]").decimal
    file = convert(raw, _File, str(path), mark)
    options = TableOptions(**asdict(file.tables), hint='[tables] {key} = "{value}"', has_run=has_run)
    rulebook = load_rulebook(file.rulebook, file.rules, path, mark)

    if isinstance(file.members, str):
        members = read_members(path.parent / file.members.replace("\\", "/"), options)
    else:
        members = [Member(name=name.strip()) for name in file.members]
    officers: dict[str, tuple[Role, ...]] = {}
    for role, names in asdict(file.officers).items():
        for name in names:
            officers[name] = (*officers.get(name, ()), role)  # type: ignore[arg-type]
    if isinstance(file.instruments, str):
        issues = read_issues(path.parent / file.instruments.replace("\\", "/"), options, rulebook.conventions.pesos)
    else:
        places = (f"{path} instrument {each.get('symbol', n)}" for n, each in enumerate(file.instruments, 1))
        issues = [(at, convert(each, Issue, at, mark)) for at, each in zip(places, file.instruments, strict=True)]
    limits, own_limits = _limits(file.limits, [*(m.name for m in members), *officers], f"{path} [limits]", mark)

    hours = OpeningHours(open=file.hours.open or rulebook.hours.open, close=file.hours.close or rulebook.hours.close)
    days = asdict(file.calendar)
    try:
        check_names([*(member.name for member in members), *officers])
        check_hours(hours, rulebook)
        _check_fees(file.fees, rulebook)
        venue = Venue(
            path=path,
            rulebook=rulebook,
            partitions=file.partitions,
            members={each.name: with_limits(each, own_limits.get(each.name, limits)) for each in members},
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
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    _check_issues(venue, issues)
    venue.balances.update(_balances(venue, file.balances, options))
    return venue


def check_names(names: list[str]) -> None:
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
    if hours.open >= hours.close:
        raise InputError(f"the hours open at {hours.open:%H:%M}, which is not before they close, {hours.close:%H:%M}")
    after = max(
        r.random_end_seconds + r.publication_seconds + r.closing_cross_seconds for r in rulebook.classes.values()
    )
    if (datetime.combine(date.min, hours.close) + timedelta(seconds=after)).date() != date.min:
        raise InputError(f"the sessions after the close take {after} s and must end before midnight; close earlier")


def with_limits(member: Member, limits: SenderLimits) -> Member:
    """Fills in the order limits that a member does not have of its own."""
    value = limits.max_order_value if member.max_order_value is None else member.max_order_value
    if value is not None and not (value.is_finite() and Decimal("0.01") <= value <= 10**24):
        raise InputError(f"{member.name}'s max_order_value, {value}, must be from 0.01 to 1e24")
    return replace(
        member, max_order_quantity=member.max_order_quantity or limits.max_order_quantity, max_order_value=value
    )


def _limits(
    raw: dict[str, Any], senders: list[str], where: str, mark: str | None
) -> tuple[SenderLimits, dict[str, SenderLimits]]:
    def read(settings: dict[str, Any]) -> SenderLimits:
        return convert({k: None if v is False else v for k, v in settings.items()}, SenderLimits, where, mark)

    general = {key: value for key, value in raw.items() if not isinstance(value, dict)}
    named = raw.keys() - general.keys()
    if strangers := named - set(senders):
        raise InputError(f"{where}: {min(strangers)!r} is neither a member nor an officer")
    return read(general), {name: read(general | raw[name]) for name in named}


def _balances(venue: Venue, given: list[dict[str, Any]] | str, options: TableOptions) -> Balances:
    """They are the first member's, unless they name another."""
    first = next(iter(venue.members), "")
    pesos = venue.rulebook.conventions.pesos
    if isinstance(given, str):
        currencies = {venue.rulebook.currency, *(each.currency for each in venue.issues.values() if each.currency)}
        found = read_balances(
            venue.path.parent / given.replace("\\", "/"),
            options,
            venue.issues,
            currencies,
            first,
            pesos,
        )
    else:
        found = balances_in(given, str(venue.path), options.decimal, venue.issues, first, pesos)
    for member, accounts in Counter(member for member, _ in found).items():
        if member not in venue.members:
            raise InputError(f"{venue.path}: the balances name {member!r}, which is not a member")
        limit = venue.limits_of(member).funded_accounts
        if limit is not None and accounts > limit:
            raise InputError(
                f"{venue.path}: {member} has balances for over {limit} accounts, the limit; "
                "raise [limits] funded_accounts"
            )
    return found


def _check_fees(fees: tuple[Fee, ...], rulebook: Rulebook) -> None:
    charged: set[tuple[str, str, str]] = set()
    for fee in fees:
        if fee.percent:
            check_percent(f"fee {fee.name}: percent", fee.percent)
        if fee.minimum and (fault := price_fault(fee.minimum)):
            raise InputError(f"fee {fee.name}: minimum {fee.minimum} {fault}")
        kinds = rulebook.classes if fee.classes is None else map(rulebook.class_called, fee.classes)
        covers = {(fee.name, kind, side) for kind in kinds for side in ("buy", "sell") if fee.side in (None, side)}
        if twice := charged & covers:
            raise InputError(f"two fees called {fee.name!r} apply to the class {min(twice)[1]}; keep one")
        charged |= covers


def _check_issues(venue: Venue, issues: list[tuple[str, Issue]]) -> None:
    seen: dict[str, str] = {}
    for where, issue in issues:
        # One security can be listed once in each currency.
        isin = issue.isin and f"{issue.isin.upper()} in {issue.currency or venue.rulebook.currency}"
        for code in {issue.symbol.upper(), isin or issue.symbol.upper()}:
            if code in seen:
                raise InputError(f"{where}: {code} is already listed at {seen[code]}; keep one")
            seen[code] = where
        try:
            venue.instrument(issue)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError):
        raise InputError(f"there is no time zone {name!r}; use a name like America/Montevideo") from None


@cache
def _fixed(offset: timedelta) -> timezone:
    return timezone(offset)
