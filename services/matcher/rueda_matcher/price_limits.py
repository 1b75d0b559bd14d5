"""The prices at which each control bites, measured from a book's control price.

The control price is BYMA's reference price and BVM's static price. A control that a rulebook leaves out is unbounded.
"""

from msgspec import Struct

from rueda_market.money import HUNDRED_PERCENT, UNBOUNDED, highest_within, lowest_within, to_units
from rueda_schemas.reference import Rules


class Limits(Struct, frozen=True, gc=False):
    """Every bound is inclusive. `inside` is the collar without its edges."""

    control_price: int
    band_low: int
    band_high: int
    market_low: int
    market_high: int
    calm_low: int
    calm_high: int
    collar_low: int
    collar_high: int
    inside_low: int
    inside_high: int

    def is_calm(self, price: int) -> bool:
        return self.calm_low <= price <= self.calm_high

    def is_inside(self, price: int) -> bool:
        return self.inside_low <= price <= self.inside_high


def limits_around(control_price: int, rules: Rules) -> Limits:
    """BYMA §II."""
    down, up = rules.collar_down_percent, rules.collar_up_percent
    return Limits(
        control_price=control_price,
        band_low=lowest_within(control_price, rules.band_percent),
        band_high=highest_within(control_price, rules.band_percent),
        market_low=lowest_within(control_price, rules.market_limit_percent),
        market_high=highest_within(control_price, rules.market_limit_percent),
        calm_low=lowest_within(control_price, rules.volatility_percent),
        calm_high=highest_within(control_price, rules.volatility_percent),
        collar_low=lowest_within(control_price, down),
        collar_high=highest_within(control_price, up),
        inside_low=0 if down is None else control_price * (HUNDRED_PERCENT - to_units(down)) // HUNDRED_PERCENT + 1,
        inside_high=UNBOUNDED
        if up is None
        else (control_price * (HUNDRED_PERCENT + to_units(up)) - 1) // HUNDRED_PERCENT,
    )
