"""Whether a member may send an order, an offer or a bid: it is not barred, and stays within its own limits."""

from rueda_market.money import from_cents, to_cents
from rueda_market.products import Product
from rueda_market.rejections import Rejected
from rueda_schemas.log import Admission


def check_member(admission: Admission, product: Product, quantity: int, units: int) -> None:
    """Refuse a member that is barred, or an order over its limit on quantity or on value. `units` is the price."""
    if admission.barred:
        raise Rejected("not_authorised", admission.barred)
    member = admission.member
    if member.max_order_quantity is not None and quantity > member.max_order_quantity:
        over = f"quantity {quantity} is over your limit of {member.max_order_quantity}"
        raise Rejected("limit_exceeded", f"{over} ([limits] max_order_quantity)")
    cents = product.amount_cents(units, quantity)
    if member.max_order_value is not None and cents > to_cents(member.max_order_value):
        over = f"value {from_cents(cents)} is over your limit of {member.max_order_value}"
        raise Rejected("limit_exceeded", f"{over} ([limits] max_order_value)")
