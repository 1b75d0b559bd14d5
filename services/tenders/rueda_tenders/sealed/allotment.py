"""Who gets how much of a tender. The service, the issuer's preview and anyone who checks an award all use this."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from rueda_market.money import HUNDRED_PERCENT, divide_half_up
from rueda_schemas.tenders import Pricing, Ranking


class Claim(NamedTuple):
    """A valid bid. Its limit is in millionths, and a non-competitive one has none."""

    quantity: int
    limit: int | None


class Share(NamedTuple):
    allotted: int
    at_limit: int | None


def rank_of(limit: int, by: Ranking) -> int:
    """The lower, the better."""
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
    """A share for each claim. Claims of one limit must be in time order. Only whole lots count.

    Non-competitive claims share `reserved_percent`, in millionths. They get nothing if no other claim sets a price.
    """
    limits = {index: claim.limit for index, claim in enumerate(claims) if claim.limit is not None}
    unpriced = [index for index in range(len(claims)) if index not in limits]
    lots = [0] * len(claims)

    def share(level: list[int], available: int) -> int:
        for index, won in zip(level, _pro_rata([claims[n].quantity // lot for n in level], available), strict=True):
            lots[index] = won
        return sum(lots[index] for index in level)

    left = amount // lot - share(unpriced, amount * reserved_percent // HUNDRED_PERCENT // lot)
    marginal = None
    for limit, tied in groupby(sorted(limits, key=lambda index: rank_of(limits[index], by)), key=limits.__getitem__):
        if not left or (cutoff is not None and rank_of(limit, by) > rank_of(cutoff, by)):
            break
        if taken := share(list(tied), left):
            left, marginal = left - taken, limit
    if marginal is None:
        return [Share(0, None)] * len(claims)
    average = divide_half_up(sum(lots[n] * limit for n, limit in limits.items()), sum(lots[n] for n in limits))
    return [
        Share(won * lot, None if not won else marginal if pricing == "uniform" else limits.get(index, average))
        for index, won in enumerate(lots)
    ]


def _pro_rata(asked: list[int], available: int) -> list[int]:
    """By largest remainder. The sort is stable, so a tie goes to the earlier bid."""
    total = sum(asked)
    if total <= available:
        return asked
    parts = [divmod(each * available, total) for each in asked]
    shares = [whole for whole, _ in parts]
    for index in sorted(range(len(parts)), key=lambda n: -parts[n][1])[: available - sum(shares)]:
        shares[index] += 1
    return shares
