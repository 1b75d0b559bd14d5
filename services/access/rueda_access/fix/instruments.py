"""Books as BYMA names them in FIX: a symbol, a settlement type and a currency, or all three as one SecurityID."""

import re

from rueda_access.errors import RequestRejected, quoted
from rueda_access.fix.codec import Fields, Message
from rueda_access.fix.tags import Tag
from rueda_access.market import Book, Catalogue
from rueda_market.products import Product
from rueda_schemas.reference import Instrument

NAMING = (Tag.Symbol, Tag.SecurityID, Tag.SecurityIDSource, Tag.SettlType, Tag.Currency)

_TERMS = {"1": 0, "2": 1, "3": 2, "4": 3, "5": 4, "9": 5}
_SETTLEMENT_TYPES = {term: code for code, term in _TERMS.items()}
_REGULAR = "0"
_ISIN = "4"
# The number is the term plus one.
_SECURITY_ID = re.compile(r"(.+)-([0-9]{4})-C-CT-([A-Z]{2,4})")
_TENOR = re.compile(r"D[0-9]{1,3}")
PUT_OR_CALL = {"put": 0, "call": 1}


def named_in(message: Message, catalogue: Catalogue) -> tuple[Instrument, int | None]:
    """Return the instrument that a message names, and the term if it gives one. Fields that disagree are refused."""
    symbols, terms = set(), set()
    currencies = {message.get(Tag.Currency)} - {None}
    security_id = message.get(Tag.SecurityID)
    if security_id and message.get(Tag.SecurityIDSource) == _ISIN:
        security_id = _symbol_with_isin(security_id, message, catalogue)
    for name in (message.get(Tag.Symbol), security_id):
        if name and not catalogue.find(name) and (parts := _SECURITY_ID.fullmatch(name)):
            name = parts[1]
            terms.add(int(parts[2]) - 1)
            currencies.add(parts[3])
        # The standard's own word for "see SecurityID".
        if name and name != "[N/A]":
            symbols.add(name)
    if len(symbols) != 1:
        raise RequestRejected("unknown_symbol", "name one instrument, in Symbol (55), SecurityID (48) or both")
    product = catalogue.product(symbols.pop())
    instrument = product.instrument
    if code := message.get(Tag.SettlType):
        terms.add(_term_called(code, product))
    if len(terms) > 1:
        raise RequestRejected("unknown_symbol", "SettlType (63) and SecurityID (48) give different terms")
    if currencies - {instrument.currency}:
        raise RequestRejected(
            "unknown_symbol", f"{instrument.symbol} trades in {instrument.currency} only, not in that Currency (15)"
        )
    term = terms.pop() if terms else None
    if term is not None and not product.has_term(term):
        raise RequestRejected(
            "unknown_symbol", f"{instrument.symbol} does not trade on that term, SettlType (63); see the SecurityList"
        )
    return instrument, term


def _term_called(code: str, product: Product) -> int:
    """Return the term that a SettlType (63) names."""
    if product.term_is_tenor:
        if not _TENOR.fullmatch(code):
            raise RequestRejected("unsupported", "a caución's SettlType (63) is its days, such as D1 or D7")
        return int(code[1:])
    if code != _REGULAR and code not in _TERMS:
        raise RequestRejected("unsupported", f"SettlType (63) {quoted(code)} is not supported; 1 is CI, 2 is 24 hs")
    return _TERMS.get(code, product.rules.standard_term)


def _symbol_with_isin(isin: str, message: Message, catalogue: Catalogue) -> str:
    """Return the symbol that an ISIN means. A security has one in each currency, so other fields can choose."""
    listed = [product.instrument for product in catalogue.products.values() if product.instrument.isin == isin]
    named = [instrument for instrument in listed if instrument.symbol == message.get(Tag.Symbol)]
    in_currency = [instrument for instrument in listed if instrument.currency == message.get(Tag.Currency)]
    return next((instrument.symbol for instrument in [*named, *in_currency, *listed]), isin)


def book_in(message: Message, catalogue: Catalogue) -> Book:
    """Return the book that a message names, which is the standard term's unless it gives another."""
    instrument, term = named_in(message, catalogue)
    return Book(instrument.symbol, instrument.rules.standard_term if term is None else term)


def naming(book: Book, catalogue: Catalogue, in_full: bool = False) -> Fields:
    """Return a book's Instrument component. Inside a repeating group its fields must keep this order."""
    product = catalogue.products.get(book.symbol)
    if product is None:
        return [(Tag.Symbol, book.symbol)]
    instrument = product.instrument
    option = instrument.option
    isin: Fields = [(Tag.NoSecurityAltID, 1), (Tag.SecurityAltID, instrument.isin), (Tag.SecurityAltIDSource, _ISIN)]
    return [
        (Tag.Symbol, book.symbol),
        (Tag.SecurityID, f"{book.symbol}-{book.term + 1:04}-C-CT-{instrument.currency}"),
        (Tag.SecurityIDSource, "M"),
        *(isin if instrument.isin else []),
        (Tag.SecurityType, product.security_type),
        *([(Tag.MaturityDate, option.expires), (Tag.StrikePrice, option.strike)] if option else []),
        (Tag.ContractMultiplier, product.multiplier if in_full else None),
        (Tag.PutOrCall, PUT_OR_CALL[option.right] if option else None),
        (Tag.SecurityExchange, catalogue.conventions.fix_exchange),
    ]


def terms_of(book: Book, catalogue: Catalogue) -> Fields:
    """Return a book's SettlType and Currency, for the messages that have a place for them."""
    instrument = catalogue.find(book.symbol)
    return [
        (Tag.SettlType, None if catalogue.term_is_tenor(book.symbol) else _SETTLEMENT_TYPES.get(book.term)),
        (Tag.Currency, instrument and instrument.currency),
    ]
