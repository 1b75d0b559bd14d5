"""Sharing out whole units in proportion, as the fund does with cents and a tender with lots."""


def pro_rata(available: int, claims: list[int]) -> list[int]:
    """Return each claim's share of what is available. No claim gets more than it asks for.

    Each share is rounded down, and the units left over go to the largest remainders. A tie goes to the earlier claim.
    """
    total = sum(claims)
    if total <= available:
        return claims
    shares = [claim * available // total for claim in claims]
    by_remainder = sorted(range(len(claims)), key=lambda index: -(claims[index] * available % total))
    for index in by_remainder[: available - sum(shares)]:
        shares[index] += 1
    return shares
