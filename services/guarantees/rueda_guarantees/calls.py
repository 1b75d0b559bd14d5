"""Calls for money: making them, paying them, and debiting them when their deadline has passed."""

from operator import attrgetter

from rueda_guarantees.fund import Fund
from rueda_guarantees.state import Operator, PaymentCall
from rueda_market.money import from_cents
from rueda_schemas.guarantees import CallKind, EntryCause, FundCall


def call(fund: Fund, operator: Operator, kind: CallKind, cents: int) -> None:
    deadline = fund.business_days_on(fund.rules.payment_days)
    operator.calls.append(PaymentCall(kind, cents, deadline))
    operator.calls.sort(key=attrgetter("deadline"))
    fund.changed(operator)
    fund.tell(operator.name, FundCall, kind=kind, amount=from_cents(cents), deadline=deadline)


def follow_requirement(fund: Fund, operator: Operator) -> None:
    """Calls for what a new requirement adds. What it takes away comes off what is due last."""
    gap = operator.uncalled_shortfall - operator.to_restore
    if gap > 0:
        call(fund, operator, "increase", gap)
        return
    relief = -gap - min(-gap, operator.to_restore)
    operator.to_restore = max(0, operator.to_restore + gap)
    for each in reversed(operator.calls):
        taken = min(relief, each.amount)
        each.amount -= taken
        relief -= taken
    _drop_paid(operator)


def contribute(fund: Fund, operator: Operator, cents: int, cause: EntryCause, reference: str | None = None) -> None:
    """Money goes to the call that is due first. What makes good a default's use is kept apart as restored."""
    fund.pay_in(operator, "contribution", cents, cause, reference)
    restored = 0
    for each in operator.calls:
        paid = min(cents, each.amount)
        each.amount -= paid
        cents -= paid
        restored += paid if each.kind == "replenishment" else 0
    _drop_paid(operator)
    early = min(cents, operator.to_restore)
    operator.to_restore -= early
    if restored + early:
        after = fund.state.defaults
        operator.restored[after] = operator.restored.get(after, 0) + restored + early


def debit_overdue(fund: Fund) -> None:
    for name, operator in sorted(fund.state.operators.items()):
        if overdue := sum(each.amount for each in operator.calls if each.deadline < fund.today):
            contribute(fund, operator, overdue, "debit")
            fund.alert(f"{name} missed its deadline: USD {from_cents(overdue)} is debited from its clearing account")


def _drop_paid(operator: Operator) -> None:
    operator.calls = [each for each in operator.calls if each.amount]
