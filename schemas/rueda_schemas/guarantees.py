"""The guarantee fund: its rules, commands, input log and events. Amounts are US dollars unless they say otherwise."""

from __future__ import annotations

from datetime import date, time
from decimal import Decimal
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from rueda_schemas import log
from rueda_schemas.base import Command, Event, Id, Name, Strict, Text
from rueda_schemas.officers import OfficerCommand

MAX_FUND_AMOUNT = Decimal(10**12)
# Pesos per dollar. A rate of 40,125 misread as thousands must not pass.
MAX_RATE = 1000

MarginKind = Literal["own", "third_party", "cel"]
MarginCurrency = Literal["USD", "UYU"]
# An operator's two guarantees: its money in the obligations trust, and its contribution to the mutual fund (FGMO).
Guarantee = Literal["trust", "contribution"]
# What can cover a default: the defaulter's two guarantees, and the other operators' contributions.
Layer = Literal["trust", "contribution", "mutual"]
OperatorStatus = Literal["applicant", "authorised", "in_default", "resigned"]
CallKind = Literal["increase", "replenishment"]
EntryCause = Literal["payment", "debit", "withdrawal", "loss"]


class FundRules(Strict, kw_only=True):
    """The figures of UFEX's Comunicación 4, with any changes that `[guarantees]` in the venue file makes."""

    required: bool
    trust_amount: Decimal
    minimum_contribution: Decimal
    margin_percent: Decimal
    cel_percent: Decimal
    months_averaged: Annotated[int, Meta(ge=1, le=12)]
    round_down: Literal["averages", "contribution"]
    round_down_to: Decimal
    recalculate_at: time
    payment_days: Annotated[int, Meta(ge=1, le=60)]
    standstill_days: Annotated[int, Meta(ge=1, le=120)]
    order_of_use: tuple[Layer, ...]


class MarginBalance(Strict, kw_only=True):
    """The balance of one of an operator's margin accounts (saldo de márgenes) at the end of a day."""

    date: date
    operator: Name
    kind: MarginKind
    currency: MarginCurrency
    balance: Decimal


class MarginBalances(OfficerCommand, tag="margin_balances", kw_only=True):
    """Record daily balances, all or none. Only a `correction` may differ from one that is already recorded."""

    rows: Annotated[tuple[MarginBalance, ...], Meta(min_length=1)]
    correction: bool = False


class FundRate(OfficerCommand, tag="fund_rate", kw_only=True):
    """Record the central bank's pesos per dollar for a day. Only a `correction` may change it."""

    date: date
    rate: Decimal
    correction: bool = False


class FundPayment(OfficerCommand, tag="fund_payment", kw_only=True):
    """Record money received from an operator. Without `to`, it completes the trust and the rest is contribution.

    A `reference`, such as the bank's, is accepted once for each operator, however much later it is repeated.
    """

    operator: Name
    amount: Decimal
    to: Guarantee | None = None
    reference: Id | None = None


class DeclareDefault(OfficerCommand, tag="declare_default", kw_only=True):
    """Put an operator in default (incumplimiento), and cover `amount`, the loss that its margins left.

    For an operator already in default it is a further loss from that same default. `reference` is as in a payment.
    """

    operator: Name
    amount: Decimal
    reference: Id | None = None


class AcceptResignation(OfficerCommand, tag="accept_resignation", kw_only=True):
    """Accept an operator's resignation (renuncia). It owes nothing under any later replenishment notice."""

    operator: Name


class Reinstate(OfficerCommand, tag="reinstate", kw_only=True):
    """End an operator's default or resignation. It is authorised again once both guarantees are complete."""

    operator: Name


class Recalculate(OfficerCommand, tag="recalculate", kw_only=True):
    """Work out this month's requirements now, without waiting for the usual hour."""


class WithdrawExcess(Command, tag="withdraw_excess", kw_only=True):
    """An operator takes back money that it need not keep in a guarantee; without `amount`, all of it."""

    guarantee: Guarantee = "contribution"
    amount: Decimal | None = None


class Resign(Command, tag="resign", kw_only=True):
    """An operator offers its resignation. Its obligations go on until that is accepted."""

    reason: Text | None = None


OperatorCommand: TypeAlias = WithdrawExcess | Resign
FundCommand: TypeAlias = (
    MarginBalances
    | FundRate
    | FundPayment
    | DeclareDefault
    | AcceptResignation
    | Reinstate
    | Recalculate
    | OperatorCommand
)


