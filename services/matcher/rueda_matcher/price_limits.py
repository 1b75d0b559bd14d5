"""The prices at which each control bites, measured from a book's control price.

The control price is BYMA's reference price and BVM's static price. A control that a rulebook leaves out is unbounded.
"""

from msgspec import Struct

from rueda_market.money import UNBOUNDED, highest_within, lowest_within
from rueda_schemas.reference import Rules


class Limits(Struct, frozen=True, gc=False):
    """The lowest and highest price that each control allows. Every bound is inclusive.

    - `band`: a buy above it or a sell below it is rejected (BYMA §III).
    - `market`: a market order trades no further.
    - `calm`: a trade beyond it starts a volatility auction (BYMA §VII).
    - `collar`: a restricted order must be priced within it (BVM art. 6, 15).
    - `inside`: the collar without its edges. A match beyond it starts a call instead (BVM art. 16).
    """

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
    """Measure every limit from a control price, which is the last trade or else the previous close (BYMA §II)."""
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
        # An edge need not be a whole millionth. So take the last price at or beyond it, and go one step inwards.
        inside_low=0 if down is None else highest_within(control_price, -down) + 1,
        inside_high=UNBOUNDED if up is None else lowest_within(control_price, -up) - 1,
    )
