"""Books under Primary's names, and their descriptions."""

import re
from decimal import Decimal
from typing import Any

from rueda_access.errors import RequestRejected, quoted
from rueda_access.market import Book, Catalogue
from rueda_access.primary.forms import Form
from rueda_market.money import from_units, to_units
from rueda_market.products import is_caucion
from rueda_market.ticks import TickTable
from rueda_schemas import Depth
from rueda_schemas.base import MAX_QUANTITY
from rueda_schemas.reference import Instrument, Member

MARKET = "ROFX"
SEGMENT = {"marketSegmentId": "MERV", "marketId": MARKET}
# Clients name the market either way for what is traded at BYMA.
MARKETS = {"rofx": MARKET, "merv": MARKET}

_NAME = re.compile(r"MERV - XMEV - (\S+) - (?:CI|([0-9]{2,4})hs|([0-9]{1,3})D)")


def name_of(book: Book, catalogue: Catalogue) -> str:
    if catalogue.is_caucion(book.symbol):
        return f"MERV - XMEV - {book.symbol} - {book.term}D"
    return f"MERV - XMEV - {book.symbol} - {f'{24 * book.term}hs' if book.term else 'CI'}"


def id_of(book: Book, catalogue: Catalogue) -> dict[str, str]:
    return {"marketId": MARKET, "symbol": name_of(book, catalogue)}


def book_in(form: Form, catalogue: Catalogue) -> Book:
    """The book that `marketId` and `symbol` name."""
    form.choice("marketId", MARKETS, MARKET)
    name = form.text("symbol")
    parts = _NAME.fullmatch(name)
    if parts and parts[1] in catalogue.definitions:
        book = Book(parts[1], int(parts[3] or int(parts[2] or 0) // 24))
        if name_of(book, catalogue) == name and catalogue.can_exist(book):
            return book
    books = catalogue.books()
    similar = [each for each in books if each.symbol in name.upper().split()] or books[:1]
    hint = " or ".join(repr(name_of(each, catalogue)) for each in similar[:3])
    raise RequestRejected("unknown_symbol", f"Product {quoted(name)} doesn't exist; symbols are like {hint}")


def cfi_code(instrument: Instrument) -> str:
    if instrument.option:
        return "OCASPS" if instrument.option.right == "call" else "OPASPS"
    if is_caucion(instrument):
        return "RPXXXX"
    return "EMXXXX" if instrument.kind == "cedear" else "DBXXXX" if instrument.rules.quoted_per > 1 else "ESXXXX"


def detail(book: Book, catalogue: Catalogue, depth: Depth | None, member: Member | None) -> dict[str, Any]:
    instrument = catalogue.instrument(book.symbol)
    rules, option = instrument.rules, instrument.option
    ticks = TickTable(rules.ticks)
    reference = depth.reference_price if depth else instrument.previous_close
    low, high = (depth.low_limit, depth.high_limit) if depth else (None, None)
    bounds = [Decimal(0), *(row.up_to for row in rules.ticks)]
    return {
        "symbol": None,
        "instrumentId": id_of(book, catalogue),
        "segment": SEGMENT,
        "cficode": cfi_code(instrument),
        "securityDescription": instrument.name or name_of(book, catalogue),
        "securityId": instrument.isin,
        "securityIdSource": "4" if instrument.isin else None,
        "securityType": None,
        "settlType": str(book.term + 1) if book.term <= 4 and not is_caucion(instrument) else None,
        "maturityDate": option and f"{option.expires:%Y%m%d}",
        "strike": option and option.strike,
        "underlying": option.underlying if option else instrument.name or instrument.symbol,
        # Primary tells the cable dollar from the MEP dollar by the ticker alone.
        "currency": "USD" if instrument.currency == "EXT" else instrument.currency,
        # The furthest prices that an order can have, so on the tick.
        "lowLimitPrice": low and from_units(ticks.ceiling(to_units(low))),
        "highLimitPrice": high and from_units(ticks.floor(to_units(high))),
        "minPriceIncrement": from_units(ticks.tick_at(to_units(reference))),
        "tickPriceRanges": {
            str(number): {"lowerLimit": bounds[number], "upperLimit": row.up_to, "tick": row.tick}
            for number, row in enumerate(rules.ticks)
        },
        "instrumentPricePrecision": max(len(f"{row.tick.normalize():f}".partition(".")[2]) for row in rules.ticks),
        "instrumentSizePrecision": 0,
        "minTradeVol": instrument.min_quantity,
        "maxTradeVol": (member and member.max_order_quantity) or MAX_QUANTITY,
        "tickSize": instrument.lot,
        "roundLot": option.contract_size if option else instrument.lot,
        "contractMultiplier": 1,
        "priceConvertionFactor": Decimal(1) / rules.quoted_per,
        "orderTypes": ["LIMIT", "MARKET"] if rules.market_orders else ["LIMIT"],
        "timesInForce": ["DAY", "IOC", "FOK", "GTD"],
    }
