"""Who gets how much of a tender. The service, the issuer's preview and anyone who checks an award all use this."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from rueda_schemas.tenders import Pricing, Ranking


class Claim(NamedTuple):
    """A valid bid. Its limit is in millionths."""

    quantity: int
    limit: int


class Share(NamedTuple):
    allotted: int
    at_limit: int | None


def rank_of(limit: int, by: Ranking) -> int:
    """The lower, the better."""
    return -limit if by == "price" else limit


def allot(
    claims: Sequence[Claim], amount: int, by: Ranking, pricing: Pricing, lot: int = 1, cutoff: int | None = None
) -> list[Share]:
    """A share for each claim. Claims of one limit must be in time order. Only whole lots count."""
    ranks = [rank_of(claim.limit, by) for claim in claims]
    lots = [0] * len(claims)
    left, marginal = amount // lot, None
    for rank, tied in groupby(sorted(range(len(claims)), key=ranks.__getitem__), key=ranks.__getitem__):
        if not left or (cutoff is not None and rank > rank_of(cutoff, by)):
            break
        level = list(tied)
        for index, won in zip(level, _pro_rata([claims[n].quantity // lot for n in level], left), strict=True):
            if won:
                lots[index], marginal = won, claims[index].limit
                left -= won
    return [
        Share(won * lot, None if not won else marginal if pricing == "uniform" else claim.limit)
        for claim, won in zip(claims, lots, strict=True)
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
