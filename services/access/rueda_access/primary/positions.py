"""An account's positions, from its trades at this venue and its balance, valued at each book's latest price."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

from rueda_access.context import AccessContext
from rueda_access.executions import Holding, Leg
from rueda_access.market import Book
from rueda_access.order_tracker import OrderTracker
from rueda_access.orders import average
from rueda_access.primary.instruments import cfi_code, name_of
from rueda_access.primary.quotes import epoch_ms
from rueda_market.money import exactly
from rueda_market.products import multiplier
from rueda_schemas import Depth
from rueda_schemas.reference import Instrument

_CONTRACT_TYPES = {
    "ESXXXX": "STOCK",
    "EMXXXX": "CEDEAR",
    "DBXXXX": "BOND",
    "OCASPS": "OPTION_CALL",
    "OPASPS": "OPTION_PUT",
}


@dataclass
class _Position:
    """With no `depth` there is no price, and so every figure that needs one is null."""

    book: Book
    instrument: Instrument | None
    depth: Depth | None
    initial: Holding
    today: Holding

    @property
    def current(self) -> Holding:
        return self.initial.plus(self.today)

    @property
    def price(self) -> Decimal | None:
        if (depth := self.depth) is None:
            return None
        return depth.close or (depth.statistics.last if depth.statistics else depth.previous_close)

    def worth_less(self, cost: Decimal) -> Decimal | None:
        """In money. `cost` is a sum of prices times quantities."""
        if self.instrument is None or self.price is None:
            return None
        return round((self.price * self.current.net.quantity - cost) * multiplier(self.instrument), 2)

    @property
    def gain_today(self) -> Decimal | None:
        carried = self.depth.previous_close * self.initial.net.quantity if self.depth else 0
        return self.worth_less(carried + self.today.net.value)


@exactly()
def positions(context: AccessContext, tracker: OrderTracker, account: str) -> list[dict[str, Any]]:
    return [
        {
            "instrument": {"symbolReference": each.book.symbol, "settlType": each.book.term},
            "symbol": name_of(each.book, context.catalogue),
            "tradingSymbol": name_of(each.book, context.catalogue),
            "buySize": each.current.bought.quantity,
            "buyPrice": average(each.current.bought.value, each.current.bought.quantity),
            "sellSize": each.current.sold.quantity,
            "sellPrice": average(each.current.sold.value, each.current.sold.quantity),
            "originalBuyPrice": average(each.current.bought.value, each.current.bought.quantity),
            "originalSellPrice": average(each.current.sold.value, each.current.sold.quantity),
            "totalDailyDiff": each.gain_today,
            "totalDiff": each.worth_less(each.current.net.value),
        }
        for each in _positions(context, tracker, account)
    ]


@exactly()
def detailed_position(context: AccessContext, tracker: OrderTracker, account: str) -> dict[str, Any]:
    everything = _positions(context, tracker, account)
    by_symbol: defaultdict[str, list[_Position]] = defaultdict(list)
    for each in everything:
        by_symbol[each.book.symbol].append(each)
    report: defaultdict[str, dict[str, Any]] = defaultdict(dict)
    for symbol, terms in by_symbol.items():
        lines = [_line(context, each) for each in terms]
        report[lines[0]["contractType"]][symbol] = {
            "detailedPositions": lines,
            "instrumentMarketValue": _total([line["marketValue"] for line in lines]),
            **{
                f"instrument{stage}Size": sum(line[f"total{stage}Size"] for line in lines)
                for stage in ("Initial", "Filled", "Current")
            },
        }
    # The venue has no exchange rates, so it cannot add pesos to dollars.
    addable = len({each.instrument and each.instrument.currency for each in everything}) <= 1
    return {
        "account": account,
        "totalDailyDiffPlain": _total([each.gain_today for each in everything]) if addable else None,
        "totalMarketValue": _total([each.worth_less(Decimal(0)) for each in everything]) if addable else None,
        "report": report,
        "lastCalculation": epoch_ms(context.clock.now()),
    }


def _line(context: AccessContext, position: _Position) -> dict[str, Any]:
    instrument = position.instrument
    line = {
        "symbolReference": position.book.symbol,
        "tradingSymbol": name_of(position.book, context.catalogue),
        "settlType": position.book.term,
        "contractType": _CONTRACT_TYPES.get(cfi_code(instrument), "REPO") if instrument else "DELISTED",
        "priceConversionFactor": instrument and Decimal(1) / instrument.rules.quoted_per,
        "contractSize": instrument.option.contract_size if instrument and instrument.option else 1,
        "contractMultiplier": 1,
        "currency": instrument and instrument.currency,
        "marketPrice": position.price,
        "marketValue": position.worth_less(Decimal(0)),
        "detailedDailyDiff": {"totalDailyDiff": position.gain_today},
    }
    for stage, holding in {"Initial": position.initial, "Filled": position.today, "Current": position.current}.items():
        line[f"total{stage}Size"] = holding.net.quantity
        for side, leg in (("buy", holding.bought), ("sell", holding.sold)):
            line |= {f"{side}{stage}Size": leg.quantity, f"{side}{stage}Price": average(leg.value, leg.quantity)}
    return line


def _positions(context: AccessContext, tracker: OrderTracker, account: str) -> list[_Position]:
    found = []
    for (symbol, term), (initial, today) in sorted(_holdings(context, tracker, account).items()):
        book, instrument = Book(symbol, term), context.catalogue.find(symbol)
        # A special term's book lasts a day, so what was bought there is valued on the standard one.
        standard = Book(symbol, instrument.rules.standard_term if instrument else term)
        position = _Position(
            book, instrument, context.quotes.depth(book) or context.quotes.depth(standard), initial, today
        )
        if position.current != Holding.empty():
            found.append(position)
    return found


def _holdings(context: AccessContext, tracker: OrderTracker, account: str) -> dict[tuple[str, int], list[Holding]]:
    """What a balance has beyond the account's trades counts as held from before, at the previous close."""
    books = tracker.records.holdings(account, context.catalogue.today)
    if balance := tracker.ledger.checked(account):
        [total] = balance.positions(date.max)
        rest = Counter(total.holdings)
        for (symbol, _), (initial, today) in books.items():
            rest[symbol] -= initial.plus(today).net.quantity
        for symbol, quantity in rest.items():
            if quantity and (instrument := context.catalogue.find(symbol)):
                depth = context.quotes.depth(book := Book(symbol, instrument.rules.standard_term))
                leg = Leg(abs(quantity), abs(quantity) * (depth or instrument).previous_close)
                books[book][0] = books[book][0].plus(Holding(leg, Leg()) if quantity > 0 else Holding(Leg(), leg))
    return books


def _total(amounts: list[Decimal | None]) -> Decimal | None:
    return None if None in amounts else sum(filter(None, amounts), Decimal(0))
