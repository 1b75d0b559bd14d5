"""What the guarantee fund remembers. Money is in cents."""

from datetime import date
from typing import Literal

from msgspec import Struct

from rueda_base.errors import StateError
from rueda_base.formats import Format
from rueda_bus.machine import Numbering
from rueda_guarantees.requirement import Margins
from rueda_schemas.guarantees import CallKind, FundDay, FundRules, Guarantee, OperatorStatus

FORMAT = Format()


class PaymentCall(Struct):
    kind: CallKind
    amount: int
    deadline: date


class Operator(Struct):
    """`restored` is a part of `contribution`, by the number of defaults that had been declared when it was paid."""

    name: str
    status: OperatorStatus = "applicant"
    trust: int = 0
    contribution: int = 0
    restored: dict[int, int] = {}
    requirement: int | None = None
    calls: list[PaymentCall] = []
    to_restore: int = 0
    resigning: bool = False
    default_number: int | None = None
    bound_until: date | None = None
    references: list[str] = []

    @property
    def called(self) -> int:
        return sum(call.amount for call in self.calls)

    @property
    def uncalled_shortfall(self) -> int:
        """What an authorised operator lacks beyond its open calls. It is negative if they ask for too much."""
        return max(0, (self.requirement or 0) - self.contribution) - self.called

    def usable(self, guarantee: Guarantee, default_number: int) -> int:
        if guarantee == "trust":
            return self.trust
        return self.contribution - sum(cents for after, cents in self.restored.items() if after >= default_number)

    def take(
        self, guarantee: Guarantee, cents: int, default_number: int | None = None, restored_last: bool = False
    ) -> None:
        """A loss takes the latest restored money that it may, and then the rest.

        A withdrawal takes it last: otherwise the money left in its place would be open to the earlier defaults.
        """
        if cents > (getattr(self, guarantee) if default_number is None else self.usable(guarantee, default_number)):
            raise StateError(f"the {guarantee} of {self.name} would be overdrawn")
        if guarantee == "trust":
            self.trust -= cents
            return
        self.contribution -= cents
        if restored_last:
            cents = max(0, sum(self.restored.values()) - self.contribution)
        for after in sorted(self.restored, reverse=True):
            if default_number is None or after < default_number:
                taken = min(cents, self.restored[after])
                cents -= taken
                self.restored[after] -= taken
        self.restored = {after: left for after, left in self.restored.items() if left}


class State(Struct, kw_only=True):
    format: int = FORMAT.number
    numbering: Numbering = []
    day: FundDay | None = None
    published_rules: FundRules | None = None
    used_ids: dict[str, dict[str, None]] = {}

    operators: dict[str, Operator] = {}
    # Only what a requirement can still need: this month, its quarter, and each account's last balance before that.
    margins: dict[str, Margins] = {}
    rates: dict[date, int] = {}

    entries: int = 0
    paid_in: int = 0
    paid_out: int = 0
    defaults: int = 0
    standstill_until: date | None = None

    # The month of the requirements in force, and whether its balances or rate have changed since.
    recalculated: str | None = None
    stale: bool = False
    waiting: Literal["held", "deferred"] | None = None
    # The last day whose hour of recalculation has passed.
    checked: date = date.min


def default_id(number: int) -> str:
    return f"D{number}"


def default_number(name: str) -> int:
    return int(name.removeprefix("D"))
