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
    """`at_limit` is the price or rate that the bid gets, and null if it gets nothing."""

    bid: str
    member: str
    quantity: int
    limit: Decimal | None = None
    allotted: int = 0
    at_limit: Decimal | None = None
    pays: Decimal | UnsetType = UNSET


def read_bids(path: Path, by: Ranking, options: TableOptions, has_tranche: bool = False) -> list[Previewed]:
    """With a non-competitive tranche, a bid's limit may be empty."""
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
        if (first := rows.setdefault((bid.member, bid.bid), row.number)) != row.number:
            raise InputError(f"{row.where}: {bid.member}'s bid {bid.bid!r} is in row {first} too; keep one")
        if len(found) == MAX_ROWS:
            raise InputError(f"{path} is over the limit of {MAX_ROWS:,} bids")
        bid.limit = None if bid.limit is None else as_limit(to_units(bid.limit))
        found.append(bid)
    if found and all(bid.limit is None for bid in found):
        raise InputError(f"{path}: no bid has a {by}, so nothing sets the result; is there a column `limit`?")
    return found


def read_cutoff(text: str, bids: list[Previewed], by: Ranking, options: TableOptions) -> Decimal:
    """For a cut-off such as 99.000. Its readings are a thousandfold apart, so the bids usually settle it."""
    readings = number_readings(text)
    if options.decimal:
        return readings[options.decimal]
    left = [value for value in readings.values() if not limit_fault(value, by)]
    if len(left) > 1:
        left = [
            value
            for value in left
            if any(abs(value) / 10 <= abs(bid.limit or Decimal(0)) <= abs(value) * 10 for bid in bids)
        ]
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
    lot: int,
    cutoff: Decimal | None,
    reserved: Decimal | None = None,
) -> None:
    """Fills in what each bid would get."""
    if cutoff is not None and (fault := limit_fault(cutoff, by)):
        raise InputError(f"--cutoff {cutoff} {fault}")
    claims = [Claim(bid.quantity, None if bid.limit is None else to_units(bid.limit)) for bid in bids]
    shares = allot(
        claims, amount, by, pricing, lot, None if cutoff is None else to_units(cutoff), to_units(reserved or Decimal(0))
    )
    for bid, (allotted, limit) in zip(bids, shares, strict=True):
        bid.allotted, bid.at_limit = allotted, None if limit is None else as_limit(limit)


def amount_awarded(offered: int, chosen: int | None, percent: Decimal | None, multiple: Decimal | None) -> int:
    if fault := tranche_fault(percent, multiple):
        raise InputError(fault)
    if (chosen or 0) > (most := most_to_award(offered, multiple)):
        raise InputError(f"--quantity can be at most {most}; --max-multiple allows more than --amount")
    return chosen or offered


def add_payments(bids: list[Previewed], quoted_per: int, accrued: Decimal | None) -> None:
    for bid in bids:
        figures = (bid.at_limit or Decimal(0), accrued or Decimal(0))
        bid.pays = from_cents(sum(amount_in_cents(to_units(each), bid.allotted, quoted_per) for each in figures))
