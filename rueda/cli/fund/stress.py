"""Who would pay what if some operators defaulted. It works on a copy of the positions, with the fund's own rules."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from msgspec import Struct
from rich.console import Group

from rueda.cli.terminal import figure, new_table
from rueda.records.fund.history import latest_positions, unknown_operator
from rueda_guarantees.state import Operator, PaymentCall, default_number
from rueda_guarantees.waterfall import breakdown, cover
from rueda_market.money import from_cents, to_cents
from rueda_schemas.guarantees import FundDefault, FundEvent, FundPosition, FundTerms

_ZERO = Decimal("0.00")


class Loss(Struct, tag="loss"):
    operator: str
    loss: Decimal
    from_trust: Decimal
    from_contribution: Decimal
    shares: dict[str, Decimal]
    uncovered: Decimal


class Payer(Struct, tag="payer"):
    """`to_restore` is what a replenishment notice would ask of it, beyond its open calls."""

    operator: str
    contribution: Decimal
    pays: Decimal
    left: Decimal
    to_restore: Decimal


def stress(events: Sequence[FundEvent], losses: Mapping[str, Decimal]) -> tuple[list[Loss], list[Payer]]:
    """The operators fail together, so none pays for another. Their losses are covered in the order given."""
    positions = latest_positions(events)
    operators = {name: _operator(position) for name, position in positions.items()}
    declared = max((default_number(each.default_id) for each in events if isinstance(each, FundDefault)), default=0)
    numbers = {}
    for name in losses:
        if name not in operators:
            raise unknown_operator(name, operators)
        numbers[name] = operators[name].default_number or declared + 1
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
        before, left = positions[name].contribution, from_cents(operators[name].contribution)
        owed = operators[name].uncalled_shortfall if operators[name].status == "authorised" else 0
        payers.append(Payer(name, before, before - left, left, from_cents(owed)))
    return covered, payers


def stress_tables(covered: Sequence[Loss], payers: Sequence[Payer]) -> Group:
    headers = ("Defaulter", ">Loss", ">Its trust", ">Its contribution", ">The others", ">Uncovered")
    first = new_table("If these defaulted together, in US dollars", headers)
    for each in covered:
        split = (each.loss, each.from_trust, each.from_contribution, sum(each.shares.values(), _ZERO), each.uncovered)
        first.add_row(each.operator, *map(figure, split))
    second = new_table("The others' shares", ("Operator", ">Contribution", ">Pays", ">Left", ">To restore"))
    for payer in payers:
        second.add_row(payer.operator, *map(figure, (payer.contribution, payer.pays, payer.left, payer.to_restore)))
    return Group(first, second if payers else "No other operator would pay.", "Nothing was changed.")


def _operator(position: FundPosition) -> Operator:
    return Operator(
        position.operator,
        position.status,
        trust=to_cents(position.trust),
        contribution=to_cents(position.contribution),
        restored={part.after_default: to_cents(part.amount) for part in position.restored},
        requirement=to_cents(position.requirement or _ZERO),
        calls=[PaymentCall(call.kind, to_cents(call.amount), call.deadline) for call in position.calls],
        default_number=default_number(position.default_id) if position.default_id else None,
    )