class FundDay(log.Entry, tag="fund_day"):
    """The day's rules and calendar. `business` has a character for each day from `first`: 1 for a business day, else 0.

    `revision` is that of the fund's logic, so that a day replays as it ran. From 1, restored money is withdrawn last.
    """

    rules: FundRules
    first: date
    business: str
    revision: int = 0


FundInput: TypeAlias = log.Submission[FundCommand] | log.Clock | log.DayStart | log.Restate | FundDay


class OperatorEvent(Event):
    """News of one operator. It goes to `guarantee-events` and, under another `seq`, to `reports.<operator>`."""

    operator: str


class FundEntry(OperatorEvent, tag="fund_entry"):
    """A double entry: `amount` leaves the account `debit` and reaches the account `credit`.

    Accounts are `trust:M1`, `contribution:M1`, `bank:M1`, `clearing:M1` and, for a default, `loss:D1`.
    With the cause `debit`, the clearing house is to take `amount` from the operator's clearing account.
    """

    entry: int
    cause: EntryCause
    debit: str
    credit: str
    amount: Decimal
    reference: str | None = None


class FundRequirement(OperatorEvent, tag="fund_requirement"):
    """The notice of an operator's contribution for `month`, as `2026-04`. The averages are cut to cents.

    `days_without_balance` counts the business days on which an account had no balance and repeated its last.
    """

    month: str
    requirement: Decimal
    previous: Decimal | None
    margin_average: Decimal
    cel_average: Decimal
    rate: Decimal | None
    rate_date: date
    days_without_balance: int


class FundCall(OperatorEvent, tag="fund_call"):
    """The notice to pay `amount` by the end of `deadline`. What is then unpaid is debited."""

    kind: CallKind
    amount: Decimal
    deadline: date


class FundUse(OperatorEvent, tag="fund_use"):
    """The notice that `amount` of this operator's contribution covered another's default."""

    default_id: str
    amount: Decimal
    standstill_until: date


class FundStanding(OperatorEvent, tag="fund_standing"):
    """An operator's status has changed."""

    status: OperatorStatus


class MarginCorrection(OperatorEvent, tag="margin_correction"):
    """A recorded balance was replaced."""

    date: date
    kind: MarginKind
    currency: MarginCurrency
    was: Decimal
    balance: Decimal


class OpenCall(Struct):
    """What is still to be paid of a call."""

    kind: CallKind
    amount: Decimal
    deadline: date


class Restored(Struct):
    """A part of a contribution that was paid to restore it. It covers only defaults numbered above `after_default`."""

    after_default: int
    amount: Decimal


class FundPosition(OperatorEvent, tag="fund_position"):
    """An operator's whole position, after each change. The latest is the true one.

    `requirement` is null until it can be worked out. `to_restore` is what will be called when the standstill ends.
    `excess` is the contribution above what it must keep. A resigned operator withdraws only after `bound_until`.
    """

    status: OperatorStatus
    trust: Decimal
    trust_required: Decimal
    contribution: Decimal
    requirement: Decimal | None
    excess: Decimal
    calls: list[OpenCall]
    to_restore: Decimal
    restored: list[Restored]
    resigning: bool = False
    default_id: str | None = None
    bound_until: date | None = None


class FundDefault(Event, tag="fund_default"):
    """How one loss was covered. The parts add up to `loss`. A further loss repeats its `default_id`, as `D1`."""

    default_id: str
    operator: str
    loss: Decimal
    from_trust: Decimal
    from_contribution: Decimal
    shares: dict[str, Decimal]
    uncovered: Decimal


class FundRecalculation(Event, tag="fund_recalculation"):
    """A month's recalculation was `done`, is `held` for want of a rate, or is `deferred` by a standstill."""

    month: str
    outcome: Literal["done", "held", "deferred"]
    text: str


class FundStandstill(Event, tag="fund_standstill"):
    """A standstill has begun, with no new call and no recalculation through `until`. If that is null, it is over."""

    until: date | None


class FundTerms(Event, tag="fund_terms"):
    """The rules in force. They are published with the fund's first operator, after each change, and each day."""

    rules: FundRules


OperatorNews: TypeAlias = (
    FundEntry | FundRequirement | FundCall | FundUse | FundStanding | MarginCorrection | FundPosition
)
FundEvent: TypeAlias = OperatorNews | FundDefault | FundRecalculation | FundStandstill | FundTerms
