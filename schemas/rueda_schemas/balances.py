"""The balances (saldos) of a member's accounts. The doors check orders against them; the matching does not."""

from datetime import date
from decimal import Decimal

from rueda_schemas.base import Command, Event, Id, Strict, Symbol
from rueda_schemas.reference import Currency


class Position(Strict, kw_only=True):
    """Cash by currency and holdings (tenencias) by symbol. They settle on `settles`, or have settled if it is null."""

    settles: date | None = None
    cash: dict[Currency, Decimal] = {}
    holdings: dict[Symbol, int] = {}


class SetBalance(Command, tag="set_balance", kw_only=True):
    """Replace an account's balance.

    `cash` and `holdings` have settled, and `pending` is what settles later. With `checked` false the account has no
    balance again, and its orders are not checked against one.
    """

    account: Id
    cash: dict[Currency, Decimal] = {}
    holdings: dict[Symbol, int] = {}
    pending: tuple[Position, ...] = ()
    checked: bool = True


class Balance(Event, tag="balance"):
    """An account's balance, as one matcher knows it. Each matcher sends one when it is set, and as each day begins.

    Of several settings, the one with the highest `number` holds. The account has what was `given`, plus every matcher's
    `moved`, plus the fills that follow. If `given` is null the account is not checked. `id` is that of the command that
    set the balance.
    """

    account: str
    number: int
    id: str | None
    given: tuple[Position, ...] | None
    moved: tuple[Position, ...] = ()
