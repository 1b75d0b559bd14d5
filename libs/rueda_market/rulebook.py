"""A rulebook file, and the rules that it gives each class of instrument once a venue's overrides are applied."""

from collections.abc import Mapping
from datetime import time
from decimal import Decimal
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, Struct
from msgspec.structs import fields

from rueda_base.errors import InputError
from rueda_base.formats import Format
from rueda_market.money import check_price, price_fault
from rueda_market.toml_files import convert, errors_at, read_toml, suggestion
from rueda_schemas.base import Strict
from rueda_schemas.reference import Currency, Rules
from rueda_tables.model import fold

FORMAT = Format(error=InputError)
_FOLDER = Path(__file__).parent / "rulebooks"
BUILT_IN = ("byma", "bvm")

LocalTime = Annotated[time, Meta(tz=False)]


class OpeningHours(Strict, kw_only=True):
    open: LocalTime
    close: LocalTime


class NoticeRule(Strict, kw_only=True):
    """The regulator is owed a notice `within_hours` after an act, or `business_days_ahead` of its effect."""

    article: str
    within_hours: int = 0
    business_days_ahead: int = 0


class Conventions(Strict, kw_only=True):
    """What holds for a whole market, whatever the instrument. `[conventions]` in a rulebook file."""

    # Whether an order may show only part of its quantity.
    icebergs: bool = True
    # The currency that people mean by "pesos" or "$".
    pesos: Currency = "ARS"
    # Whether screens call the first terms CI, 24hs and so on, and not T+0 and T+1.
    terms_in_hours: bool = True
    # The SecurityExchange (207) that FIX messages carry, and the names that an order may give. With none, any will do.
    fix_exchange: str | None = None
    fix_exchange_names: tuple[str, ...] | None = None


class _File(Strict, kw_only=True):
    format: int
    name: str
    time_zone: str
    calendar: str
    currency: Currency
    regulator: str
    hours: OpeningHours
    rules: dict[str, Any] = {}
    classes: dict[str, dict[str, Any]]
    ticks: dict[str, list[list[Decimal]]] = {}
    notices: dict[str, NoticeRule] = {}
    conventions: Conventions | None = None


class Rulebook(Struct, frozen=True, kw_only=True):
    """A market's rules, by class of instrument. `spellings` has the class that each folded name or alias means."""

    name: str
    time_zone: str
    calendar: str
    currency: str
    regulator: str
    hours: OpeningHours
    notices: dict[str, NoticeRule]
    conventions: Conventions
    classes: dict[str, Rules]
    spellings: dict[str, str]

    def class_called(self, written: str) -> str:
        """Return the class that a person means, in the singular or the plural."""
        folded = fold(written)
        for word in (folded, folded.removesuffix("s"), folded.removesuffix("es")):
            if word in self.spellings:
                return self.spellings[word]
        raise InputError(f"{self.name} has no class {written!r}; {suggestion(written, self.classes)}")


def load_rulebook(name: str, overrides: Mapping[str, Any], venue_file: Path, mark: str | None = None) -> Rulebook:
    """Read a built-in rulebook by its name, or a venue's own by its path (BVM art. 1).

    `overrides` is the venue's `[rules]`: settings for every class, and tables of them for single classes.
    """
    known = name.strip().lower()
    path = _FOLDER / f"{known}.toml" if known in BUILT_IN else venue_file.parent / name
    if not path.is_file():
        raise InputError(f"{venue_file}: no rulebook {name!r}; use {' or '.join(BUILT_IN)}, or the path of your own")
    raw = read_toml(path)
    FORMAT.migrate(path, raw.get("format", 1), raw)
    file = convert(raw, _File, str(path))
    spellings: dict[str, str] = {}
    for kind, own in file.classes.items():
        aliases = convert(own.get("aliases", []), list[str], f"{path} [classes.{kind}] aliases")
        spellings |= {fold(word): kind for word in (kind, *aliases)}

    general = {key: value for key, value in overrides.items() if not isinstance(value, dict)}
    by_class = {}
    for written in overrides.keys() - general.keys():
        if fold(written) not in spellings:
            raise InputError(f"{venue_file}: [rules.{written}] names no class; {suggestion(written, file.classes)}")
        by_class[spellings[fold(written)]] = overrides[written]

    classes = {}
    for kind in file.classes:
        own = file.rules | _inherited(file, kind, path)
        classes[kind] = _rules(own, file, f"{path} [classes.{kind}]", None)
        if changes := general | by_class.get(kind, {}):
            lowered = {key.lower(): value for key, value in changes.items()}
            classes[kind] = _rules(own | lowered, file, f"{venue_file} [rules]", mark)
    return Rulebook(
        name=file.name,
        time_zone=file.time_zone,
        calendar=file.calendar,
        currency=file.currency,
        regulator=file.regulator,
        hours=file.hours,
        notices=file.notices,
        conventions=file.conventions or conventions_called(file.name, pesos=file.currency),
        classes=classes,
        spellings=spellings,
    )


