"""Who pays what of a loss. It changes nothing, so a stress test asks the same question as a real default."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from rueda_guarantees.state import Operator
from rueda_schemas.guarantees import Guarantee, Layer


class Charge(NamedTuple):
    layer: Layer
    operator: Operator
    cents: int

    @property
    def guarantee(self) -> Guarantee:
        return "trust" if self.layer == "trust" else "contribution"


def cover(
    loss: int, defaulter: Operator, number: int, operators: Iterable[Operator], order: Sequence[Layer]
) -> list[Charge]:
    """The charges for a loss from default `number`, in their order of use. What they leave is uncovered."""
    charges: list[Charge] = []
    for layer in order:
        if layer == "mutual":
            compliant = {each.name: each for each in operators if each.status in ("authorised", "resigned")}
            shares = pro_rata(loss, {name: each.usable("contribution", number) for name, each in compliant.items()})
            taken = [Charge(layer, compliant[name], cents) for name, cents in sorted(shares.items())]
        else:
            taken = [Charge(layer, defaulter, min(loss, defaulter.usable(layer, number)))]
        charges += [charge for charge in taken if charge.cents]
        loss -= sum(charge.cents for charge in taken)
    return charges


def pro_rata(cents: int, holdings: Mapping[str, int]) -> dict[str, int]:
    """The odd cents go to the largest remainders; among equals, to the larger holding and then by name."""
    total = sum(holdings.values())
    if cents >= total:
        return dict(holdings)
    shares = {name: cents * held // total for name, held in holdings.items()}
    ranking = sorted(holdings, key=lambda name: (-(cents * holdings[name] % total), -holdings[name], name))
    for name in ranking[: cents - sum(shares.values())]:
        shares[name] += 1
    return shares


def breakdown(loss: int, charges: Sequence[Charge]) -> tuple[int, int, dict[str, int], int]:
    """From the defaulter's trust, from its contribution, from each other operator, and uncovered."""
    trust, own = (sum(each.cents for each in charges if each.layer == layer) for layer in ("trust", "contribution"))
    shares = {each.operator.name: each.cents for each in charges if each.layer == "mutual"}
    return trust, own, shares, loss - sum(each.cents for each in charges)
