"""An option (opción). The quantity counts contracts, and the price is the premium (prima) for one share.

It settles as a security does, at its premium times its contract size. Its exercise is for the clearing house.
"""

from rueda_base.errors import InputError
from rueda_market.money import check_price
from rueda_market.products.base import Product
from rueda_schemas import reference

_USUAL_CONTRACT_SIZE = 100


class Option(Product):
    """The buyer pays the premium, and holds the contracts."""

    security_type = "OPT"

    def __init__(self, instrument: reference.Instrument) -> None:
        super().__init__(instrument)
        self.cfi_code = "OCASPS" if instrument.option and instrument.option.right == "call" else "OPASPS"

    @staticmethod
    def option_terms(issue: reference.Issue) -> reference.Option:
        terms = {key: getattr(issue, key) for key in reference.Option.__struct_fields__}
        terms["contract_size"] = issue.contract_size or _USUAL_CONTRACT_SIZE
        if missing := [key for key, value in terms.items() if value is None]:
            raise InputError(f"an option needs {' and '.join(missing)}")
        check_price("strike", terms["strike"])
        return reference.Option(**terms)
