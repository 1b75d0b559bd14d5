"""Who pays what of a loss. It changes nothing, so a stress test asks the same question as a real default."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rueda_guarantees.state import Operator
from rueda_market.pro_rata import pro_rata
from rueda_schemas.guarantees import Guarantee, Layer


class Charge(NamedTuple):
    """The cents that one operator pays of a loss, and the layer of the order of use that they come from."""

    layer: Layer
    operator: Operator
    cents: int

    @property
    def guarantee(self) -> Guarantee:
        return "trust" if self.layer == "trust" else "contribution"


def cover(
    loss: int, defaulter: Operator, number: int, operators: Iterable[Operator], order: Sequence[Layer]
) -> list[Charge]:
    """Return the charges for a loss from default `number`, in the order of use. What they leave is uncovered."""
    charges: list[Charge] = []
    for layer in order:
        if layer == "mutual":
            taken = _share_out(loss, number, operators)
        else:
            taken = [Charge(layer, defaulter, min(loss, defaulter.usable(layer, number)))]
        charges += [charge for charge in taken if charge.cents]
        loss -= sum(charge.cents for charge in taken)
    return charges


def _share_out(loss: int, number: int, operators: Iterable[Operator]) -> list[Charge]:
    """Share a loss among the compliant operators' contributions, and return the charges in order of name."""
    compliant = [operator for operator in operators if operator.status in ("authorised", "resigned")]
    # Between equal remainders, an odd cent goes to the larger contribution and then by name.
    compliant.sort(key=lambda operator: (-operator.usable("contribution", number), operator.name))
    shares = pro_rata(loss, [operator.usable("contribution", number) for operator in compliant])
    charges = [Charge("mutual", operator, cents) for operator, cents in zip(compliant, shares, strict=True)]
    return sorted(charges, key=lambda charge: charge.operator.name)


def breakdown(loss: int, charges: Sequence[Charge]) -> tuple[int, int, dict[str, int], int]:
    """Return the cents of a loss that each source covers.

    They are the defaulter's trust, its contribution, each other operator's share by name, and what is uncovered.
    """
    trust = sum(charge.cents for charge in charges if charge.layer == "trust")
    contribution = sum(charge.cents for charge in charges if charge.layer == "contribution")
    shares = {charge.operator.name: charge.cents for charge in charges if charge.layer == "mutual"}
    return trust, contribution, shares, loss - sum(charge.cents for charge in charges)
