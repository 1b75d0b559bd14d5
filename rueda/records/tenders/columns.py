"""The commands of sales and tenders as rows of a simulation's table."""

from typing import get_args

from rueda_schemas.channels import tag_of
from rueda_schemas.sales import SaleCommand
from rueda_schemas.tenders import TenderCommand
from rueda_tables import Column

# The types of the commands. No other word, in Spanish or not, stands for any of them.
TYPES: dict[str, tuple[str, ...]] = dict.fromkeys(map(tag_of, get_args(SaleCommand | TenderCommand)), ())

_TEXTS = ("offer", "sale", "bid", "name", "tender", "conditions", "notice")
_DECIMALS = ("min_price", "limit", "cutoff", "reserve", "step", "face_price", "non_competitive_percent", "max_multiple")

COLUMNS = (
    *(Column(name, "text", required=False) for name in _TEXTS),
    *(Column(name, "integer", required=False) for name in ("lot", "max_quantity", "days", "year_days", "quoted_per")),
    *(Column(name, "decimal", required=False) for name in _DECIMALS),
    *(Column(name, "datetime", required=False) for name in ("publish_at", "bids_from", "deadline")),
    *(Column(name, "boolean", required=False) for name in ("indivisible", "dirty")),
    Column("by", "choice", required=False, choices={"price": ("precio",), "rate": ("tasa",)}),
    Column("pricing", "choice", required=False, choices={"multiple": (), "uniform": ("uniforme", "unico")}),
)
