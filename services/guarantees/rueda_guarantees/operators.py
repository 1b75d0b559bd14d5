"""An operator's life with the fund: paying in, taking back an excess, resigning and returning."""

from rueda_guarantees import calls, recalculation
from rueda_guarantees.fund import Fund, cents_of
from rueda_guarantees.state import Operator
from rueda_market.money import from_cents, to_cents
from rueda_market.rejections import Rejected
from rueda_schemas.guarantees import AcceptResignation, FundPayment, Reinstate, Resign, WithdrawExcess


def pay(fund: Fund, sender: str, command: FundPayment) -> None:
    """Record a payment. Unless it names a guarantee, it completes the trust first and the rest is contribution."""
    operator = fund.find(command.operator)
    cents = cents_of(command.amount)
    if operator.status == "in_default":
        raise Rejected("not_allowed_in_phase", f"{operator.name} is in default; reinstate it before it pays in again")
    if operator.status == "resigned" and (cents > operator.called or command.to == "trust"):
        text = f"{operator.name} has resigned, and owes only USD {from_cents(operator.called)} of contribution"
        raise Rejected("not_allowed_in_phase", text)
    use_reference(operator, "payment", command.reference)
    lacking = 0 if operator.status == "resigned" else max(0, to_cents(fund.rules.trust_amount) - operator.trust)
    to_trust = {"trust": cents, "contribution": 0, None: min(cents, lacking)}[command.to]
    fund.pay_in(operator, "trust", to_trust, "payment", command.reference)
    calls.contribute(fund, operator, cents - to_trust, "payment", command.reference)
    if operator.status == "applicant":
        recalculation.consider(fund, operator)


def withdraw(fund: Fund, sender: str, command: WithdrawExcess) -> None:
    """Pay back what the sender asks for of a guarantee's excess or, if it names no amount, all of that."""
    operator, guarantee = fund.find(sender), command.guarantee
    asked = None if command.amount is None else cents_of(command.amount)
    _require_not_in_default(operator)
    if operator.status == "resigned":
        _require_released(operator)
    held = getattr(operator, guarantee)
    kept = fund.must_keep(operator, guarantee)
    excess = max(0, held - kept)
    if not excess or (asked is not None and asked > excess):
        figures = f"USD {from_cents(held)} and must keep USD {from_cents(kept)}"
        raise Rejected("limit_exceeded", f"your {guarantee} holds {figures}; its excess is USD {from_cents(excess)}")
    fund.pay_out(operator, guarantee, asked or excess)


def resign(fund: Fund, sender: str, command: Resign) -> None:
    """Note the sender's offer to resign, and alert the officers. Its obligations go on until one accepts it."""
    operator = fund.find(sender)
    _require_authorised(operator)
    if operator.resigning:
        raise Rejected("not_allowed_in_phase", "your resignation is already waiting to be accepted")
    operator.resigning = True
    fund.changed(operator)
    fund.alert(f"{sender} offers its resignation; accept it with `rueda fund accept-resignation {sender}`")


def accept_resignation(fund: Fund, sender: str, command: AcceptResignation) -> None:
    """Release an operator from its requirement.

    It still owes a replenishment that was already notified, and its money stays until that standstill ends.
    """
    operator = fund.find(command.operator)
    _require_authorised(operator)
    operator.calls = [call for call in operator.calls if call.kind == "replenishment"]
    operator.requirement = operator.to_restore = 0
    operator.resigning = False
    operator.bound_until = fund.state.standstill_until
    fund.set_status(operator, "resigned")


def reinstate(fund: Fund, sender: str, command: Reinstate) -> None:
    """Make an operator that defaulted or resigned an applicant again."""
    operator = fund.find(command.operator)
    if operator.status not in ("in_default", "resigned"):
        raise Rejected("not_allowed_in_phase", f"{operator.name} is not in default and has not resigned")
    if operator.status == "resigned":
        _require_released(operator)
    operator.default_number = operator.requirement = operator.bound_until = None
    operator.resigning = False
    fund.set_status(operator, "applicant")
    recalculation.consider(fund, operator)


def use_reference(operator: Operator, what: str, reference: str | None) -> None:
    """Record the reference of a payment or a loss, or reject the command if it was recorded before.

    An id stops a repeat for one day, and a reference stops it for good. This changes the operator, so it must be a
    command's last check.
    """
    if reference is not None:
        if f"{what} {reference}" in operator.references:
            text = f"a {what} of {operator.name} with the reference {reference!r} is already recorded; nothing changed"
            raise Rejected("duplicate_id", text)
        operator.references.append(f"{what} {reference}")


def _require_not_in_default(operator: Operator) -> None:
    if operator.status == "in_default":
        raise Rejected("not_authorised", f"{operator.name} is in default, and its guarantees answer for that")


def _require_authorised(operator: Operator) -> None:
    _require_not_in_default(operator)
    if operator.status != "authorised":
        why = "has already resigned" if operator.status == "resigned" else "is not authorised, so it need not resign"
        raise Rejected("not_allowed_in_phase", f"{operator.name} {why}")


def _require_released(operator: Operator) -> None:
    """Reject the command if a resigned operator is still bound by a standstill, or still owes on a call."""
    if operator.bound_until is not None:
        text = f"{operator.name} resigned after a replenishment notice, which binds it through {operator.bound_until}"
        raise Rejected("not_allowed_in_phase", text)
    if operator.calls:
        raise Rejected("not_allowed_in_phase", f"{operator.name} must first pay USD {from_cents(operator.called)}")
