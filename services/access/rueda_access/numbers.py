"""Numbers as brokers' programs write them."""

import re
from decimal import Decimal

from rueda_schemas.base import PRICE_DECIMALS

_NUMBER = re.compile(r"[-+]?([0-9]{1,18}(\.[0-9]{0,40})?|\.[0-9]{1,40})([eE][-+]?[0-9]{1,2})?")
_LARGEST = 10**18


def read_number(text: str) -> Decimal | None:
    """None if it is not one. The noise of a binary float is dropped, so 0.30000000000000004 is 0.3."""
    if not _NUMBER.fullmatch(text) or abs(number := Decimal(text)) >= _LARGEST:
        return None
    rounded = round(number, PRICE_DECIMALS)
    is_noise = abs(number - rounded) < max(Decimal("1e-9"), min(abs(number).scaleb(-15), Decimal("4e-7")))
    return Decimal(f"{(rounded if is_noise else number).normalize():f}")


def read_whole(text: str) -> int | None:
    """3.0000 is a whole number too."""
    number = read_number(text)
    return int(number) if number is not None and number == int(number) else None