@cache
def conventions_called(name: str, pesos: str = "ARS") -> Conventions:
    """Return the conventions of the built-in rulebook of that name, or for any other name the defaults.

    A copy of it that has no `[conventions]` takes them, and so does a client, which learns only the name from the log.
    """
    return load_rulebook(name, {}, _FOLDER).conventions if name in BUILT_IN else Conventions(pesos=pesos)


def check_percent(name: str, percent: Decimal | None) -> None:
    """Refuse a percentage that is given and is not above 0 and up to 1000."""
    check_price(name, percent)
    if percent is not None and percent > 1000:
        raise InputError(f"{name} {percent} is over the limit of 1000")


def _inherited(file: _File, kind: str, path: Path) -> dict[str, Any]:
    """Return a class's settings, with those of the classes that it is `like` beneath them."""
    settings: dict[str, Any] = {}
    seen: list[str] = []
    parent: str | None = kind
    while parent is not None:
        if not isinstance(parent, str) or parent in seen or parent not in file.classes:
            raise InputError(f"{path}: class {seen[-1]} is `like` {parent!r}, which is unknown or leads back to it")
        seen.append(parent)
        settings = file.classes[parent] | settings
        parent = file.classes[parent].get("like")
    return {key: value for key, value in settings.items() if key not in ("like", "aliases")}


def _rules(settings: dict[str, Any], file: _File, where: str, mark: str | None) -> Rules:
    """Turn a class's settings into checked rules. `ticks` can be rows, the name of a table of them, or one tick."""
    # `false` turns a setting off, which is what leaving it out does.
    names = {field.name for field in fields(Rules)}
    given = {key: value for key, value in settings.items() if value is not False or key not in names}
    if "ticks" in given:
        ticks = given["ticks"]
        rows = ticks if isinstance(ticks, list) else file.ticks.get(str(ticks), [[ticks]])
        if not all(isinstance(row, list) and len(row) in (1, 2) for row in rows):
            raise InputError(f"{where}: each row of ticks is [up to this price, tick], and the last is [tick]")
        given["ticks"] = [dict(zip(("tick", "up_to"), reversed(row), strict=False)) for row in rows]
    rules = convert(given, Rules, where, mark)
    with errors_at(where):
        _check(rules)
    return rules


def _check(rules: Rules) -> None:
    for field in fields(Rules):
        if field.name.endswith("_percent"):
            check_percent(field.name, getattr(rules, field.name))
        elif field.name.endswith("_amount") and getattr(rules, field.name) < 0:
            raise InputError(f"{field.name} cannot be negative")
    bounds = [row.up_to for row in rules.ticks if row.up_to is not None]
    if len(bounds) != len(rules.ticks) - 1 or rules.ticks[-1].up_to or any(a >= b for a, b in pairwise(bounds)):
        raise InputError("the rows of ticks must rise, and only the last may have no bound")
    for row in rules.ticks:
        check_price("tick", row.tick)
    for row, above in pairwise(rules.ticks):
        if row.up_to is None or price_fault(row.up_to) or row.up_to % row.tick or row.up_to % above.tick:
            raise InputError(f"the bound {row.up_to} must be a multiple of the ticks on both its sides")
    starts_calls = rules.volatility_percent or rules.collar_up_percent or rules.collar_down_percent
    if (starts_calls or rules.dormant_days) and not rules.auction_seconds:
        raise InputError("auction_seconds must be above 0 where a price can start an auction")
