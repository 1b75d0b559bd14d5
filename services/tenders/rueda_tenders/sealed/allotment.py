"""Who gets how much of a tender. The service, the issuer's preview and anyone who checks an award all use this."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from rueda_market.money import HUNDRED_PERCENT, divide_half_up
from rueda_market.pro_rata import pro_rata
from rueda_schemas.tenders import Pricing, Ranking


class Claim(NamedTuple):
    """A valid bid. Its limit is in millionths, and a non-competitive one has none."""

    quantity: int
    limit: int | None


class Share(NamedTuple):
    """The quantity that a claim is allotted, and the limit that it gets. That is None if it is allotted nothing."""

    allotted: int
    at_limit: int | None


def rank_of(limit: int, by: Ranking) -> int:
    """Return a key that sorts the best limit first: the highest price, or the lowest rate."""
    return -limit if by == "price" else limit


def allot(
    claims: Sequence[Claim],
    amount: int,
    by: Ranking,
    pricing: Pricing,
    lot: int = 1,
    cutoff: int | None = None,
    reserved_percent: int = 0,
) -> list[Share]:
    """Share `amount` among the claims, in whole lots, and return a share for each. Equal limits must be in time order.

    Non-competitive claims go first, and share up to `reserved_percent` (in millionths) of the amount. The others are
    then filled from the best limit, until the amount is placed or the cut-off is passed. Claims that cannot all be
    filled share pro rata. If no claim with a limit wins there is no price, and nobody gets anything.

    With uniform pricing every winner gets the worst limit awarded. With multiple pricing each gets its own, and a
    non-competitive one gets their average, weighted by the lots won.
    """
    limits = {index: claim.limit for index, claim in enumerate(claims) if claim.limit is not None}
    unpriced = [index for index in range(len(claims)) if index not in limits]
    lots = [0] * len(claims)

    def share(level: list[int], available: int) -> int:
        """Share lots among the claims at these indexes, and return how many they took."""
        shares = pro_rata(available, [claims[index].quantity // lot for index in level])
        for index, won in zip(level, shares, strict=True):
            lots[index] = won
        return sum(shares)

    reserved_lots = amount * reserved_percent // HUNDRED_PERCENT // lot
    left = amount // lot - share(unpriced, reserved_lots)
    # The worst limit that has won anything.
    marginal = None
    for limit, tied in groupby(sorted(limits, key=lambda index: rank_of(limits[index], by)), key=limits.__getitem__):
        if not left or (cutoff is not None and rank_of(limit, by) > rank_of(cutoff, by)):
            break
        if taken := share(list(tied), left):
            left -= taken
            marginal = limit
    if marginal is None:
        return [Share(0, None)] * len(claims)
    average = divide_half_up(sum(lots[n] * limit for n, limit in limits.items()), sum(lots[n] for n in limits))
    gets = [marginal if pricing == "uniform" else limits.get(index, average) for index in range(len(claims))]
    return [Share(won * lot, limit if won else None) for won, limit in zip(lots, gets, strict=True)]
