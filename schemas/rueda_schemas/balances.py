"""The balances (saldos) of a member's accounts. The doors check orders against them; the matching does not."""

from datetime import date
from decimal import Decimal

from rueda_schemas.base import Command, Event, Id, Strict, Symbol
from rueda_schemas.reference import Currency


class Position(Strict, kw_only=True):
    """Cash by currency and holdings (tenencias) by symbol, which are settled, or which settle on a date."""

    settles: date | None = None
    cash: dict[Currency, Decimal] = {}
    holdings: dict[Symbol, int] = {}


class SetBalance(Command, tag="set_balance", kw_only=True):
    """Replace an account's balance. `pending` is what settles later. With `checked` false it has none again."""

    account: Id
    cash: dict[Currency, Decimal] = {}
    holdings: dict[Symbol, int] = {}
    pending: tuple[Position, ...] = ()
    checked: bool = True


class Balance(Event, tag="balance"):
    """Each matcher sends one when a balance is set, and as each day begins. The highest `number` holds.

    The account has what was `given`, plus every matcher's `moved`, plus the fills that follow. With `given` null it
    is not checked. `id` is that of the command that set it.
    """

    account: str
    number: int
    id: str | None
    given: tuple[Position, ...] | None
    moved: tuple[Position, ...] = ()
