"""From the bytes that a sender produced to a command, or to the reason why they are not one."""

from decimal import Decimal
from functools import lru_cache
from typing import Any

from msgspec import Struct, ValidationError, json

from rueda_base.decoding import UNREADABLE
from rueda_market.money import price_fault
from rueda_schemas.base import MAX_COMMAND_BYTES, MAX_ECHOED_CHARACTERS, MAX_RECORD_BYTES, Command
from rueda_schemas.officers import CorporateAction
from rueda_schemas.orders import Amend, Cancel, New
from rueda_schemas.unions import AnyCommand

_decode = json.Decoder(AnyCommand).decode


class Malformed(Exception):
    """The message tells the sender what was wrong."""


class PartialCommand(Struct):
    """What can still be read of a malformed command, so that its sender can tell which one it was."""

    id: Any = None
    type: Any = None
    symbol: Any = None
    order: Any = None


def decode(value: bytes | None) -> Command:
    if not value:
        raise Malformed("the record is empty; send one JSON command in each record's value")
    if len(value) > MAX_COMMAND_BYTES and (
        len(value) > MAX_RECORD_BYTES or partial_command(value).type != "tender_bid"
    ):
        limits = f"{MAX_COMMAND_BYTES} bytes ({MAX_RECORD_BYTES} for a sealed bid)"
        raise Malformed(f"the command is over the limit of {limits}")
    try:
        command: Command = _decode(value)
    except ValidationError as error:
        raise Malformed(str(error).replace("Object ", "the command ").replace("`$.", "`")[:300]) from None
    except UNREADABLE as error:
        raise Malformed(f"the record is not one JSON object in UTF-8: {str(error)[:200]}") from None
    if type(command) is not Cancel:
        check_shape(command)
    return command


def check_shape(command: Command) -> None:
    """What a command's fields must be to each other, whatever the market's state."""
    price = getattr(command, "price", None)
    if price is not None and (fault := _fault_of(str(price))):
        raise Malformed(f"price {str(price)[:40]} {fault}")
    if type(command) is New:
        if (price is None) != (command.order_type == "market"):
            raise Malformed("a limit order needs a price" if price is None else "a market order has no price")
        if (command.expires is None) == (command.tif == "gtd"):
            raise Malformed("a gtd order needs `expires`, and no other order takes it")
    elif type(command) is CorporateAction:
        figures = [each for each in (command.ratio, command.dividend) if each is not None]
        if len(figures) != (not command.withdraw):
            raise Malformed("give one of ratio, dividend and withdraw")
        if figures and (fault := price_fault(figures[0])):
            raise Malformed(f"{str(figures[0])[:40]} {fault}")
    elif type(command) is Amend and price is None and command.quantity is None:
        raise Malformed("an amend needs a quantity, a price or both")


def partial_command(value: bytes | None) -> PartialCommand:
    try:
        found = json.decode(value or b"", type=PartialCommand)
    except UNREADABLE:
        return PartialCommand()
    fields = (found.id, found.type, found.symbol, found.order)
    return PartialCommand(*map(_echoed, fields))


def _echoed(field: object) -> str | None:
    return field if isinstance(field, str) and len(field) <= MAX_ECHOED_CHARACTERS else None


@lru_cache(maxsize=1 << 14)
def _fault_of(price: str) -> str | None:
    return price_fault(Decimal(price))
