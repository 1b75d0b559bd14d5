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
    """A record is not a valid command. The message tells the sender what was wrong."""


class PartialCommand(Struct):
    """What can still be read of a malformed command, so that its sender can tell which one it was."""

    id: Any = None
    type: Any = None
    symbol: Any = None
    order: Any = None


def decode(value: bytes | None) -> Command:
    """Return the command that a record holds, or raise `Malformed`."""
    if not value:
        raise Malformed("the record is empty; send one JSON command in each record's value")
    if len(value) > MAX_COMMAND_BYTES and not _is_sealed_bid(value):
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
    """Raise `Malformed` if a command's fields contradict each other, whatever the state of the market."""
    price = getattr(command, "price", None)
    if price is not None and (fault := _fault_of(str(price))):
        raise Malformed(f"price {str(price)[:40]} {fault}")
    if type(command) is New:
        # A market order has no price, and any other has one. Likewise, only a `gtd` order has an expiry.
        if (price is None) != (command.order_type == "market"):
            raise Malformed("a limit order needs a price" if price is None else "a market order has no price")
        if (command.expires is not None) != (command.tif == "gtd"):
            raise Malformed("a gtd order needs `expires`, and no other order takes it")
    elif type(command) is CorporateAction:
        figures = [figure for figure in (command.ratio, command.dividend) if figure is not None]
        if len(figures) != (0 if command.withdraw else 1):
            raise Malformed("give one of ratio, dividend and withdraw")
        if figures and (fault := price_fault(figures[0])):
            raise Malformed(f"{str(figures[0])[:40]} {fault}")
    elif type(command) is Amend and price is None and command.quantity is None:
        raise Malformed("an amend needs a quantity, a price or both")


def partial_command(value: bytes | None) -> PartialCommand:
    """Return whichever of a record's identifying fields can be read, and are short enough to repeat."""
    try:
        found = json.decode(value or b"", type=PartialCommand)
    except UNREADABLE:
        return PartialCommand()
    return PartialCommand(_echoed(found.id), _echoed(found.type), _echoed(found.symbol), _echoed(found.order))


def _is_sealed_bid(value: bytes) -> bool:
    """Return whether a record is a sealed bid within that command's own, larger, limit."""
    return len(value) <= MAX_RECORD_BYTES and partial_command(value).type == "tender_bid"


def _echoed(field: object) -> str | None:
    return field if isinstance(field, str) and len(field) <= MAX_ECHOED_CHARACTERS else None


@lru_cache(maxsize=1 << 14)
def _fault_of(price: str) -> str | None:
    """Cache `price_fault` by the price's spelling, since hashing a Decimal costs more than printing it."""
    return price_fault(Decimal(price))
