"""From an issue as a person describes it to the instrument that the matcher runs."""

from collections.abc import Sequence
from itertools import pairwise

from msgspec.structs import replace

from rueda_base.errors import InputError
from rueda_market.money import check_price, from_units, to_units
from rueda_market.products import PRODUCTS
from rueda_market.rulebook import Rulebook, check_percent
from rueda_schemas.reference import Bond, Fee, Instrument, Issue, Tick


def resolve(issue: Issue, rulebook: Rulebook, fees: Sequence[Fee]) -> Instrument:
    """Check an issue, and give it the rules and fees of its class with its own settings laid over them."""
    kind = rulebook.class_called(issue.kind)
    check_price("previous_close", issue.previous_close)
    check_price("tick", issue.tick)
    check_percent("collar_up_percent", issue.collar_up_percent)
    check_percent("collar_down_percent", issue.collar_down_percent)
    if issue.bond is not None:
        _check_bond(issue.bond)

    rules = rulebook.classes[kind]
    if (issue.collar_up_percent or issue.collar_down_percent) and not rules.auction_seconds:
        raise InputError("a collar needs auction_seconds above 0 in the rules")
    rules = replace(
        rules,
        ticks=(Tick(tick=issue.tick),) if issue.tick else rules.ticks,
        quoted_per=issue.quoted_per or rules.quoted_per,
        collar_up_percent=issue.collar_up_percent or rules.collar_up_percent,
        collar_down_percent=issue.collar_down_percent or rules.collar_down_percent,
        vwap_seconds=rules.adr_vwap_seconds if issue.has_adr and rules.adr_vwap_seconds else rules.vwap_seconds,
    )
    product = PRODUCTS[rules.product]
    if not product.takes_bond_terms and (issue.bond or issue.quoted_per not in (None, 1)):
        raise InputError(f"the class {issue.kind} takes neither a bond's coupons nor quoted_per")
    return Instrument(
        symbol=issue.symbol,
        kind=kind,
        name=issue.name,
        isin=issue.isin,
        currency=issue.currency or rulebook.currency,
        previous_close=from_units(to_units(issue.previous_close)),
        lot=issue.lot or 1,
        min_quantity=issue.min_quantity or issue.lot or 1,
        rules=rules,
        fees=tuple(fee for fee in fees if fee.classes is None or kind in map(rulebook.class_called, fee.classes)),
        bond=issue.bond,
        option=product.option_terms(issue),
    )


def _check_bond(bond: Bond) -> None:
    if any(a >= b for a, b in pairwise([bond.accrues_from, *(coupon.date for coupon in bond.coupons)])):
        raise InputError("the coupons must be in order of date, all after accrues_from")
    if bond.accrues_from.year < 1900 or any(coupon.date.year > 2200 for coupon in bond.coupons):
        raise InputError("a bond's dates must be from 1900 to 2200; check accrues_from and the coupons' years")
    for coupon in bond.coupons:
        if coupon.rate:
            check_percent(f"the rate of the coupon of {coupon.date},", coupon.rate)
    for part in bond.amortisations:
        check_percent(f"the amortisation of {part.date},", part.percent)
    if (total := sum(part.percent for part in bond.amortisations)) > 100:
        raise InputError(f"the amortisations add up to {total}% of the principal; at most 100 can be repaid")
