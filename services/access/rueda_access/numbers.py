"""Numbers as brokers' programs write them."""

import re
from decimal import Decimal

from rueda_schemas.base import PRICE_DECIMALS

_NUMBER = re.compile(r"[-+]?([0-9]{1,18}(\.[0-9]{0,40})?|\.[0-9]{1,40})([eE][-+]?[0-9]{1,2})?")
_LARGEST = 10**18
_LEAST_NOISE, _MOST_NOISE = Decimal("1e-9"), Decimal("4e-7")


def read_number(text: str) -> Decimal | None:
    """Return the number that a text spells, or None if it spells none.

    The noise of a binary float is dropped, so 0.30000000000000004 is 0.3.
    """
    if not _NUMBER.fullmatch(text):
        return None
    number = Decimal(text)
    if abs(number) >= _LARGEST:
        return None
    rounded = round(number, PRICE_DECIMALS)
    # A float is good for about 15 digits, so its noise grows with the number.
    noise = max(_LEAST_NOISE, min(abs(number).scaleb(-15), _MOST_NOISE))
    meant = rounded if abs(number - rounded) < noise else number
    return Decimal(f"{meant.normalize():f}")


def read_whole(text: str) -> int | None:
    """Return the whole number that a text spells, as 3 and 3.0000 both do, or None if it spells none."""
    number = read_number(text)
    return int(number) if number is not None and number == int(number) else None
