"""The checks on an order's terms. Each refusal says what would have been right."""

from decimal import Decimal

from rueda_market.money import UNBOUNDED, from_units, to_units
from rueda_market.rejections import Rejected
from rueda_matcher.order import SenderState
from rueda_matcher.phases import waits_for_standard_term
from rueda_matcher.state import CACHE_SIZE, BookState, Security
from rueda_schemas.base import MAX_QUANTITY
from rueda_schemas.orders import New


def check_quantity(security: Security, quantity: int) -> None:
    """Refuse a quantity that is under the minimum or not in whole lots (BVM art. 8), and remember a valid one."""
    instrument = security.instrument
    if quantity < instrument.min_quantity:
        raise Rejected("bad_quantity", f"quantity {quantity} is below the minimum of {instrument.min_quantity}")
    if quantity > MAX_QUANTITY:
        raise Rejected("bad_quantity", f"quantity is over the limit of {MAX_QUANTITY}")
    if extra := quantity % instrument.lot:
        near = [q for q in (quantity - extra, quantity - extra + instrument.lot) if q >= instrument.min_quantity]
        valid = " or ".join(map(str, near))
        raise Rejected(
            "bad_quantity", f"quantity {quantity} is not in lots of {instrument.lot}; {valid} would be valid"
        )
    if len(security.valid_quantities) < CACHE_SIZE:
        security.valid_quantities.add(quantity)


def cached_checks(
    book: BookState, sender: SenderState, quantity: int, price: Decimal | None
) -> tuple[int, Decimal] | None:
    """Return an order's price as `on_tick` does, if its price and quantity have passed before and are within the band.

    This is the short cut that nearly every order takes. None means only that the order needs the full checks.
    """
    security, limits = book.security, book.limits
    known = security.valid_prices.get(str(price))
    if (
        known is not None
        and limits.band_low <= known[0] <= limits.band_high
        and quantity in security.valid_quantities
        and book.phase == "continuous"
        and sender.restrictions is None
        and not book.special
    ):
        return known
    return None


def on_tick(security: Security, price: Decimal) -> tuple[int, Decimal]:
    """Refuse a price that is off the tick (BYMA §IX). Return a valid one in millionths, and in its usual spelling."""
    spelling = str(price)
    known = security.valid_prices.get(spelling)
    if known is None:
        units, ticks = to_units(price), security.ticks
        tick = ticks.tick_at(units)
        if units % tick:
            valid = " or ".join(str(from_units(near)) for near in (ticks.floor(units), ticks.ceiling(units)) if near)
            step = f"{from_units(tick):.2f}" if tick % 10_000 == 0 else from_units(tick)
            raise Rejected("bad_tick", f"price {from_units(units)} is off the {step} tick; {valid} would be valid")
        if len(security.valid_prices) >= CACHE_SIZE:
            security.valid_prices.clear()
        known = security.valid_prices[spelling] = (units, from_units(units))
    return known


def at_close(book: BookState, price: Decimal | None) -> tuple[int, Decimal]:
    """Refuse any price but the close, which is the only one in the closing cross. Return it as `on_tick` does."""
    close = book.session.close or 0
    if price is None or to_units(price) != close:
        raise Rejected("not_closing_price", f"in the closing cross the price must be the close, {from_units(close)}")
    return close, from_units(close)


def check_band(book: BookState, buying: bool, units: int) -> None:
    """Refuse a buy above the price band or a sell below it, unless the security has a free opening (BYMA §III)."""
    limits, security = book.limits, book.security
    is_beyond = units > limits.band_high if buying else units < limits.band_low
    if is_beyond and not security.free_opening:
        edge = security.ticks.floor(limits.band_high) if buying else security.ticks.ceiling(limits.band_low)
        raise Rejected(
            "price_band",
            f"price {from_units(units)} is more than {security.rules.band_percent}% {'above' if buying else 'below'} "
            f"the reference price {from_units(limits.control_price)}; "
            f"the {'highest buy' if buying else 'lowest sell'} allowed is {from_units(edge)}",
        )


def check_collar(book: BookState, units: int) -> None:
    """Refuse a price outside the collar (BVM art. 6a-d).

    A restricted order may be at its edges. A special one must be strictly inside the standard term's.
    """
    limits = book.security.standard.limits if book.special else book.limits
    low, high = (limits.inside_low, limits.inside_high) if book.special else (limits.collar_low, limits.collar_high)
    if not low <= units <= high:
        ticks = book.security.ticks
        upper = "" if high == UNBOUNDED else f" to {from_units(ticks.floor(high))}"
        raise Rejected(
            "outside_collar",
            f"price {from_units(units)} is outside the collar around {from_units(limits.control_price)}; "
            f"this order may be priced from {from_units(ticks.ceiling(max(low, 1)))}{upper}",
        )


def check_auction_entry(book: BookState, sender: SenderState, account: str, buying: bool, rank: int | None) -> None:
    """Outside continuous trading, refuse an order that would cross what it could not then trade with."""
    if book.auction is not None and book.auction.crosses_own(sender, account, buying, rank):
        raise Rejected("self_trade", "in an auction an order may not cross one of the same account")
    if book.phase in ("auction", "suspended_by_auction") and waits_for_standard_term(book):
        if book.special:
            raise Rejected("not_allowed_in_phase", f"special orders are refused while {book.symbol} is in a call")
        facing = book.order_book.offers if buying else book.order_book.bids
        if rank is not None and (best := facing.first(-rank)):
            raise Rejected("would_cross", f"it would cross at {best.price} while the standard term is in a call")


def check_cannot_rest(book: BookState, sender: SenderState, command: New) -> None:
    """Refuse an order that could rest, for a member that is at its limit of resting orders."""
    # In a call a market order rests until the uncross.
    is_immediate = command.tif in ("ioc", "fok") or (command.price is None and book.auction is None)
    if not is_immediate:
        raise Rejected(
            "limit_exceeded",
            f"{sender.name} is at its limit of {sender.resting_limit} resting orders in {book.symbol} "
            "([limits] resting_orders_per_symbol); cancel some first",
        )
