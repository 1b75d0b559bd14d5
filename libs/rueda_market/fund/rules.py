"""The guarantee fund's rules: UFEX's figures, with a venue's changes."""

from functools import cache
from pathlib import Path
from typing import get_args

from rueda_base.errors import InputError
from rueda_market.fund.amounts import amount_fault
from rueda_market.rulebook import check_percent
from rueda_market.toml_files import convert, errors_at, read_toml
from rueda_market.venue import Venue
from rueda_schemas.guarantees import FundRules, Layer

_DEFAULTS = Path(__file__).parents[1] / "rulebooks" / "ufex.toml"
_read_once = cache(read_toml)


def fund_rules(venue: Venue | None = None) -> FundRules:
    """Return UFEX's rules, with the changes under `[guarantees]` in the venue's file if a venue is given."""
    where = f"{venue.path} [guarantees]" if venue else str(_DEFAULTS)
    changes = venue.sections.get("guarantees", {}) if venue else {}
    if not isinstance(changes, dict):
        raise InputError(f"{where} must be a table; write [guarantees] on a line, and required = true under it")
    rules = convert(_read_once(_DEFAULTS) | {key.lower(): value for key, value in changes.items()}, FundRules, where)
    with errors_at(where):
        _check(rules)
    return rules


def _check(rules: FundRules) -> None:
    for name in ("trust_amount", "minimum_contribution", "round_down_to"):
        if fault := amount_fault(getattr(rules, name), may_be_zero=name != "round_down_to"):
            raise InputError(f"{name} {getattr(rules, name)} {fault}")
    for name in ("margin_percent", "cel_percent"):
        # These may be 0, which `check_percent` refuses, so that is passed as no percentage.
        check_percent(name, getattr(rules, name) or None)
    if sorted(rules.order_of_use) != sorted(get_args(Layer)):
        raise InputError(f"order_of_use must name each of {', '.join(get_args(Layer))} once")
    if rules.recalculate_at.tzinfo is not None:
        raise InputError('recalculate_at is venue time; write it with no offset, like "10:00"')
