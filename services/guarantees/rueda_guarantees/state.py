"""What the guarantee fund remembers. Money is in cents, and margins and rates are in millionths."""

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
    """What is still to be paid of a call for money, and the last day on which to pay it."""

    kind: CallKind
    amount: int
    deadline: date


class Operator(Struct):
    """One member's standing with the fund: its two guarantees, its requirement and what it owes."""

    name: str
    status: OperatorStatus = "applicant"
    trust: int = 0
    contribution: int = 0
    # The part of `contribution` that made good a loss, by the number of defaults declared when it was paid.
    restored: dict[int, int] = {}
    requirement: int | None = None
    calls: list[PaymentCall] = []
    # What it will be called for when the standstill ends.
    to_restore: int = 0
    resigning: bool = False
    default_number: int | None = None
    # If it resigned during a standstill, its money stays through this day.
    bound_until: date | None = None
    # The references of its payments and losses, none of which is accepted twice.
    references: list[str] = []

    @property
    def called(self) -> int:
        """The total that its open calls still ask for."""
        return sum(call.amount for call in self.calls)

    @property
    def uncalled_shortfall(self) -> int:
        """What an authorised operator lacks beyond its open calls. It is negative if they ask for too much."""
        return max(0, (self.requirement or 0) - self.contribution) - self.called

    def usable(self, guarantee: Guarantee, default_number: int) -> int:
        """Return how much of a guarantee can cover a default. Money restored since it was declared cannot."""
        if guarantee == "trust":
            return self.trust
        return self.contribution - sum(cents for after, cents in self.restored.items() if after >= default_number)

    def take(
        self, guarantee: Guarantee, cents: int, default_number: int | None = None, restored_last: bool = False
    ) -> None:
        """Take money out of a guarantee, to cover the default with that number or, with none, as a withdrawal.

        A loss first takes the restored money that it may use, the latest first, and then the rest. With
        `restored_last`, restored money goes only when no other is left. A withdrawal needs that, since otherwise the
        money left in its place would be open to the earlier defaults.
        """
        available = getattr(self, guarantee) if default_number is None else self.usable(guarantee, default_number)
        if cents > available:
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
    """Everything that the service stores. Sets are dicts, whose order survives a dump."""

    format: int = FORMAT.number
    numbering: Numbering = []
    day: FundDay | None = None
    published_rules: FundRules | None = None
    used_ids: dict[str, dict[str, None]] = {}

    operators: dict[str, Operator] = {}
    # Only what a requirement can still need: this month, its quarter, and each account's last balance before that.
    margins: dict[str, Margins] = {}
    rates: dict[date, int] = {}

    # Running totals: the number of double entries, the cents that they moved in and out, and the number of defaults.
    entries: int = 0
    paid_in: int = 0
    paid_out: int = 0
    defaults: int = 0
    standstill_until: date | None = None

    # The month of the requirements in force, and whether its balances or rate have changed since.
    recalculated: str | None = None
    stale: bool = False
    # Why a recalculation that is due has not run: a rate is missing (held), or there is a standstill (deferred).
    waiting: Literal["held", "deferred"] | None = None
    # The last day whose hour of recalculation has passed.
    checked: date = date.min


def default_id(number: int) -> str:
    """Return a default's public name, such as `D1`."""
    return f"D{number}"


def default_number(name: str) -> int:
    """Return the number of the default with this public name."""
    return int(name.removeprefix("D"))
