"""The words of the fund's tables, and its commands as rows of a simulation's table."""

from typing import Any, get_args

from rueda_schemas.channels import tag_of
from rueda_schemas.guarantees import FundCommand, MarginBalance
from rueda_tables import Column

# Each choice has the other words that a table may use for it.
KINDS = {
    "own": ("propio", "propios", "propia", "cartera propia", "márgenes propios"),
    "third_party": ("terceros", "de terceros", "tercero", "márgenes de terceros"),
    "cel": ("cuenta CEL", "cuentas CEL"),
}
CURRENCIES = {"USD": ("U$S", "US$", "dólares", "dólar", "dollars"), "UYU": ("$U", "UY$", "pesos", "pesos uruguayos")}
_GUARANTEES = {"trust": ("fideicomiso",), "contribution": ("aporte", "FGMO")}

# The types of the commands, which have no other words.
TYPES: dict[str, tuple[str, ...]] = dict.fromkeys(map(tag_of, get_args(FundCommand)), ())

COLUMNS = (
    Column("operator", "text", ("operador",), required=False),
    Column("amount", "decimal", ("monto",), required=False),
    Column("reference", "text", ("referencia",), required=False),
    *(Column(name, "choice", required=False, choices=_GUARANTEES) for name in ("to", "guarantee")),
    Column("date", "date", required=False),
    Column("kind", "choice", required=False, choices=KINDS),
    Column("currency", "choice", ("moneda",), required=False, choices=CURRENCIES),
    Column("balance", "decimal", ("saldo",), required=False),
    Column("rate", "decimal", ("tipo de cambio",), required=False),
    Column("correction", "boolean", ("corrección",), required=False),
)


def nest_balance(fields: dict[str, Any]) -> None:
    """Move the cells of a `margin_balances` command into its `rows`, in place.

    A table is flat, so such a command has one balance there, written in the command's own cells.
    """
    if fields["type"] == "margin_balances":
        fields["rows"] = [{name: fields.pop(name) for name in MarginBalance.__struct_fields__ if name in fields}]
