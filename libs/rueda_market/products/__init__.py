"""The products that a venue can list. Whoever needs to know how one behaves asks it, and never asks which it is.

`base.py` lists what can be asked. Each other module is one product, and says where it differs from that.
"""

from rueda_market.products.base import Product
from rueda_market.products.caucion import Caucion
from rueda_market.products.option import Option
from rueda_market.products.security import Security
from rueda_schemas.events import Fill
from rueda_schemas.reference import Instrument

__all__ = ["PRODUCTS", "Product", "product_behind", "product_of"]

# By the rule setting `product`.
PRODUCTS: dict[str, type[Product]] = {"security": Security, "option": Option, "caucion": Caucion}


def product_of(instrument: Instrument) -> Product:
    """Return an instrument as the product that its rules name."""
    return PRODUCTS[instrument.rules.product](instrument)


def product_behind(fill: Fill) -> type[Product]:
    """Return the product that knows a fill's postings, for a reader that has the fill and not its instrument.

    A fill does not name its product. Only a caución's has a maturity, and all others post alike.
    """
    return Product if fill.maturity_date is None else Caucion
