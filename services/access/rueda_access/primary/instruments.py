"""Books under Primary's names, and their descriptions."""

import re
from decimal import Decimal
from typing import Any

from rueda_access.errors import RequestRejected, quoted
from rueda_access.market import Book, Catalogue
from rueda_access.primary.forms import Form
from rueda_market.money import from_units, to_units
from rueda_market.ticks import TickTable
from rueda_schemas import Depth
from rueda_schemas.base import MAX_QUANTITY
from rueda_schemas.reference import Member

MARKET = "ROFX"
SEGMENT = {"marketSegmentId": "MERV", "marketId": MARKET}
# Clients name the market either way for what is traded at BYMA.
MARKETS = {"rofx": MARKET, "merv": MARKET}

_NAME = re.compile(r"MERV - XMEV - (\S+) - (?:CI|([0-9]{2,4})hs|([0-9]{1,3})D)")


def name_of(book: Book, catalogue: Catalogue) -> str:
    """Return a book's name in Primary's API, which ends in CI, its hours to settle, or a tenor's days."""
    if catalogue.term_is_tenor(book.symbol):
        return f"MERV - XMEV - {book.symbol} - {book.term}D"
    return f"MERV - XMEV - {book.symbol} - {f'{24 * book.term}hs' if book.term else 'CI'}"


def id_of(book: Book, catalogue: Catalogue) -> dict[str, str]:
    return {"marketId": MARKET, "symbol": name_of(book, catalogue)}


def book_in(form: Form, catalogue: Catalogue) -> Book:
    """Return the book that a request's `marketId` and `symbol` name."""
    form.choice("marketId", MARKETS, MARKET)
    name = form.text("symbol")
    parts = _NAME.fullmatch(name)
    if parts and parts[1] in catalogue.definitions:
        symbol, hours, days = parts.groups(default="0")
        book = Book(symbol, int(days) or int(hours) // 24)
        if name_of(book, catalogue) == name and catalogue.product(symbol).has_term(book.term):
            return book
    books = catalogue.books()
    similar = [book for book in books if book.symbol in name.upper().split()] or books[:1]
    hint = " or ".join(repr(name_of(book, catalogue)) for book in similar[:3])
    raise RequestRejected("unknown_symbol", f"Product {quoted(name)} doesn't exist; symbols are like {hint}")


def detail(book: Book, catalogue: Catalogue, depth: Depth | None, member: Member | None) -> dict[str, Any]:
    """Describe a book as `instruments/detail` does, with today's price limits and the member's limit on size."""
    product = catalogue.product(book.symbol)
    instrument = product.instrument
    rules, option = instrument.rules, instrument.option
    ticks = TickTable(rules.ticks)
    reference = depth.reference_price if depth else instrument.previous_close
    low, high = (depth.low_limit, depth.high_limit) if depth else (None, None)
    bounds = [Decimal(0), *(row.up_to for row in rules.ticks)]
    return {
        "symbol": None,
        "instrumentId": id_of(book, catalogue),
        "segment": SEGMENT,
        "cficode": product.cfi_code,
        "securityDescription": instrument.name or name_of(book, catalogue),
        "securityId": instrument.isin,
        "securityIdSource": "4" if instrument.isin else None,
        "securityType": None,
        "settlType": str(book.term + 1) if book.term <= 4 and not product.term_is_tenor else None,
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
