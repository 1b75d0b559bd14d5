"""The issuer's preview of an award, from a table of bids."""

from decimal import Decimal
from pathlib import Path

from msgspec import Struct

from rueda_base.errors import InputError
from rueda_market.money import to_units
from rueda_schemas.base import MAX_QUANTITY
from rueda_schemas.tenders import Pricing, Ranking
from rueda_tables import Column, TableOptions, read_table
from rueda_tables.numbers import number_readings
from rueda_tenders.sealed.allotment import Claim, allot
from rueda_tenders.sealed.terms import as_limit, limit_fault

MAX_ROWS = 1_000_000

_LIMITS = {"price": ("precio",), "rate": ("tasa", "yield", "rendimiento")}


class Previewed(Struct, gc=False):
    """`at_limit` is the price or rate that the bid gets, and null if it gets nothing."""

    bid: str
    member: str
    quantity: int
    limit: Decimal
    allotted: int = 0
    at_limit: Decimal | None = None


def read_bids(path: Path, by: Ranking, options: TableOptions) -> list[Previewed]:
    columns = (
        Column("bid", "text", ("oferta", "postura", "id")),
        Column("member", "text", ("miembro", "agente", "licitante", "socio", "corredor")),
        Column("quantity", "integer", ("cantidad", "nominales", "monto", "valor nominal", "qty")),
        Column(
            "limit",
            "decimal",
            ("limite", by, *_LIMITS[by]),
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
        if fault := limit_fault(bid.limit, by):
            raise InputError(f"{row.where}: the {by} {bid.limit} {fault}")
        if (first := rows.setdefault((bid.member, bid.bid), row.number)) != row.number:
            raise InputError(f"{row.where}: {bid.member}'s bid {bid.bid!r} is in row {first} too; keep one")
        if len(found) == MAX_ROWS:
            raise InputError(f"{path} is over the limit of {MAX_ROWS:,} bids")
        bid.limit = as_limit(to_units(bid.limit))
        found.append(bid)
    return found


def read_cutoff(text: str, bids: list[Previewed], by: Ranking, options: TableOptions) -> Decimal:
    """For a cut-off such as 99.000. Its readings are a thousandfold apart, so the bids usually settle it."""
    readings = number_readings(text)
    if options.decimal:
        return readings[options.decimal]
    left = [value for value in readings.values() if not limit_fault(value, by)]
    if len(left) > 1:
        left = [value for value in left if any(abs(value) / 10 <= abs(bid.limit) <= abs(value) * 10 for bid in bids)]
    if len(left) != 1:
        meanings = " or ".join(f"{value.normalize():f}" for value in sorted(readings.values()))
        fix = f"write it so, or use {options.setting('decimal', 'point', 'comma')}"
        raise InputError(f"--cutoff {text} could be {meanings}, and the bids do not settle it; {fix}")
    return left[0]


def preview(
    bids: list[Previewed], amount: int, by: Ranking, pricing: Pricing, lot: int, cutoff: Decimal | None
) -> None:
    """Fills in what each bid would get."""
    if cutoff is not None and (fault := limit_fault(cutoff, by)):
        raise InputError(f"--cutoff {cutoff} {fault}")
    claims = [Claim(bid.quantity, to_units(bid.limit)) for bid in bids]
    shares = allot(claims, amount, by, pricing, lot, None if cutoff is None else to_units(cutoff))
    for bid, (allotted, limit) in zip(bids, shares, strict=True):
        bid.allotted, bid.at_limit = allotted, None if limit is None else as_limit(limit)
