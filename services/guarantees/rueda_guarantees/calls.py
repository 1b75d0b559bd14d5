"""Calls for money: making them, paying them, and debiting them when their deadline has passed."""

from operator import attrgetter

from rueda_guarantees.fund import Fund
from rueda_guarantees.state import Operator, PaymentCall
from rueda_market.money import from_cents
from rueda_schemas.guarantees import CallKind, EntryCause, FundCall


def call(fund: Fund, operator: Operator, kind: CallKind, cents: int) -> None:
    """Call on an operator to pay within the rules' number of business days."""
    deadline = fund.business_days_on(fund.rules.payment_days)
    operator.calls.append(PaymentCall(kind, cents, deadline))
    operator.calls.sort(key=attrgetter("deadline"))
    fund.changed(operator)
    fund.tell(operator.name, FundCall, kind=kind, amount=from_cents(cents), deadline=deadline)


def follow_requirement(fund: Fund, operator: Operator) -> None:
    """Bring what an operator is asked for into line with its new requirement.

    A shortfall is a new call. If it is asked for too much, the difference comes off what is due last: first what it has
    yet to be called for, and then its open calls from the latest.
    """
    gap = operator.uncalled_shortfall - operator.to_restore
    if gap > 0:
        call(fund, operator, "increase", gap)
        return
    relief = max(0, -gap - operator.to_restore)
    operator.to_restore = max(0, operator.to_restore + gap)
    for open_call in reversed(operator.calls):
        taken = min(relief, open_call.amount)
        open_call.amount -= taken
        relief -= taken
    _drop_paid(operator)


def contribute(fund: Fund, operator: Operator, cents: int, cause: EntryCause, reference: str | None = None) -> None:
    """Add money to an operator's contribution, and count it against its calls from the earliest.

    Whatever makes good a loss, on a replenishment call or ahead of one, is noted as restored money.
    """
    fund.pay_in(operator, "contribution", cents, cause, reference)
    restored = 0
    for open_call in operator.calls:
        paid = min(cents, open_call.amount)
        open_call.amount -= paid
        cents -= paid
        if open_call.kind == "replenishment":
            restored += paid
    _drop_paid(operator)
    early = min(cents, operator.to_restore)
    operator.to_restore -= early
    if restored + early:
        after = fund.state.defaults
        operator.restored[after] = operator.restored.get(after, 0) + restored + early


def debit_overdue(fund: Fund) -> None:
    """Debit from each operator's clearing account whatever it has not paid by its deadline."""
    for name, operator in sorted(fund.state.operators.items()):
        if overdue := sum(open_call.amount for open_call in operator.calls if open_call.deadline < fund.today):
            contribute(fund, operator, overdue, "debit")
            fund.alert(f"{name} missed its deadline: USD {from_cents(overdue)} is debited from its clearing account")


def _drop_paid(operator: Operator) -> None:
    operator.calls = [open_call for open_call in operator.calls if open_call.amount]
