"""The tables that come with a venue: instruments, members and the price vector."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path

from rueda_base.errors import InputError
from rueda_market.currencies import currency_called
from rueda_market.money import price_fault
from rueda_market.toml_files import convert
from rueda_schemas.reference import Instrument, Issue, Member
from rueda_tables import Column, Row, TableOptions, read_table

SYMBOL_HEADERS = ("simbolo", "especie", "ticker", "codigo", "code", "instrumento", "emision", "nemotecnico")

_ISSUE_COLUMNS = (
    Column("symbol", "text", SYMBOL_HEADERS),
    Column("class", "text", ("clase", "panel", "tipo")),
    Column("previous_close", "decimal", ("cierre anterior", "cierre", "precio de cierre", "close", "precio", "price")),
    Column("name", "text", ("nombre", "descripcion", "denominacion", "description"), required=False),
    Column("isin", "text", ("codigo isin",), required=False),
    Column("currency", "text", ("moneda",), required=False),
    Column("tick", "decimal", ("alteracion minima", "variacion minima"), required=False),
    Column("lot", "integer", ("lote", "unidad de contratacion"), required=False),
    Column("min_quantity", "integer", ("cantidad minima",), required=False),
    Column("has_adr", "boolean", ("adr", "tiene adr"), required=False),
    Column("quoted_per", "integer", ("cotiza cada", "cotiza por"), required=False),
    Column("collar_up_percent", "decimal", ("horquilla superior", "variacion maxima"), required=False),
    Column("collar_down_percent", "decimal", ("horquilla inferior",), required=False),
    Column("listed_from", "date", ("fecha de alta", "alta"), required=False),
    Column("delisted_from", "date", ("fecha de baja", "baja"), required=False),
    Column("underlying", "text", ("subyacente",), required=False),
    Column("right", "choice", ("derecho",), required=False, choices={"call": ("compra", "c"), "put": ("venta", "v")}),
    Column("strike", "decimal", ("precio de ejercicio", "base"), required=False),
    Column("expires", "date", ("vence", "expiry"), required=False),
    Column("contract_size", "integer", ("tamano del contrato",), required=False),
    Column("partition", "integer", ("particion",), required=False),
)

_MEMBER_COLUMNS = (
    Column("name", "text", ("member", "members", "miembro", "agente", "socio", "corredor", "nombre")),
    Column("max_order_quantity", "integer", ("cantidad maxima",), required=False),
    Column("max_order_value", "decimal", ("monto maximo",), required=False),
)

_VECTOR_COLUMNS = (
    Column("code", "text", ("symbol", *(header for header in SYMBOL_HEADERS if header != "code")), required=False),
    Column("isin", "text", ("codigo isin",), required=False),
    Column("price", "decimal", ("clean price", "precio", "precio limpio", "precio sin cupon", "precio s/cupon")),
    Column("source", "text", ("fuente",), required=False),
)


def read_issues(path: Path, options: TableOptions, home: str) -> list[tuple[str, Issue]]:
    """Read a table of instruments, and return each issue with its place in the file, for messages.

    A misspelt `lot` would change trading, so a title that looks like a slip is refused. `home` is the currency that
    plain pesos are.
    """
    rows = list(read_table(path, _ISSUE_COLUMNS, options, exact=True))
    for row in rows:
        if "isin" in row.values:
            row.values["isin"] = row.values["isin"].upper()
        if "currency" in row.values:
            row.values["currency"] = currency_called(row.values["currency"], home)
    return [(row.where, convert(row.values, Issue, row.where, "point")) for row in rows]


def read_members(path: Path, options: TableOptions) -> list[Member]:
    """Read a table of members, each with its limits on an order."""
    rows = list(read_table(path, _MEMBER_COLUMNS, options, exact=True))
    return [convert(row.values, Member, row.where, "point") for row in rows]


def read_price_vector(
    path: Path, instruments: Iterable[Instrument], options: TableOptions
) -> tuple[dict[str, tuple[Decimal, str]], int]:
    """Read a price vector, whose rows name each security by its code, its ISIN or both (BVM art. 14).

    Return each symbol's clean price and source, and the number of rows whose security this venue does not list.
    """
    symbols: defaultdict[str, set[str]] = defaultdict(set)
    for instrument in instruments:
        for code in filter(None, (instrument.isin, instrument.symbol)):
            symbols[code.upper()].add(instrument.symbol)
    found: dict[str, Row] = {}
    others = 0
    for row in list(read_table(path, _VECTOR_COLUMNS, options)):
        codes = [row.values[key].upper() for key in ("code", "isin") if key in row.values]
        known = [symbols[code] for code in codes if code in symbols]
        # One ISIN can be listed in several currencies, and the code then says which. If the two disagree, name all.
        named = sorted(set.intersection(*known) or set.union(*known)) if known else []
        price = row.values["price"]
        if not codes:
            raise InputError(f"{row.where}: it has a price but neither a code nor an ISIN")
        if not named:
            others += 1
        elif len(named) > 1:
            clash = f"its code and ISIN fit different issues, {' and '.join(named)}"
            raise InputError(f"{row.where}: {clash}; give one's code")
        elif fault := price_fault(price):
            raise InputError(f"{row.where}: price {price} {fault}")
        elif (first := found.setdefault(named[0], row)).values["price"] != price:
            raise InputError(f"{row.where}: {named[0]} has another price in row {first.number}; keep one")
    if not found:
        raise InputError(f"{path}: none of its {others} rows has the code or ISIN of an instrument of this venue")
    return {s: (row.values["price"], row.values.get("source", path.name)) for s, row in found.items()}, others
