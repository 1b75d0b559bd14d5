"""Books as BYMA names them in FIX: a symbol, a settlement type and a currency, or all three as one SecurityID."""

import re

from rueda_access.errors import RequestRejected, quoted
from rueda_access.fix.codec import Fields, Message
from rueda_access.fix.tags import Tag
from rueda_access.market import Book, Catalogue
from rueda_market.products import multiplier
from rueda_schemas.reference import Instrument

NAMING = (Tag.Symbol, Tag.SecurityID, Tag.SecurityIDSource, Tag.SettlType, Tag.Currency)

_TERMS = {"1": 0, "2": 1, "3": 2, "4": 3, "5": 4, "9": 5}
_SETTLEMENT_TYPES = {term: code for code, term in _TERMS.items()}
_REGULAR = "0"
_ISIN = "4"
# The number is the term plus one.
_SECURITY_ID = re.compile(r"(.+)-([0-9]{4})-C-CT-([A-Z]{2,4})")
_TENOR = re.compile(r"D[0-9]{1,3}")
_PRODUCTS = {"option": "OPT", "caucion": "REPO"}
_SECURITY_TYPES = {"cedear": "CD", "bill": "TB", "lrm": "TB"}


def named_in(message: Message, catalogue: Catalogue) -> tuple[Instrument, int | None]:
    """The instrument, and the term if any field gives one. Fields that disagree are refused."""
    symbols, terms, currencies = set(), set(), {message.get(Tag.Currency)} - {None}
    names = [message.get(Tag.Symbol), message.get(Tag.SecurityID)]
    if names[1] and message.get(Tag.SecurityIDSource) == _ISIN:
        names[1] = _symbol_with_isin(names[1], message, catalogue)
    for name in names:
        if name and not catalogue.find(name) and (parts := _SECURITY_ID.fullmatch(name)):
            name = parts[1]
            terms.add(int(parts[2]) - 1)
            currencies.add(parts[3])
        # The standard's own word for "see SecurityID".
        if name and name != "[N/A]":
            symbols.add(name)
    if len(symbols) != 1:
        raise RequestRejected("unknown_symbol", "name one instrument, in Symbol (55), SecurityID (48) or both")
    instrument = catalogue.instrument(symbols.pop())
    if (code := message.get(Tag.SettlType)) and catalogue.is_caucion(instrument.symbol):
        if not _TENOR.fullmatch(code):
            raise RequestRejected("unsupported", "a caución's SettlType (63) is its days, such as D1 or D7")
        terms.add(int(code[1:]))
    elif code:
        if code != _REGULAR and code not in _TERMS:
            raise RequestRejected("unsupported", f"SettlType (63) {quoted(code)} is not supported; 1 is CI, 2 is 24 hs")
        terms.add(_TERMS.get(code, instrument.rules.standard_term))
    if len(terms) > 1:
        raise RequestRejected("unknown_symbol", "SettlType (63) and SecurityID (48) give different terms")
    if currencies - {instrument.currency}:
        raise RequestRejected(
            "unknown_symbol", f"{instrument.symbol} trades in {instrument.currency} only, not in that Currency (15)"
        )
    term = terms.pop() if terms else None
    if term is not None and (term < 0 or not catalogue.can_exist(Book(instrument.symbol, term))):
        raise RequestRejected(
            "unknown_symbol", f"{instrument.symbol} does not trade on that term, SettlType (63); see the SecurityList"
        )
    return instrument, term


def _symbol_with_isin(isin: str, message: Message, catalogue: Catalogue) -> str:
    """One security has a symbol in each currency, and the message's other fields can say which is meant."""
    listed = [each.instrument for each in catalogue.definitions.values() if each.instrument.isin == isin]
    named = [each for each in listed if each.symbol == message.get(Tag.Symbol)]
    in_currency = [each for each in listed if each.currency == message.get(Tag.Currency)]
    return next((each.symbol for each in [*named, *in_currency, *listed]), isin)


def security_type(instrument: Instrument) -> str:
    usual = "GO" if instrument.rules.quoted_per > 1 else "CS"
    return _PRODUCTS.get(instrument.rules.product) or _SECURITY_TYPES.get(instrument.kind, usual)


def book_in(message: Message, catalogue: Catalogue) -> Book:
    instrument, term = named_in(message, catalogue)
    return Book(instrument.symbol, instrument.rules.standard_term if term is None else term)


def naming(book: Book, catalogue: Catalogue, in_full: bool = False) -> Fields:
    """The Instrument component. Inside a repeating group its fields must keep this order."""
    instrument = catalogue.find(book.symbol)
    if instrument is None:
        return [(Tag.Symbol, book.symbol)]
    option = instrument.option
    isin: Fields = [(Tag.NoSecurityAltID, 1), (Tag.SecurityAltID, instrument.isin), (Tag.SecurityAltIDSource, _ISIN)]
    return [
        (Tag.Symbol, book.symbol),
        (Tag.SecurityID, f"{book.symbol}-{book.term + 1:04}-C-CT-{instrument.currency}"),
        (Tag.SecurityIDSource, "M"),
        *(isin if instrument.isin else []),
        (Tag.SecurityType, security_type(instrument)),
        *([(Tag.MaturityDate, option.expires), (Tag.StrikePrice, option.strike)] if option else []),
        (Tag.ContractMultiplier, multiplier(instrument) if in_full else None),
        (Tag.PutOrCall, option and int(option.right == "call")),
        (Tag.SecurityExchange, "XMEV" if catalogue.day.rulebook == "byma" else None),
    ]


def terms_of(book: Book, catalogue: Catalogue) -> Fields:
    """For the messages that have a place for these two."""
    instrument = catalogue.find(book.symbol)
    return [
        (Tag.SettlType, None if catalogue.is_caucion(book.symbol) else _SETTLEMENT_TYPES.get(book.term)),
        (Tag.Currency, instrument and instrument.currency),
    ]
