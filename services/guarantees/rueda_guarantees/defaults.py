"""Defaults (incumplimientos), the replenishment (readecuación) that follows, and its standstill."""

from rueda_guarantees import calls, recalculation
from rueda_guarantees.fund import Fund, cents_of
from rueda_guarantees.operators import use_reference
from rueda_guarantees.state import default_id
from rueda_guarantees.waterfall import breakdown, cover
from rueda_market.money import from_cents
from rueda_market.rejections import Rejected
from rueda_schemas.guarantees import DeclareDefault, FundDefault, FundStandstill, FundUse


def declare_default(fund: Fund, sender: str, command: DeclareDefault) -> None:
    """Put an operator in default, or add a further loss to its default, and cover the loss in the order of use."""
    state = fund.state
    defaulter = fund.find(command.operator)
    loss = cents_of(command.amount, may_be_zero=True)
    if defaulter.default_number is not None and not loss:
        raise Rejected("not_allowed_in_phase", f"{defaulter.name} is already in default; give the further loss")
    use_reference(defaulter, "default", command.reference)
    if defaulter.default_number is None:
        state.defaults += 1
        defaulter.default_number = state.defaults
        defaulter.calls = []
        defaulter.to_restore = 0
        fund.set_status(defaulter, "in_default")
    number = defaulter.default_number
    name = default_id(number)

    charges = cover(loss, defaulter, number, state.operators.values(), fund.rules.order_of_use)
    trust, contribution, shares, uncovered = breakdown(loss, charges)
    fund.record(
        FundDefault,
        default_id=name,
        operator=defaulter.name,
        loss=from_cents(loss),
        from_trust=from_cents(trust),
        from_contribution=from_cents(contribution),
        shares={operator: from_cents(cents) for operator, cents in shares.items()},
        uncovered=from_cents(uncovered),
    )
    for charge in charges:
        fund.pay_out(charge.operator, charge.guarantee, charge.cents, number)
    if uncovered:
        fund.alert(f"USD {from_cents(uncovered)} of default {name}, by {defaulter.name}, is uncovered")
    if shares:
        _notify(fund, name, shares)


def end_standstill_if_over(fund: Fund) -> None:
    """End a standstill whose last day has passed, and carry out what waited for it.

    The recalculation goes first, since the calls for the losses that came meanwhile start another standstill.
    """
    state = fund.state
    if state.standstill_until is None or fund.today <= state.standstill_until:
        return
    state.standstill_until = None
    fund.record(FundStandstill, until=None)
    for operator in state.operators.values():
        if operator.bound_until is not None:
            operator.bound_until = None
            fund.changed(operator)
    if state.waiting is not None:
        recalculation.run(fund)
    if any(operator.to_restore for operator in state.operators.values()):
        _start_standstill(fund)
        _call_replenishment(fund)


def _notify(fund: Fund, name: str, shares: dict[str, int]) -> None:
    """Tell each operator its share of a loss, and call on it to restore that. During a standstill the call waits."""
    state = fund.state
    may_call = state.standstill_until is None
    if may_call:
        _start_standstill(fund)
    for payer, cents in shares.items():
        operator = state.operators[payer]
        if operator.status == "authorised":
            operator.to_restore = operator.uncalled_shortfall
        fund.tell(payer, FundUse, default_id=name, amount=from_cents(cents), standstill_until=state.standstill_until)
    if may_call:
        _call_replenishment(fund)


def _start_standstill(fund: Fund) -> None:
    fund.state.standstill_until = fund.business_days_on(fund.rules.standstill_days)
    fund.record(FundStandstill, until=fund.state.standstill_until)


def _call_replenishment(fund: Fund) -> None:
    """Call on each operator for what it has to restore."""
    for _, operator in sorted(fund.state.operators.items()):
        if operator.to_restore:
            calls.call(fund, operator, "replenishment", operator.to_restore)
            operator.to_restore = 0
