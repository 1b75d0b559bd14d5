"""What the robots, the recordings and the price mover share in making their orders."""

from decimal import Decimal

from rueda_schemas import New, Side


def whole_lots(quantity: int, lot: int) -> int:
    """Round a quantity up to a multiple of the lot."""
    return quantity + (-quantity) % lot


def counterparty_order(id: str, book: tuple[str, int], side: Side, quantity: int, price: Decimal) -> New:
    """Return a limit order in the account that the counterparty keeps for one side, so that it can meet the other."""
    symbol, term = book
    return New(id=id, symbol=symbol, term=term, account=f"market-{side}", side=side, quantity=quantity, price=price)
