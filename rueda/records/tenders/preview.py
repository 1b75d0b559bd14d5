"""The issuer's preview of an award, from a table of bids."""

from decimal import Decimal
from pathlib import Path

from msgspec import UNSET, Struct, UnsetType

from rueda_base.errors import InputError
from rueda_market.money import amount_in_cents, from_cents, to_units
from rueda_schemas.base import MAX_QUANTITY
from rueda_schemas.tenders import Pricing, Ranking
from rueda_tables import Column, TableOptions, read_table
from rueda_tables.numbers import number_readings
from rueda_tenders.sealed.allotment import Claim, allot
from rueda_tenders.sealed.terms import as_limit, limit_fault, most_to_award, tranche_fault

MAX_ROWS = 1_000_000

_LIMITS = {"price": ("precio",), "rate": ("tasa", "yield", "rendimiento")}


class Previewed(Struct, gc=False):
    """A bid, and what it would get. `at_limit` is the price or rate that it gets, and null if it gets nothing."""

    bid: str
    member: str
    quantity: int
    limit: Decimal | None = None
    allotted: int = 0
    at_limit: Decimal | None = None
    pays: Decimal | UnsetType = UNSET


def read_bids(path: Path, by: Ranking, options: TableOptions, has_tranche: bool = False) -> list[Previewed]:
    """Read and check a table of bids, which is in time order. With a non-competitive tranche, a limit may be empty."""
    columns = (
        Column("bid", "text", ("oferta", "postura", "id")),
        Column("member", "text", ("miembro", "agente", "licitante", "socio", "corredor")),
        Column("quantity", "integer", ("cantidad", "nominales", "monto", "valor nominal", "qty")),
        Column(
            "limit",
            "decimal",
            ("limite", by, *_LIMITS[by]),
            required=not has_tranche,
            possible=lambda limit: not limit_fault(limit, by),
            plain_point=True,
        ),
    )
    found: list[Previewed] = []
    rows: dict[tuple[str, str], int] = {}
    for row in read_table(path, columns, options):
        bid = Previewed(**row.values)
        if not 0 < bid.quantity <= MAX_QUANTITY:
            raise InputError(f"{row.where}: the quantity {bid.quantity} must be from 1 to {MAX_QUANTITY}")
        if bid.limit is not None and (fault := limit_fault(bid.limit, by)):
            raise InputError(f"{row.where}: the {by} {bid.limit} {fault}")
        first = rows.setdefault((bid.member, bid.bid), row.number)
        if first != row.number:
            raise InputError(f"{row.where}: {bid.member}'s bid {bid.bid!r} is in row {first} too; keep one")
        if len(found) == MAX_ROWS:
            raise InputError(f"{path} is over the limit of {MAX_ROWS:,} bids")
        bid.limit = None if bid.limit is None else as_limit(to_units(bid.limit))
        found.append(bid)
    if found and all(bid.limit is None for bid in found):
        raise InputError(f"{path}: no bid has a {by}, so nothing sets the result; is there a column `limit`?")
    return found


def read_cutoff(text: str, bids: list[Previewed], by: Ranking, options: TableOptions) -> Decimal:
    """Decide whether the mark in a cut-off such as 99.000 is of decimals or of thousands.

    The two readings are a thousandfold apart, so usually only one is within a factor of ten of some bid.
    """
    readings = number_readings(text)
    if options.decimal:
        return readings[options.decimal]
    left = [value for value in readings.values() if not limit_fault(value, by)]
    if len(left) > 1:
        sizes = [abs(bid.limit or Decimal(0)) for bid in bids]
        left = [value for value in left if any(abs(value) / 10 <= size <= abs(value) * 10 for size in sizes)]
    if len(left) != 1:
        meanings = " or ".join(f"{value.normalize():f}" for value in sorted(readings.values()))
        fix = f"write it so, or use {options.setting('decimal', 'point', 'comma')}"
        raise InputError(f"--cutoff {text} could be {meanings}, and the bids do not settle it; {fix}")
    return left[0]


def preview(
    bids: list[Previewed],
    amount: int,
    by: Ranking,
    pricing: Pricing,
    *,
    lot: int,
    cutoff: Decimal | None,
    tranche_percent: Decimal | None,
) -> None:
    """Fill in what each bid would get, by the rule that the venue awards with."""
    if cutoff is not None and (fault := limit_fault(cutoff, by)):
        raise InputError(f"--cutoff {cutoff} {fault}")
    claims = [Claim(bid.quantity, None if bid.limit is None else to_units(bid.limit)) for bid in bids]
    worst = None if cutoff is None else to_units(cutoff)
    shares = allot(claims, amount, by, pricing, lot, worst, to_units(tranche_percent or Decimal(0)))
    for bid, (allotted, limit) in zip(bids, shares, strict=True):
        bid.allotted = allotted
        bid.at_limit = None if limit is None else as_limit(limit)


def amount_awarded(offered: int, chosen: int | None, percent: Decimal | None, multiple: Decimal | None) -> int:
    """Return the amount to award, once the tranche's `percent` and the issuer's choice are found to be allowed."""
    if fault := tranche_fault(percent, multiple):
        raise InputError(fault)
    most = most_to_award(offered, multiple)
    if chosen and chosen > most:
        raise InputError(f"--quantity can be at most {most}; --max-multiple allows more than --amount")
    return chosen or offered


def add_payments(bids: list[Previewed], quoted_per: int, accrued: Decimal | None) -> None:
    """Fill in what each bid would pay. The price's amount and the accrued interest are each rounded to cents."""
    for bid in bids:
        prices = (bid.at_limit or Decimal(0), accrued or Decimal(0))
        bid.pays = from_cents(sum(amount_in_cents(to_units(price), bid.allotted, quoted_per) for price in prices))
