"""Who would pay what if some operators defaulted. It works on a copy of the positions, with the fund's own rules."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from msgspec import Struct

from rueda.records.fund.history import latest_positions, unknown_operator
from rueda_guarantees.state import Operator, PaymentCall, default_number
from rueda_guarantees.waterfall import breakdown, cover
from rueda_market.money import from_cents, to_cents
from rueda_schemas.guarantees import FundDefault, FundEvent, FundPosition, FundTerms


class Loss(Struct, tag="loss"):
    """How one defaulter's loss would be covered. `shares` is what each other operator would pay of it."""

    operator: str
    loss: Decimal
    from_trust: Decimal
    from_contribution: Decimal
    shares: dict[str, Decimal]
    uncovered: Decimal


class Payer(Struct, tag="payer"):
    """What one operator would pay of the others' losses, out of its contribution.

    `to_restore` is what a replenishment notice would ask of it, beyond its open calls.
    """

    operator: str
    contribution: Decimal
    pays: Decimal
    left: Decimal
    to_restore: Decimal


def stress(events: Sequence[FundEvent], losses: Mapping[str, Decimal]) -> tuple[list[Loss], list[Payer]]:
    """Work out how these operators' losses would be covered, from the fund's latest positions.

    The operators fail together, so none pays for another. Their losses are covered in the order given.
    """
    positions = latest_positions(events)
    operators = {name: _operator(position) for name, position in positions.items()}
    declared = [default_number(event.default_id) for event in events if isinstance(event, FundDefault)]
    # The number of each one's default, which decides whose restored contributions can be used for it.
    numbers = {}
    for name in losses:
        if name not in operators:
            raise unknown_operator(name, operators)
        numbers[name] = operators[name].default_number or max(declared, default=0) + 1
        operators[name].status = "in_default"
    order = [event for event in events if isinstance(event, FundTerms)][-1].rules.order_of_use

    covered = []
    for name, amount in losses.items():
        loss = to_cents(amount)
        charges = cover(loss, operators[name], numbers[name], operators.values(), order)
        for charge in charges:
            charge.operator.take(charge.guarantee, charge.cents, numbers[name])
        trust, own, shares, uncovered = breakdown(loss, charges)
        paid = {payer: from_cents(cents) for payer, cents in shares.items()}
        covered.append(Loss(name, from_cents(loss), from_cents(trust), from_cents(own), paid, from_cents(uncovered)))
    payers = []
    for name in sorted({payer for loss in covered for payer in loss.shares}):
        operator = operators[name]
        before = positions[name].contribution
        left = from_cents(operator.contribution)
        owed = operator.uncalled_shortfall if operator.status == "authorised" else 0
        payers.append(Payer(name, contribution=before, pays=before - left, left=left, to_restore=from_cents(owed)))
    return covered, payers


def _operator(position: FundPosition) -> Operator:
    """Rebuild from a published position as much of an operator's state as the waterfall needs."""
    return Operator(
        position.operator,
        position.status,
        trust=to_cents(position.trust),
        contribution=to_cents(position.contribution),
        restored={part.after_default: to_cents(part.amount) for part in position.restored},
        requirement=to_cents(position.requirement or Decimal(0)),
        calls=[PaymentCall(call.kind, to_cents(call.amount), call.deadline) for call in position.calls],
        default_number=default_number(position.default_id) if position.default_id else None,
    )
