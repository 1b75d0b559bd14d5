"""An account's positions, as its ledger has them, valued at each book's latest price."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from rueda_access.context import AccessContext
from rueda_access.market import Book, latest_price
from rueda_access.order_tracker import OrderTracker
from rueda_access.orders import average
from rueda_access.primary.instruments import name_of
from rueda_access.primary.quotes import epoch_ms
from rueda_market.accounts.holdings import BookHolding, Holding, Leg, brought_in
from rueda_market.money import exactly
from rueda_market.products import Product
from rueda_schemas import Depth

# By CFI code.
_CONTRACT_TYPES = {
    "ESXXXX": "STOCK",
    "EMXXXX": "CEDEAR",
    "DBXXXX": "BOND",
    "OCASPS": "OPTION_CALL",
    "OPASPS": "OPTION_PUT",
    "RPXXXX": "REPO",
}


@dataclass
class _Position:
    """A holding in one book. With no `depth` there is no price, and so every figure that needs one is null."""

    book: Book
    product: Product | None
    depth: Depth | None
    held: BookHolding

    @property
    def price(self) -> Decimal | None:
        return latest_price(self.depth) if self.depth else None

    @property
    def currency(self) -> str | None:
        return self.product.instrument.currency if self.product else None

    def worth_less(self, cost: Decimal) -> Decimal | None:
        """Return what it is worth in money, less a `cost` that is a sum of prices times quantities."""
        if self.product is None or self.price is None:
            return None
        return round((self.price * self.held.current.net.quantity - cost) * self.product.multiplier, 2)

    @property
    def gain_today(self) -> Decimal | None:
        carried = self.depth.previous_close * self.held.initial.net.quantity if self.depth else 0
        return self.worth_less(carried + self.held.today.net.value)


@exactly()
def positions(context: AccessContext, tracker: OrderTracker, account: str) -> list[dict[str, Any]]:
    """Return an account's positions in the form of Primary's `getPositions`."""
    return [
        {
            "instrument": {"symbolReference": position.book.symbol, "settlType": position.book.term},
            "symbol": name_of(position.book, context.catalogue),
            "tradingSymbol": name_of(position.book, context.catalogue),
            "buySize": position.held.current.bought.quantity,
            "buyPrice": _price_of(position.held.current.bought),
            "sellSize": position.held.current.sold.quantity,
            "sellPrice": _price_of(position.held.current.sold),
            "originalBuyPrice": _price_of(position.held.current.bought),
            "originalSellPrice": _price_of(position.held.current.sold),
            "totalDailyDiff": position.gain_today,
            "totalDiff": position.worth_less(position.held.current.net.value),
        }
        for position in _positions(context, tracker, account)
    ]


@exactly()
def detailed_position(context: AccessContext, tracker: OrderTracker, account: str) -> dict[str, Any]:
    """Return an account's positions in the form of Primary's `detailedPosition`, by kind and symbol."""
    everything = _positions(context, tracker, account)
    by_symbol: defaultdict[str, list[_Position]] = defaultdict(list)
    for held in everything:
        by_symbol[held.book.symbol].append(held)
    report: defaultdict[str, dict[str, Any]] = defaultdict(dict)
    for symbol, terms in by_symbol.items():
        lines = [_line(context, held) for held in terms]
        report[lines[0]["contractType"]][symbol] = {
            "detailedPositions": lines,
            "instrumentMarketValue": _total([line["marketValue"] for line in lines]),
            **{
                f"instrument{stage}Size": sum(line[f"total{stage}Size"] for line in lines)
                for stage in ("Initial", "Filled", "Current")
            },
        }
    # The venue has no exchange rates, so it cannot add pesos to dollars.
    addable = len({held.currency for held in everything}) <= 1
    return {
        "account": account,
        "totalDailyDiffPlain": _total([held.gain_today for held in everything]) if addable else None,
        "totalMarketValue": _total([held.worth_less(Decimal(0)) for held in everything]) if addable else None,
        "report": report,
        "lastCalculation": epoch_ms(context.clock.now()),
    }


def _line(context: AccessContext, position: _Position) -> dict[str, Any]:
    product, held = position.product, position.held
    line = {
        "symbolReference": position.book.symbol,
        "tradingSymbol": name_of(position.book, context.catalogue),
        "settlType": position.book.term,
        "contractType": _CONTRACT_TYPES[product.cfi_code] if product else "DELISTED",
        "priceConversionFactor": Decimal(1) / product.rules.quoted_per if product else None,
        "contractSize": product.contract_size if product else 1,
        "contractMultiplier": 1,
        "currency": position.currency,
        "marketPrice": position.price,
        "marketValue": position.worth_less(Decimal(0)),
        "detailedDailyDiff": {"totalDailyDiff": position.gain_today},
    }
    for stage, holding in {"Initial": held.initial, "Filled": held.today, "Current": held.current}.items():
        line[f"total{stage}Size"] = holding.net.quantity
        for side, leg in (("buy", holding.bought), ("sell", holding.sold)):
            line |= {f"{side}{stage}Size": leg.quantity, f"{side}{stage}Price": _price_of(leg)}
    return line


def _positions(context: AccessContext, tracker: OrderTracker, account: str) -> list[_Position]:
    catalogue, quotes = context.catalogue, context.quotes
    books = tracker.ledger.traded(account, catalogue.today)
    balance = tracker.ledger.checked(account)
    # What has no known cost is shown on the standard term, at the previous close.
    for symbol, quantity in brought_in(balance, books).items() if balance else ():
        if instrument := catalogue.find(symbol):
            standard = Book(symbol, instrument.rules.standard_term)
            books[standard].initial += Holding.at(quantity, (quotes.depth(standard) or instrument).previous_close)
    found = []
    for (symbol, term), held in sorted(books.items()):
        book = Book(symbol, term)
        product = catalogue.products.get(symbol)
        # A special term's book lasts a day, so what was bought there is valued on the standard one.
        standard = Book(symbol, product.rules.standard_term if product else term)
        if held.current != Holding():
            found.append(_Position(book, product, quotes.depth(book) or quotes.depth(standard), held))
    return found


def _price_of(leg: Leg) -> Decimal:
    return average(leg.value, leg.quantity)


def _total(amounts: list[Decimal | None]) -> Decimal | None:
    """Add amounts up, or return None if any is unknown."""
    return None if None in amounts else sum(filter(None, amounts), Decimal(0))
